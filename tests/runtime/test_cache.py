"""The cache of compiled programs. Whatever happens to it, it costs only time."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest
import reference

from jaxdt._runtime import disk_cache

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXDT_CACHE_DIR", str(tmp_path))
    return tmp_path / "programs"


def compiles(name="a"):
    """Fetch a small program, check that it works, and say whether it had to be built."""
    built = []

    def build(suffix):
        def double(v):
            return 2 * v

        built.append(suffix)
        double.__name__ += suffix
        return jax.jit(double).lower(np.float32(0)).compile(), name

    program, extras = disk_cache.fetch(name, jax.devices()[0], build)
    assert (float(program(np.float32(4))), extras) == (8, name)
    return bool(built)


def test_a_program_is_built_once_and_again_if_damaged(folder):
    assert [compiles(), compiles(), compiles("b")] == [True, False, True]
    for damage in (
        lambda stored: stored[:-50],
        lambda stored: stored[:99] + b"?" + stored[100:],
        lambda _: b"",
    ):
        for path in folder.iterdir():
            path.write_bytes(damage(path.read_bytes()))
        assert [compiles(), compiles()] == [True, False]


def test_the_least_recently_used_go_when_it_is_full(folder, monkeypatch):
    for age, name in enumerate("ab"):
        before = set(folder.glob("*"))
        compiles(name)
        (path,) = set(folder.iterdir()) - before
        os.utime(path, (age, age))
    monkeypatch.setenv("JAXDT_CACHE_MB", f"{2.5 * path.stat().st_size / 1e6:f}")
    assert [compiles("a"), compiles("c"), compiles("a")] == [False, True, False]
    assert len(list(folder.iterdir())) == 2 and compiles("b")


def test_it_can_be_turned_off(folder, monkeypatch):
    monkeypatch.setenv("JAXDT_CACHE_MB", "0")
    assert compiles() and compiles() and not folder.exists()
    monkeypatch.setenv("JAXDT_CACHE_MB", "lots")
    with pytest.raises(ValueError, match="0 for no cache"):
        compiles()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="it needs POSIX owners")
def test_code_that_others_could_have_written_is_never_run(folder, monkeypatch):
    compiles()
    for mode in (0o606, 0o660):
        next(folder.iterdir()).chmod(mode)
        assert [compiles(), compiles()] == [True, False]
    for opened in (folder, folder.parent):
        for mode in (0o707, 0o770):
            opened.chmod(mode)
            assert compiles() and compiles("b") and len(list(folder.iterdir())) == 1
        opened.chmod(0o700)
    folder.parent.chmod(0o1777)  # as /tmp, where only an entry's owner can replace it
    assert not compiles()
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert compiles()


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="it needs POSIX owners")
def test_a_user_whose_umask_lets_the_group_write_has_a_cache(tmp_path, monkeypatch, request):
    request.addfinalizer(partial(os.umask, os.umask(0o002)))
    monkeypatch.setenv("JAXDT_CACHE_DIR", str(tmp_path / "new" / "folder"))
    assert [compiles(), compiles()] == [True, False]
    (default := tmp_path / "jaxdt").mkdir()
    monkeypatch.delenv("JAXDT_CACHE_DIR")
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: default)
    assert [compiles(), compiles()] == [True, False]


def test_a_folder_that_cannot_be_made_costs_only_time(folder):
    folder.write_text("mine")
    assert compiles() and compiles() and folder.read_text() == "mine"


def test_processes_that_race_to_fill_it_leave_it_whole_for_the_next(folder):
    code = (
        "import jax, jaxdt, reference\n"
        "print(jaxdt.fit(*reference.sample(100, 2, 0, 2), n_resamples=8).replicates.tolist())\n"
        "print(jaxdt.tau_test(*reference.sample(30, 1, 0), n_resamples=99).pvalue)\n"
        "assert jax.config.jax_compilation_cache_dir is None"
    )

    def run(_):
        done = subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | {"JAX_LOG_COMPILES": "1"},
            cwd=os.path.dirname(reference.__file__),
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout, "Compiling" in done.stderr

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(run, range(2))
    assert first[0] == second[0] and (first[1] or second[1])
    assert run(None) == (first[0], False)
