"""Downloads, against a server on loopback and a small made-up file."""

import gc
import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest
import rdata

import jaxdt
from jaxdt import datasets

FRAME = pd.DataFrame({"X": [1.0, 2.0], "U": [0.0, 1.0], "V": [3.0, 4.0]})


@pytest.fixture
def served(tmp_path, monkeypatch):
    (folder := tmp_path / "served").mkdir()
    rdata.write_rda(path := folder / "ACS.rda", {"ACS": FRAME})
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setattr(datasets, "_URL", f"http://127.0.0.1:{server.server_port}/")
    monkeypatch.setitem(datasets._SHA256, "ACS.rda", hashlib.sha256(path.read_bytes()).hexdigest())
    monkeypatch.setenv("JAXDT_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("JAXDT_DATA_DIR", raising=False)
    yield path
    server.shutdown()
    server.server_close()


def test_a_file_is_fetched_once(served):
    pd.testing.assert_frame_equal(datasets.coronary(), FRAME, check_column_type=False)
    served.unlink()
    assert len(datasets.coronary()) == 2


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_failed_download_says_what_to_put_where(served, tmp_path):
    with pytest.raises(OSError, match=r"Fetch http.*/PDlate\.rda") as caught:
        datasets.parkinson_late()
    assert str(tmp_path / "cache" / "data") in str(caught.value)
    del caught
    gc.collect()  # pooch leaves the socket of a failed download open


def test_a_file_that_was_put_in_the_cache_by_hand_needs_no_download(served, tmp_path):
    (home := tmp_path / "cache" / "data").mkdir(parents=True)
    served.rename(home / served.name)
    assert len(datasets.coronary()) == 2


def test_a_named_folder_is_read_and_checked(served, monkeypatch):
    monkeypatch.setenv("JAXDT_DATA_DIR", str(served.parent))
    assert len(datasets.coronary()) == 2
    with pytest.raises(FileNotFoundError, match="Download"):
        datasets.aids()
    served.write_bytes(b"changed")
    with pytest.raises(jaxdt.DataError, match="checksum"):
        datasets.coronary(served.parent)


def test_a_changed_download_is_refused(served):
    served.write_bytes(b"changed")
    with pytest.raises(OSError, match="checksum"):
        datasets.coronary()
