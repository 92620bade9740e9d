"""The accelerator's plan, run on the CPU, and the choice of devices."""

import json
import os
import subprocess
import sys
from functools import partial
from types import SimpleNamespace
from unittest.mock import Mock, patch

import jax
import numpy as np
import pytest
import reference

import jaxdt
from jaxdt._core.solver.plan import Plan
from jaxdt._runtime import compiling, device, planning, threads, tuning
from jaxdt._runtime.program import Program

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def cpu_by_default():
    """Hide any real GPU, which test_gpu.py is for."""
    real = jax.local_devices
    with patch.object(jax, "local_devices", lambda backend=None: real(backend=backend or "cpu")):
        yield


@pytest.fixture
def calls(monkeypatch):
    """Each call of a program, with the bytes sent."""
    made, call = [], Program.__call__

    def counting(program, sets, lanes, count):
        made.append((program, sets.nbytes + lanes.nbytes))
        return call(program, sets, lanes, count)

    monkeypatch.setattr(Program, "__call__", counting)
    return made


@pytest.mark.parametrize(("weight", "most_calls"), [("wilcoxon", 6), ("logrank", 12)])
def test_an_accelerator_gets_few_calls_of_few_programs(weight, most_calls, calls, monkeypatch):
    data = jaxdt.simulate(100, seed=1)
    expected = jaxdt.fit(*data, weight=weight)
    calls.clear()
    monkeypatch.setattr(device, "platform", lambda: "gpu")
    found = jaxdt.fit(*data, weight=weight)
    assert len(calls) <= most_calls and found.converged.all()
    np.testing.assert_allclose(found.params, expected.params, atol=1e-9)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=1e-2)
    if weight == "logrank":
        return
    assert sum(size for _, size in calls) <= 5e6
    programs = {program.work.name: program for program, _ in calls}
    assert len({program for program, _ in calls}) == len(programs) == 2

    with device.settings():
        program = programs["solve"]
        function = jax.jit(partial(program.traceable, program.work.plan))
        text = jax.export.export(function, platforms=["cuda"])(*program.arguments()).mlir_module()
    assert "512x112x112xf64" in text and "custom_call" not in text  # as a callback would be


@pytest.mark.parametrize("plan", [None, Plan("matrix", 8)])
def test_no_program_is_autotuned_on_a_gpu(plan, monkeypatch):
    """Autotuning the sums over the pairs of 2,000 rows takes minutes."""
    card, options = Mock(platform="gpu"), []
    monkeypatch.setattr(compiling.disk_cache, "fetch", lambda key, on, build: build(""))
    monkeypatch.setattr(jax, "sharding", Mock())
    monkeypatch.setattr(jax, "jit", jit := Mock())
    jit().lower().compile = options.append
    compiling.compile_for(card, "sum", sum, plan, (), lambda: None)
    assert options == [{"xla_gpu_autotune_level": 0}]
    monkeypatch.undo()
    jax.jit(lambda: ()).lower().compile(options[0])  # XLA refuses an option that it does not know


def test_a_small_device_gets_small_chunks(monkeypatch):
    monkeypatch.setattr(device, "platform", lambda: "gpu")
    plan, size = planning.plan_for(1000, 2)
    each, slots = planning.lane_bytes(plan, size, 2), []
    for memory in (2**20, 2**26, 2**29, 2**40):
        monkeypatch.setattr(device, "memory", lambda _, memory=memory: memory)
        slots.append(planning.schedule_for(plan, size, 2, 1).slots)
        assert slots[-1] == 1 or slots[-1] * each <= memory / 4
    assert slots[0] == 1 < slots[1] < slots[2] < slots[3] == 512


def pretend(monkeypatch, platform, cpu=True):
    """Make JAX offer one such device by default. Nothing can run on it."""
    real, offered = jax.local_devices, [SimpleNamespace(platform=platform, device_kind="Card")]

    def local_devices(backend=None):
        if backend and not cpu:
            raise RuntimeError("Unknown backend cpu")
        return real(backend=backend) if backend else offered

    monkeypatch.setattr(jax, "local_devices", local_devices)
    device._cpu_in_place_of.cache_clear()


@pytest.mark.parametrize("platform", ["tpu", "METAL"])
def test_a_device_without_float64_gives_way_to_the_cpu_with_one_warning(platform, monkeypatch):
    data = reference.sample(100, 2, 0)
    expected = jaxdt.fit(*data, n_resamples=40)
    pretend(monkeypatch, platform)
    with pytest.warns(RuntimeWarning, match=f"{platform.upper()}.*using the CPU") as caught:
        found = jaxdt.fit(*data, n_resamples=40)
        jaxdt.npmle(*data[1:])
    assert len(caught) == 1
    np.testing.assert_array_equal(found.replicates, expected.replicates)
    pretend(monkeypatch, platform, cpu=False)
    with pytest.raises(RuntimeError, match="Add cpu to JAX_PLATFORMS"):
        jaxdt.fit(*data)


def test_work_that_stays_on_the_cpu_beside_a_gpu_keeps_every_core(monkeypatch):
    pretend(monkeypatch, "gpu")
    assert (threads.workers(), device.description()) == (1, "Card")
    with device.on_cpu():
        assert (threads.workers(), device.description()) == (device.cores(), "cpu")
        assert threads.parallel_map(lambda _: device.platform(), [0, 1]) == ["cpu", "cpu"]


def test_this_release_of_jax_takes_the_tuned_path(calls, capsys, command):
    jaxdt.fit(*reference.sample(100, 2, 0), n_resamples=40)
    assert {call[0].work.plan.form for call in calls} == {"tiles"}
    jaxdt.show_versions()
    report = capsys.readouterr().out
    assert "Tuned CPU path  in use" in report and jax.__version__ in report
    assert os.environ["JAXDT_CACHE_DIR"] in report
    assert command("show-versions") == (0, report, "")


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


@pytest.mark.filterwarnings("ignore:y moves in steps")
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


def test_only_a_large_batch_with_one_covariate_is_sent_to_an_accelerator(monkeypatch):
    assert not planning.repays_an_accelerator(1000, 10**9)
    monkeypatch.setattr(device, "platform", lambda: "gpu")
    monkeypatch.setattr(device, "cores", lambda: 4)
    assert planning.repays_an_accelerator(1000, 2000 * 500)
    assert not planning.repays_an_accelerator(1000, 500)
    assert planning.fewest_lanes(400) == 512 > planning.fewest_lanes(100_000)


def test_a_small_fit_with_one_covariate_and_the_npmle_never_touch_a_gpu(monkeypatch):
    data = reference.sample(100, 1, 0)
    expected = jaxdt.fit(*data, n_resamples=40)
    pretend(monkeypatch, "gpu")
    found = jaxdt.fit(*data, n_resamples=40)
    np.testing.assert_array_equal(found.replicates, expected.replicates)
    assert found.device == found.to_dict()["device"] == "cpu"
    assert found.intercept == expected.intercept


def test_a_large_job_with_one_covariate_is_solved_on_the_device(calls, monkeypatch):
    data, W = reference.sample(100, 1, 0), reference.gamma(40, 100)
    expected = jaxdt.fit(*data, perturbations=W)
    assert not calls
    monkeypatch.setattr(device, "platform", lambda: "gpu")
    monkeypatch.setattr(planning, "_PAIRS_WHILE_COMPILING", 0)
    found = jaxdt.fit(*data, perturbations=W)
    assert calls and found.converged.all() and found.params.equals(expected.params)
    assert found.bse.item() == pytest.approx(expected.bse.item(), rel=0.03)
