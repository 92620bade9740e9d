"""Sharing a process and a machine: cores, forks, Ctrl-C and memory."""

import gc
import os
import signal
import subprocess
import sys
import threading

import jax
import numpy as np
import pandas as pd
import pytest
import reference

import jaxdt
from jaxdt._estimation.loss_surface import Profile
from jaxdt._models import tau
from jaxdt._models.regression.error_distribution import ErrorDistributions
from jaxdt._runtime import cores, dispatch
from jaxdt._runtime.program import Program

DATA = reference.sample(100, 2, 0)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, np.inf),
        ({"cpu.max": "max 100000"}, np.inf),
        ({"cpu.max": "150000 100000\n"}, 1.5),
        ({"a/cpu.max": "200000 100000", "a/b/cpu.max": "800000 100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, np.inf),
    ],
)
def test_a_containers_quota_is_read(files, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": "0::/a/b\n"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.quota(tmp_path) == expected


@pytest.mark.parametrize("cap", ["variable", "quota"])
def test_a_cap_keeps_the_work_on_one_thread_and_changes_no_answer(cap, monkeypatch):
    expected, seen, call = jaxdt.fit(*DATA), set(), Program.__call__
    monkeypatch.setattr(Program, "__call__", lambda *a: seen.add(threading.get_ident()) or call(*a))
    if cap == "variable":
        monkeypatch.setenv("JAXDT_NUM_THREADS", "1")
    else:
        monkeypatch.setattr(cores, "_quota", lambda: 0.5)
    np.testing.assert_array_equal(jaxdt.fit(*DATA).replicates, expected.replicates)
    assert len(seen) == 1


def test_a_senseless_cap_is_refused(monkeypatch):
    monkeypatch.setenv("JAXDT_NUM_THREADS", "all")
    with pytest.raises(ValueError, match="JAXDT_NUM_THREADS is 'all'"):
        jaxdt.fit(*DATA)


FORK = """
import os, signal, sys, jax
{before}
jax.numpy.ones(2).block_until_ready()
if os.fork():
    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
signal.alarm(40)
import jaxdt
X, *rest = jaxdt.simulate(100)
for call in (lambda: jaxdt.fit(X, *rest), lambda: jaxdt.npmle(*rest), lambda: jaxdt.lasso(X, *rest),
             lambda: jaxdt.tau_test(X[:, 1], *rest), lambda: jaxdt.study(100, n_datasets=2)):
    try:
        call()
    except RuntimeError as error:
        print(error, flush=True)
os._exit(0)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.parametrize("before", ["import jaxdt", ""])
def test_a_forked_child_is_told_to_spawn(before):
    code = FORK.format(before=before)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count("spawn start method") == 5, done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_ctrl_c_ends_a_call_that_is_stuck_and_the_next_call_works(monkeypatch):
    expected, run = jaxdt.fit(*DATA, n_resamples=20), dispatch.run
    release, outcome = threading.Event(), []

    def stuck(job):
        os.kill(os.getpid(), signal.SIGINT)
        outcome.append(release.wait(60))
        try:
            return run(job)
        except BaseException as error:
            outcome.append(type(error).__name__)
            raise
        finally:
            ended.set()

    ended = threading.Event()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(dispatch, "run", stuck)
        jaxdt.fit(*DATA)
    np.testing.assert_array_equal(jaxdt.fit(*DATA, n_resamples=20).replicates, expected.replicates)
    release.set()
    assert ended.wait(60) and outcome == [True, "CancelledError"]


LOADING = """
import signal, sys, numpy as np, jaxdt
signal.signal(signal.SIGINT, signal.default_int_handler)

class Interrupt:
    def find_spec(self, name, *_):
        if name == "jax.numpy":
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)

x = np.arange(30.0)
table = dict(x=x, y=2 * x + np.sin(x))
sys.meta_path.insert(0, Interrupt())
try:
    {call}
except KeyboardInterrupt:
    print("jax.numpy" in sys.modules)
print(round({call}.params["x"]))
"""


@pytest.mark.parametrize(
    "call",
    ["jaxdt.fit(dict(x=x), table['y'], se=None)", "jaxdt.fit_formula('y ~ x', table, se=None)"],
)
def test_ctrl_c_waits_for_a_library_to_load(call):
    code = LOADING.format(call=call)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "2"], done.stderr


@pytest.fixture
def interrupt():
    """Sends one Ctrl-C inside a callback of the garbage collector, such as JAX's."""

    def callback(phase, info):
        if threading.current_thread() is threading.main_thread() and next(first, False):
            signal.raise_signal(signal.SIGINT)

    def collect():
        gc.callbacks.append(callback)
        try:
            gc.collect()
        finally:
            gc.callbacks.remove(callback)

    first, before = iter([True]), signal.getsignal(signal.SIGINT)
    yield collect
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def interrupted_fit(interrupt):
    class Response:
        def __array__(self, dtype=None, copy=None):
            interrupt()
            return DATA[1]

    return lambda: jaxdt.fit(DATA[0], Response(), *DATA[2:], se=None)


def test_ctrl_c_is_not_lost_in_the_garbage_collector(interrupted_fit):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        interrupted_fit()
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("kind", "use", "owner", "step"),
    [
        ("tau", lambda r: r.estimate, Profile, "minimum"),
        ("tau", lambda r: r.conf_int(), tau, "share"),
        ("fit", lambda r: r.intercept, ErrorDistributions, "announced"),
        ("fit", lambda r: r.error_distribution(), ErrorDistributions, "__getitem__"),
        ("fit", lambda r: r.table().to_latex(), pd.DataFrame, "to_latex"),
        ("fit", lambda r: r.table().to_markdown(), pd.DataFrame, "to_markdown"),
        ("study", lambda r: r.to_latex(), pd.DataFrame, "to_latex"),
        ("study", lambda r: r.to_markdown(), pd.DataFrame, "to_markdown"),
    ],
)
def test_ctrl_c_is_not_lost_in_a_results_methods(kind, use, owner, step, interrupt, monkeypatch):
    result = {
        "tau": lambda: jaxdt.tau_test(DATA[0][:, 1], *DATA[1:], n_resamples=99),
        "fit": lambda: jaxdt.fit(*DATA, se=None),
        "study": lambda: jaxdt.StudyResult({"bias": [0.0]}),
    }[kind]()
    inner = getattr(owner, step)
    monkeypatch.setattr(owner, step, lambda *a, **k: interrupt() or inner(*a, **k))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        use(result)


def test_a_programs_own_handler_hears_ctrl_c_once_and_is_put_back(interrupted_fit):
    heard = []
    signal.signal(signal.SIGINT, handler := lambda number, frame: heard.append(number))
    np.testing.assert_array_equal(interrupted_fit().params, jaxdt.fit(*DATA, se=None).params)
    assert heard == [signal.SIGINT] and signal.getsignal(signal.SIGINT) is handler


@pytest.mark.parametrize(
    ("exhaust", "size"),
    [
        (lambda: np.empty(2**55, np.uint8), "36,028,797.0 GB"),
        (lambda: jax.numpy.zeros(2**48, np.uint8).block_until_ready(), "281,475.0 GB"),
    ],
)
def test_running_out_of_memory_gives_the_size_and_the_remedy(exhaust, size, monkeypatch):
    monkeypatch.setattr(Program, "__call__", lambda *_: exhaust())
    with pytest.raises(MemoryError, match=f"100 rows: one step needed another {size}.*batch_size"):
        jaxdt.fit(*DATA)
