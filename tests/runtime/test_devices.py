"""The accelerator's plan, run on the CPU, and the choice of devices."""

import json
import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._runtime import device, planning, tuning
from jaxdt._runtime.program import Program


@pytest.fixture
def calls(monkeypatch):
    """Each call of a program, with the bytes sent and the reply. A call is one wait of the host."""
    made, call = [], Program.__call__

    def counting(program, sets, lanes, count):
        made.append((program, sets.nbytes + lanes.nbytes, call(program, sets, lanes, count)))
        return made[-1][2]

    monkeypatch.setattr(Program, "__call__", counting)
    return made


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "waits"), [("wilcoxon", 6), ("logrank", 12)])
def test_an_accelerator_is_seldom_kept_waiting(weight, waits, calls, monkeypatch):
    data = jaxdt.simulate(400, seed=1)
    expected = jaxdt.fit(*data, weight=weight)
    calls.clear()
    monkeypatch.setattr(device, "platform", lambda: "gpu")
    jaxdt.fit(
        *jaxdt.simulate(400, seed=5), weight=weight, n_resamples=4
    )  # it has four distant basins
    assert len(calls) <= waits
    calls.clear()
    found = jaxdt.fit(*data, weight=weight)
    assert len(calls) <= waits
    assert sum(reply.busy for *_, reply in calls) >= 0.6 * sum(reply.lanes for *_, reply in calls)
    assert found.converged.all()
    np.testing.assert_allclose(found.params, expected.params, atol=1e-9)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-3)
    if weight == "logrank":
        return
    assert sum(size for _, size, _ in calls) <= 5e6

    program = max((call[0] for call in calls), key=lambda program: program.schedule.slots)
    with device.settings():
        function = jax.jit(partial(program.traceable, program.work.plan))
        text = jax.export.export(function, platforms=["cuda"])(*program.arguments()).mlir_module()
    assert "256x448x448xf64" in text and "custom_call" not in text  # as a callback would be


def test_a_small_device_gets_small_chunks(monkeypatch):
    monkeypatch.setattr(device, "platform", lambda: "gpu")
    plan, size = planning.plan_for(5000, 2)
    each, slots = planning.lane_bytes(plan, size, 2), []
    for memory in (2**24, 2**30, 2**34, 2**40):
        monkeypatch.setattr(device, "memory", lambda _, memory=memory: memory)
        slots.append(planning.schedule_for(plan, size, each, 500, 1).slots)
        assert slots[-1] == 1 or slots[-1] * each <= memory / 4
    assert slots[0] == 1 < slots[1] < slots[2] < slots[3] == 512


def test_this_release_of_jax_takes_the_tuned_path(calls, capsys, command):
    jaxdt.fit(*reference.sample(100, 2, 0), n_resamples=40)
    assert {call[0].work.plan.form for call in calls} == {"tiles"}
    jaxdt.show_versions()
    report = capsys.readouterr().out
    assert "Tuned CPU path  in use" in report and jax.__version__ in report
    assert os.environ["JAXDT_CACHE_DIR"] in report
    assert command("show-versions") == (0, report, "")


@pytest.mark.slow
def test_a_release_that_fails_the_self_test_says_so_and_gives_the_same_answers(
    calls, monkeypatch, capsys, caplog, request
):
    data = reference.sample(100, 2, 0)
    expected = jaxdt.fit(*data, n_resamples=40)
    calls.clear()
    monkeypatch.setattr(tuning.jaxlib, "__version__", "99.0.0")
    monkeypatch.setitem(tuning._OPTIONS, "xla_disable_hlo_passes", "small-while-loop-hoisting")
    monkeypatch.setitem(tuning._OPTIONS, "an_option_that_xla_has_dropped", True)
    monkeypatch.setenv("JAXDT_CACHE_MB", "0")
    tuning.tuning.cache_clear()
    request.addfinalizer(tuning.tuning.cache_clear)
    found = jaxdt.fit(*data, n_resamples=40)
    assert {call[0].work.plan.form for call in calls} == {"matrix"}
    jaxdt.show_versions()
    assert "not in use, so fits are slower: jaxlib 99.0.0 did not" in capsys.readouterr().out
    assert caplog.text.count("slower CPU path") == 1
    np.testing.assert_allclose(found.bse, expected.bse, rtol=0.03)
    bands = jaxdt.npmle(*data[1:]).bands(n_resamples=20)
    monkeypatch.undo()
    tuning.tuning.cache_clear()
    np.testing.assert_allclose(bands, jaxdt.npmle(*data[1:]).bands(n_resamples=20), atol=1e-7)


SEVERAL = """
import json, jax, jaxdt, reference
from jaxdt._runtime import device, program
used, call = [], program.Program.__call__
def noting(self, *arguments):
    reply = call(self, *arguments)
    used.extend(d.id for d in self.compiled().output_shardings.device_set)
    return reply
program.Program.__call__ = noting
def fit():
    used.clear()
    found = jaxdt.fit(*reference.sample(100, 2, 0, 2), n_resamples=40)
    return sorted(set(used)), found.replicates.tolist()
with jax.default_device(jax.devices()[1]):
    chosen = fit()
device.platform = lambda: "gpu"
print(json.dumps([chosen, fit()]))
"""


@pytest.mark.slow
def test_the_default_device_is_honoured_and_else_all_share_the_work():
    done = subprocess.run(
        [sys.executable, "-c", SEVERAL],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"},
        cwd=os.path.dirname(reference.__file__),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    (chosen, first), (shared, second) = json.loads(done.stdout)
    assert (chosen, shared) == ([1], [0, 1])
    expected = jaxdt.fit(*reference.sample(100, 2, 0, 2), n_resamples=40).replicates
    np.testing.assert_allclose([first, second], [expected] * 2, atol=1e-12)
