"""Writing over a file changes its contents and nothing else."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these kinds of file are POSIX's")


@pytest.fixture
def arguments(tmp_path):
    (source := tmp_path / "data.csv").write_text("y,k\n1,1\n2,2\n4,3\n")
    return "npmle", source, "y", "--csv"


@pytest.fixture
def write(command, arguments):
    def run(path):
        code, _, err = command(*arguments, path)
        assert code == 0, err

    return run


@pytest.fixture
def expected(write, tmp_path):
    write(tmp_path / "new.csv")
    return (tmp_path / "new.csv").read_bytes()


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_permissions_and_owner_are_kept(write, expected, tmp_path, mode):
    (path := tmp_path / "out.csv").write_text("old")
    path.chmod(mode)
    if os.getuid() == 0:
        os.chown(path, 1234, 5678)
    old = path.stat()
    write(path)
    new = path.stat()
    assert (new.st_mode, new.st_uid, new.st_gid) == (old.st_mode, old.st_uid, old.st_gid)
    assert path.read_bytes() == expected and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_stays_a_link(write, expected, tmp_path, link):
    (target := tmp_path / "target.csv").write_text("old")
    link(target, path := tmp_path / "link.csv")
    write(path)
    assert path.samefile(target) and target.read_bytes() == expected


def test_a_named_pipe_stays_a_pipe(write, expected, tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write(path)
        assert path.is_fifo() and reader.read() == expected


def test_an_open_descriptor_gets_the_output(write, expected, tmp_path):
    with (tmp_path / "out.csv").open("w+b") as file:
        write(f"/dev/fd/{file.fileno()}")
        assert file.read() == expected


@pytest.mark.slow
def test_standard_output_keeps_what_was_already_printed(arguments, expected, tmp_path):
    (path := tmp_path / "log").write_bytes(b"earlier\n")
    with path.open("ab") as log:
        line = [sys.executable, "-m", "jaxdt", *arguments, "/dev/stdout"]
        subprocess.run(line, stdout=log, check=True)
    found = path.read_bytes()
    assert found.startswith(b"earlier\n") and expected in found and b"Rows" in found
