"""The likelihood of a distribution seen through windows, and its maximum. Each step is O(n)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from .dominance import running, take

_NEWTON_STEPS = 100
# A maximum is where each point's expected count equals its count, to this relative error.
TOLERANCE = 1e-8


class Spans(NamedTuple):
    """Rows by their places among the m distinct responses. A window is ``start <= j < stop``."""

    at: Array
    start: Array
    stop: Array
    points: Array  # (m,) false where the support is padding


def _inside(spans: Spans, mass: Array) -> Array:
    """Each window's total, summed from the nearer end so that thin tails keep their digits."""
    left, right = running(mass), running(mass[::-1])[::-1]
    before, after = take(left, spans.stop), take(right, spans.start)
    from_left = jnp.abs(before) <= jnp.abs(after)
    return jnp.where(from_left, before - take(left, spans.start), after - take(right, spans.stop))


def _covering(spans: Spans, load: Array) -> Array:
    """For each point, the load of the windows that hold it."""
    steps = jnp.zeros(len(spans.points) + 1).at[spans.start].add(load).at[spans.stop].add(-load)
    total, noise = jnp.cumsum(steps)[:-1], jnp.cumsum(jnp.abs(steps))
    other = -jnp.cumsum(steps[::-1])[::-1][1:]
    return jnp.where(noise[:-1] <= noise[-1] / 2, total, other)


def maximise(spans: Spans, w: Array, mass: Array) -> tuple[Array, Array]:
    """The masses that maximise ``sum(w * log(mass[at] / window's mass))``, and their error.

    The likelihood is concave in the log masses, so Newton's method applies, with conjugate
    gradients for its step. The usual self-consistency iteration solves the same equations, but
    takes thousands of rounds when windows are narrow.
    """
    counts = jnp.zeros(len(spans.points)).at[spans.at].add(w)
    safe = jnp.where(spans.points, counts, 1)

    def misfit(mass: Array) -> tuple[Array, Array, Array]:
        windows = _inside(spans, mass)
        expected = jnp.where(spans.points, mass * _covering(spans, w / windows), 0)
        return windows, expected, jnp.abs((counts - expected) / safe).max()

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, mass, _ = state
        windows, expected, error = misfit(mass)

        def curvature(v: Array) -> Array:
            shared = mass * _covering(spans, w * _inside(spans, mass * v) / windows**2)
            # The small ridge fixes the common factor of the masses, which the likelihood ignores.
            return jnp.where(spans.points, expected * v * (1 + 1e-10) - shared, v)

        scale = jnp.where(spans.points, expected, 1)
        move, _ = cg(curvature, counts - expected, M=lambda v: v / scale, tol=1e-4, maxiter=1000)
        move -= (counts * move).sum() / counts.sum()
        # A step of log(1 + s) where Newton's asks for s cannot lower a likelihood of this kind.
        size = jnp.maximum(jnp.ptp(move), 1e-12)
        moved = mass * jnp.exp(move * jnp.log1p(size) / size)
        return k + 1, jnp.where(error > TOLERANCE, moved / moved.sum(), mass), error

    def going(state: tuple[Array, Array, Array]) -> Array:
        return (state[0] < _NEWTON_STEPS) & (state[2] > TOLERANCE)

    def consistent(_: Array, mass: Array) -> Array:
        update = jnp.where(spans.points, counts / _covering(spans, w / _inside(spans, mass)), 0)
        return update / update.sum()

    start = jnp.int32(0), lax.fori_loop(0, 10, consistent, mass), jnp.float64(jnp.inf)
    return lax.while_loop(going, step, start)[1:]


maximise_each = jax.jit(jax.vmap(maximise, (None, 0, None)))
