"""A study survives kills, damage, a full disk and dying workers, with the same numbers."""

import errno
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask
import distributed
import pandas as pd
import pytest

import jaxdt
from jaxdt._cli.cache import check_cache
from jaxdt._simulation import study as _study

pytestmark = pytest.mark.slow

STUDY = {"n": 100, "estimators": "wilcoxon", "n_datasets": 16, "n_resamples": 4}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return jaxdt.study(**STUDY, checkpoint=folder), folder


@pytest.fixture
def saved(unbroken, tmp_path):
    return shutil.copytree(unbroken[1], tmp_path / "run")


@pytest.fixture
def computed(monkeypatch):
    """The data sets that this process fits."""
    sets, compute = [], _study.compute

    def counting(grid, task):
        sets.extend(range(task.first, task.stop))
        return compute(grid, task)

    monkeypatch.setattr(_study, "compute", counting)
    return sets


def assert_same(table, unbroken):
    pd.testing.assert_frame_equal(table, unbroken[0], check_exact=True)
    pd.testing.assert_frame_equal(table.fits, unbroken[0].fits, check_exact=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_killed_study_resumes_to_the_same_numbers(unbroken, computed, tmp_path):
    # The child stalls on its last piece, so the kill cannot come too late.
    code = (
        "import time, jaxdt; from jaxdt._simulation import study as _study\n"
        "compute = _study.compute\n"
        "_study.compute = lambda g, t: time.sleep(600) if t.stop == 16 else compute(g, t)\n"
        f"jaxdt.study(**{STUDY}, checkpoint={str(tmp_path)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", code]) as child:
        while len(list(tmp_path.glob("piece-*"))) < 3 and child.poll() is None:
            time.sleep(0.01)
        child.kill()
    assert_same(jaxdt.study(**STUDY, checkpoint=tmp_path), unbroken)
    assert 2 <= len(computed) <= 10


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: raw[: len(raw) // 2],
        lambda raw: b"",
        lambda raw: b"\xff\x00" * 40,
        lambda raw: b"[1]",
        lambda raw: raw.replace(b'"se": [0.', b'"se": [1.', 1),
        lambda raw: raw.replace(b'"seed": 0', b'"seed": 1'),
    ],
)
def test_only_a_damaged_piece_is_computed_again(damage, unbroken, saved, computed):
    (path,) = saved.glob("piece-*-4.json")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(jaxdt.DataWarning, match=path.name):
        assert_same(jaxdt.study(**STUDY, checkpoint=saved), unbroken)
    assert computed == [4, 5] and contents(saved) == contents(unbroken[1])


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"n": 99}, {"n_resamples": 5}, {"lost": 0.1}, {"beta": [0, 1.1]}, {"se": None}],
)
def test_another_configuration_is_refused_and_nothing_is_touched(change, unbroken, saved):
    with pytest.raises(ValueError, match=f"another study: .*{next(iter(change))} was"):
        jaxdt.study(**STUDY | change, checkpoint=saved)
    assert contents(saved) == contents(unbroken[1])


def test_a_changed_generator_is_refused(tmp_path):
    def run(slope):
        def draw(n, rng):
            return jaxdt.simulate(n, beta=[0, slope], seed=rng)

        given = {"generator": draw, "beta": [0, 1], "n_datasets": 2, "checkpoint": tmp_path}
        return jaxdt.study(**STUDY | given)

    assert run(1).equals(run(1))
    with pytest.raises(ValueError, match="generator's data differ"):
        run(1.001)


def test_a_newer_format_is_refused(saved):
    path = next(saved.iterdir())
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.raises(ValueError, match="Upgrade jaxdt"):
        jaxdt.study(**STUDY, checkpoint=saved)


def test_format_1_opens_whole(computed):
    folder = Path(__file__).parent / "checkpoint-1"
    table = jaxdt.study(100, n_datasets=2, n_resamples=8, checkpoint=folder)
    stored = [json.loads(path.read_text())["fits"][0] for path in sorted(folder.iterdir())]
    names = ("naive", "wilcoxon", "logrank")
    for column in ("estimate", "se"):
        values = [value for name in names for fit in stored for value in fit[name][column]]
        assert table.fits[column].tolist() == values
    assert not computed


@pytest.mark.parametrize(
    "folder", ["checkpoint-1-of-4", "checkpoint-b13303f", "checkpoint-8b4b766"]
)
def test_a_study_that_an_earlier_version_left_half_done_resumes(folder, computed, tmp_path):
    """Each folder holds a whole study as an earlier commit wrote it. Half is computed again."""
    released = sorted((Path(__file__).parent / folder).iterdir())
    for path in released[:2]:
        shutil.copy(path, tmp_path)
    table = jaxdt.study(100, n_datasets=4, n_resamples=8, checkpoint=tmp_path).fits
    assert sorted(computed) == [2, 3]
    for k, path in enumerate(released):
        for name, stored in json.loads(path.read_text())["fits"][0].items():
            rows = table[(table["dataset"] == k) & (table["estimator"] == name)]
            if k < 2:
                assert rows[["estimate", "se"]].to_numpy().T.tolist() == [
                    stored["estimate"],
                    stored["se"],
                ]
            elif name != "logrank":  # its iterations may start from either end of a flat minimum
                assert rows["estimate"].tolist() == pytest.approx(stored["estimate"], abs=0.01)


def test_a_full_disk_loses_nothing_that_was_saved(unbroken, tmp_path, monkeypatch):
    def fsync(descriptor):
        if len(list(tmp_path.glob("piece-*"))) == 3:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(OSError, match=r"No space left.*saved before is intact"):
            jaxdt.study(**STUDY, checkpoint=tmp_path)
    assert len(contents(tmp_path)) == 3
    assert contents(tmp_path).items() <= contents(unbroken[1]).items()
    assert_same(jaxdt.study(**STUDY, checkpoint=tmp_path), unbroken)


def test_a_checkpoint_that_cannot_be_written_is_refused_before_any_work(tmp_path, computed):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(OSError, match="Name a folder"):
        jaxdt.study(**STUDY, checkpoint=tmp_path / "file")
    assert not computed and (tmp_path / "file").read_text() == "mine"


def test_a_cluster_gives_the_same_numbers_though_a_worker_is_killed(unbroken, computed, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    def draw(n, rng):
        dataset = rng.bit_generator.seed_seq.entropy[2]
        if os.getpid() != parent and dataset == 9 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), 9)
        return jaxdt.simulate(n, seed=rng)

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.register_worker_callbacks(check_cache)
        own = jaxdt.study(**STUDY, generator=draw, beta=[0, 1], client=client)
        assert marker.exists() and client.status == "running"
        cluster.scale(1)
        by_address = jaxdt.study(**STUDY, client=cluster.scheduler_address)
    assert not computed
    assert_same(by_address, unbroken)
    pd.testing.assert_frame_equal(own.iloc[:, 2:], unbroken[0].iloc[:, 3:], check_exact=True)


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(OSError, match=f"No Dask scheduler answers at {address}"):
            jaxdt.study(**STUDY, client=address)
