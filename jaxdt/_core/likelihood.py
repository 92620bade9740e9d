"""The NPMLE of a distribution whose values were each seen only inside a window. A step is O(n).

Arrays have a row for each point or window, and a column for each set of weights, so that even a
prefix sum fills a CPU's vectors.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .kernels.indexing import get, take
from .kernels.pairs import greater
from .solver.plan import Plan

# A maximum is where each point's expected count equals its count, to this relative error.
TOLERANCE = 1e-8
# Self-consistency rounds that come first. They are cheap, and remove the error of single points.
_ROUNDS = 4
# A handful of Newton's steps is usual, and tens of conjugate gradients in each. These only bound
# the time on windows that barely overlap.
_NEWTON_STEPS, _GRADIENT_STEPS = 100, 1000


class RunningSums(NamedTuple):
    """A linear map whose results are signed combinations of two cumulative sums of its input.

    The two sums run inward from the two tails, so that small tail probabilities keep their digits.
    """

    order: Array
    signs: Array
    restart: Array  # where the second sum begins
    places: Array  # (terms, results)
    factors: Array  # likewise

    def __call__(self, values: Array, looped: bool) -> Array:
        """A `looped` sum is much faster inside a single CPU kernel, and much slower outside."""
        index = jnp.arange(len(self.order), dtype=jnp.int32)
        if not looped:
            terms, first = (
                take(values, self.order) * self.signs[:, None],
                (index < self.restart)[:, None],
            )
            sums = jnp.where(first, terms.cumsum(0), jnp.where(first, 0, terms).cumsum(0))
            return (take(sums, self.places) * self.factors[:, :, None]).sum(0)

        def add(total: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            k, row, sign = step
            total = jnp.where(k == self.restart, 0, total) + sign * get(values, row)
            return total, total

        def read(row: tuple[Array, Array]) -> Array:
            parts = [get(sums, at) * by for at, by in zip(*row, strict=True)]
            return sum(parts[1:], parts[0])

        sums = lax.scan(add, jnp.zeros_like(values[0]), (index, self.order, self.signs))[1]
        return jnp.asarray(lax.map(read, (self.places.T, self.factors.T)))


class Spans(NamedTuple):
    inside: RunningSums  # the probability of each window
    covering: RunningSums  # for each point, a sum over the windows that contain it


def maximise(plan: Plan, spans: Spans, w: Array, counts: Array, mass: Array) -> tuple[Array, Array]:
    """The masses that maximise ``sum(w * log(own mass / window's mass))``, and their errors.

    `counts` are the weights at each point, and zero in the padding. The likelihood is concave in
    the log masses, so Newton's method applies, with conjugate gradients for its step. The usual
    self-consistency iteration solves the same equations, but takes thousands of rounds when
    windows are narrow.
    """
    real, looped = counts > 0, plan.sequential

    def fold(join: Callable[[Array, Array], Array], values: Array) -> Array:
        """Reduce each column, from zero. XLA's own reduction would take them one at a time."""
        return lax.scan(lambda t, row: (join(t, row), None), jnp.zeros_like(values[0]), values)[0]

    def total(values: Array) -> Array:
        return fold(jnp.add, values) if looped else values.sum(0)

    def largest(values: Array) -> Array:
        """The maximum of each column and zero. A NaN counts as infinite."""
        values = jnp.where(values == values, values, jnp.inf)
        return fold(greater, values) if looped else values.max(0, initial=0)

    def expected_counts(mass: Array, load: Array) -> Array:
        return mass * spans.covering(load, looped)

    def newton_move(mass: Array, load: Array, expected: Array, share: Array) -> Array:
        """Newton's step in the log masses, solved to a relative error of `share`."""
        scale = 1 / jnp.where(real, expected, 1)

        def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
            k, move, residual, direction, size = state
            # The small ridge fixes the common factor of the masses, which the likelihood ignores.
            product = expected * direction * (1 + 1e-10) - expected_counts(
                mass, load * spans.inside(mass * direction, looped)
            )
            step = jnp.where(size > tolerated, size / total(direction * product), 0)
            residual -= step * product
            after = total(residual * residual * scale)
            following = residual * scale + jnp.where(size > tolerated, after / size, 0) * direction
            return k + 1, move + step * direction, residual, following, after

        residual = counts - expected
        size = total(residual * residual * scale)
        tolerated = size * share**2
        start: tuple[Array, ...] = (
            jnp.int32(0),
            jnp.zeros_like(mass),
            residual,
            residual * scale,
            size,
        )
        return lax.while_loop(
            lambda s: (s[0] < _GRADIENT_STEPS) & (s[4] > tolerated).any(), improve, start
        )[1]

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, mass, _ = state
        windows = spans.inside(mass, looped)
        expected = expected_counts(mass, w / windows)
        error = largest(jnp.where(real, jnp.abs(1 - expected / counts), 0))
        # Newton's own error is about the square of this one, and a finer solution is wasted.
        share = jnp.minimum(jnp.maximum(error, TOLERANCE / 10 / error), 0.03)

        def moved() -> Array:
            move = newton_move(mass, w / windows**2, expected, jnp.where(going(error), share, 2))
            move = jnp.where(real, move - total(counts * move) / total(counts), 0)
            # A step of log(1 + s) where Newton's asks for s cannot lower this likelihood.
            size = largest(move) + largest(-move) + 1e-12
            return mass * jnp.exp(move * (jnp.log1p(size) / size))

        return k + 1, lax.cond(going(error).any(), moved, lambda: mass), error

    def going(error: Array) -> Array:
        return ~(error <= TOLERANCE) & ~jnp.isinf(error)

    def self_consistency_round(_: Array, mass: Array) -> Array:
        return counts / spans.covering(w / spans.inside(mass, looped), looped)

    mass = lax.fori_loop(0, _ROUNDS, self_consistency_round, mass[:, None] * jnp.ones_like(counts))
    start = jnp.int32(0), mass, jnp.ones(w.shape[1])
    return lax.while_loop(lambda s: (s[0] < _NEWTON_STEPS) & going(s[2]).any(), step, start)[1:]
