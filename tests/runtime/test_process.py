"""Sharing a process and a machine: cores, forks, Ctrl-C and memory."""

import os
import signal
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._runtime import device, dispatch
from jaxdt._runtime.program import Program

pytestmark = pytest.mark.slow

DATA = reference.sample(100, 2, 0)


@pytest.mark.parametrize("cap", ["variable", "quota"])
def test_a_cap_keeps_the_work_on_one_thread_and_changes_no_answer(cap, monkeypatch):
    expected, seen, call = jaxdt.fit(*DATA), set(), Program.__call__
    monkeypatch.setattr(Program, "__call__", lambda *a: seen.add(threading.get_ident()) or call(*a))
    if cap == "variable":
        monkeypatch.setenv("JAXDT_NUM_THREADS", "1")
    else:
        monkeypatch.setattr(device, "_cpu_count", lambda: 1)
    np.testing.assert_array_equal(jaxdt.fit(*DATA).replicates, expected.replicates)
    assert len(seen) == 1


def test_a_senseless_cap_is_refused(monkeypatch):
    monkeypatch.setenv("JAXDT_NUM_THREADS", "all")
    with pytest.raises(ValueError, match="JAXDT_NUM_THREADS is 'all'"):
        jaxdt.fit(*DATA)


FORK = """
import os, signal, sys, jax
{before}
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
@pytest.mark.parametrize(
    "before",
    [
        "import jaxdt; jaxdt.npmle([1, 2, 3], 0, 4)",
        "from jaxdt import fit; jax.numpy.ones(2).block_until_ready()",
        "jax.numpy.ones(2).block_until_ready()",
    ],
)
def test_a_forked_child_is_told_to_spawn(before):
    code = FORK.format(before=before)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.count("spawn start method") == 5, done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_child_that_was_forked_before_jax_started_can_fit():
    code = (
        "import os, sys\n"
        "from jaxdt import npmle\n"
        "if os.fork():\n"
        "    sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))\n"
        "print(round(float(npmle([1, 2, 3, 4], 0, 5).cdf(1)), 6))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "0.25\n", done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_ctrl_c_ends_a_call_that_is_stuck_and_the_next_call_works(monkeypatch, request):
    # A process that a shell starts in the background ignores SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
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


EXIT = """
import multiprocessing, signal, threading, warnings, jax, numpy, pandas, reference
def state():
    return (signal.getsignal(signal.SIGINT), list(warnings.filters), dict(jax.config.values),
            multiprocessing.get_start_method(allow_none=True))
import jaxdt
from jaxdt import fit
from jaxdt._runtime.program import Program
before = state()
def interrupt(*_):
    raise KeyboardInterrupt
ahead = Program.compile_ahead
Program.compile_ahead = lambda self: ahead(self) or interrupt()
try:
    fit(*reference.sample(100, 2, 0))
except KeyboardInterrupt:
    print(state() == before, any(t.name == "jaxdt" for t in threading.enumerate()))
"""


def test_a_process_that_exits_while_a_program_compiles_waits_for_it():
    done = subprocess.run(
        [sys.executable, "-c", EXIT],
        env=os.environ | {"JAXDT_CACHE_MB": "0"},
        cwd=os.path.dirname(reference.__file__),
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "True True\n", "")


INTERRUPTED = """
import os, signal, sys, threading
from jaxdt._runtime.program import Program
signal.signal(signal.SIGINT, signal.default_int_handler)
call, timers = Program.__call__, [threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))]
def start_the_timer(self, *arguments):
    if self.work.name == "solve" and self._compiled and timers:
        timers.pop().start()
    return call(self, *arguments)
Program.__call__ = start_the_timer
"""
ENDINGS = {
    0: """
import jaxdt
try:
    jaxdt.fit(*jaxdt.simulate(20_000), se="resample", n_resamples=100_000)
except KeyboardInterrupt:
    pass
""",
    130: """
import runpy, jaxdt, pandas
X, y, L, R = jaxdt.simulate(20_000)
pandas.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y, "L": L, "R": R}).to_csv("large.csv")
sys.argv[1:] = "fit large.csv y~a+b --lower L --upper R --se resample --n-resamples 100000".split()
runpy.run_module("jaxdt", run_name="__main__")
""",
}


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
@pytest.mark.parametrize("code", ENDINGS)
def test_ctrl_c_during_a_large_fit_ends_the_process_cleanly(code, tmp_path):
    command = [sys.executable, "-c", INTERRUPTED + ENDINGS[code]]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (code, "jaxdt: interrupted\n" * bool(code))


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
