"""The scalar loops of the sequential forms must each become one CPU kernel."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._runtime import compiling, device

on_cpu = pytest.mark.skipif(device.platform() != "cpu", reason="only a CPU has sequential forms")
pytestmark = [pytest.mark.slow, on_cpu]

SWEEP = """
import sys, numpy as np
from jaxdt._core.kernels import pairs, sums
from jaxdt._core.solver.plan import Plan
from jaxdt._runtime import compiling

def sweep(plan, used, *columns):
    return sums.slopes(pairs.make_rows(*columns, None, None, None), plan.form, used)

def run(size):
    columns = np.random.default_rng(0).uniform(size=(4, size))
    compiling.call(sweep, Plan("swept", 0), np.int32(size), *columns)

run(2**16)
print("Now for the usual client.", file=sys.stderr, flush=True)
compiling._compiler_of_loops = lambda on: on
run(2**17)
"""


def test_a_scalar_loop_over_large_arrays_is_one_kernel():
    logging = {"TF_CPP_MIN_LOG_LEVEL": "0", "TF_CPP_VMODULE": "thunk_emitter=2"}
    done = subprocess.run(
        [sys.executable, "-c", SWEEP],
        env=os.environ | logging | {"JAXDT_CACHE_MB": "0"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    ours, usual = done.stderr.split("Now for the usual client.")
    if "as a call thunk" not in usual:
        pytest.skip("XLA does not report that it splits the loop, even for the usual client")
    assert "as a call thunk" not in ours


@pytest.mark.parametrize("before", [None, "3"])
def test_making_a_client_leaves_the_environment_and_the_devices_alone(before, monkeypatch):
    monkeypatch.delenv("PJRT_NPROC", raising=False)
    if before:
        monkeypatch.setenv("PJRT_NPROC", before)
    devices = jax.devices()
    assert compiling._cpu_with_one_thread.__wrapped__().client is not devices[0].client
    assert os.environ.get("PJRT_NPROC") == before and jax.devices() == devices


def test_a_jaxlib_that_cannot_make_a_client_gives_the_same_answers(monkeypatch):
    data = reference.sample(100, 2, 0)[1:]
    expected = jaxdt.npmle(*data).bands(n_resamples=20)
    monkeypatch.delattr("jaxlib.xla_client.make_cpu_client")
    monkeypatch.setattr(
        compiling, "_cpu_with_one_thread", compiling._cpu_with_one_thread.__wrapped__
    )
    monkeypatch.setattr(compiling, "_compiled", compiling._compiled.__wrapped__)
    monkeypatch.setenv("JAXDT_CACHE_MB", "0")
    assert compiling._compiler_of_loops(jax.devices()[0]) is jax.devices()[0]
    np.testing.assert_array_equal(jaxdt.npmle(*data).bands(n_resamples=20), expected)
