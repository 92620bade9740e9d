"""The pure functions on four CPU devices, which need a process of their own."""

import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import optax
import pytest
import reference

import jaxdt
from jaxdt._core.kernels import sums

pytestmark = pytest.mark.slow

BETA, DATA, W = np.array([0.0, 0.6]), reference.sample(40, 2, 0), reference.gamma(40, 40)


def split(values):
    return jax.device_put(values, jax.NamedSharding(jax.make_mesh((4,), ("d",)), jax.P("d")))


def over_shards(function):
    mesh = jax.make_mesh((4,), ("d",))
    return jax.shard_map(function, mesh=mesh, in_specs=jax.P("d"), out_specs=jax.P("d"))


def losses(X, y, lower, upper, w):
    data = X, y, lower, upper, w
    return (
        jaxdt.loss(BETA, *data),
        jaxdt.smooth_loss(BETA, *data, width=1e-9),
        jaxdt.pairwise_loss(X @ BETA, *data[1:], width=jax.numpy.zeros(())),
        jaxdt.score(BETA, *data),
        -jax.grad(jaxdt.loss)(BETA + 0 * w.sum(), *data),
    )


def check_losses():
    values = np.array([reference.loss(BETA, *DATA, w) for w in W])
    scores = np.array([reference.score(BETA, *DATA, w) for w in W])
    expected, batch = [values] * 3 + [scores] * 2, jax.vmap(partial(losses, *DATA))
    for function in (jax.jit(over_shards(batch)), jax.jit(batch)):
        for found, wanted in zip(function(split(W)), expected, strict=True):
            np.testing.assert_allclose(found, wanted, rtol=1e-8)
            assert found.sharding.spec[0] == "d"
    with jax.set_mesh(jax.make_mesh((4,), ("d",))):  # without `jit`, JAX's `grad` needs this
        eager = losses(*split((*DATA, W[0])))
    for of_rows in (eager, jax.jit(losses)(*split((*DATA, W[0])))):
        for found, wanted in zip(of_rows, expected, strict=True):
            np.testing.assert_allclose(found, wanted[0], rtol=1e-8)


def check_solve():
    batch = jax.vmap(partial(jaxdt.solve, BETA, *DATA))
    for function in (over_shards(batch), batch):
        found = jax.tree.map(np.asarray, jax.jit(function)(split(W)))
        assert found.certified.all()
        for beta, w in zip(found.params, W, strict=True):
            assert reference.slope_left(beta, *DATA, w) < 1e-6

    # JAX checks the types as it traces, so the other cases need no compiling.
    sums.CROSSOVER = 0
    jax.clear_caches()
    one = partial(jaxdt.solve, BETA, optimizer=optax.sgd(0.5))
    shards = over_shards(jax.vmap(partial(one, *DATA)))
    assert jax.eval_shape(shards, split(W)).params.shape == (40, 2)
    assert jax.eval_shape(one, *split(DATA)).params.shape == (2,)


@pytest.mark.parametrize("check", ["check_losses", "check_solve"])
def test_shard_map_and_sharded_arrays_give_the_right_answers(check):
    settings = {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "1"}
    done = subprocess.run(
        [sys.executable, "-c", f"import core.test_sharding as tests; tests.{check}()"],
        env=os.environ | settings,
        cwd=os.path.dirname(reference.__file__),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
