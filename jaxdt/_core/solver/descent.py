"""Descend the smoothed surrogate with optax, until the exact step is within reach."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from ..kernels import sums
from .plan import Plan
from .problem import Penalty, Problem, apply, gradient_of, norm, product, residuals, rows_at

# The longest first step, in residual scales: beyond it the curvature has changed. Later steps may
# double.
FIRST_STEP = 0.7
# A step's error is about this share of its length, so finer detail of the loss is noise.
_WIDTH_PER_STEP = 0.3
# Below this, float32 residuals cannot resolve a ramp.
_NARROWEST = 1e-6
# Enough for the penalised step to settle at the worst conditioning that a `Metric` may have.
_PROXIMAL_STEPS = 60


class Metric(NamedTuple):
    """A positive definite guess at the Hessian."""

    hessian: Array
    inverse: Array


class BfgsState(NamedTuple):
    """The last point accepted, and what BFGS has learnt on the way there."""

    beta: Array
    gradient: Array
    inverse: Array


class Descent(NamedTuple):
    bfgs: BfgsState
    longest: Array  # the trust region's radius
    trial: Array  # the best guess at the minimum, not yet evaluated
    settled: Array
    passes: Array


class StoppingRule(NamedTuple):
    step: Array  # settle once the next step is this short
    width: Array  # smooth at least this much
    passes: Array  # and give up after this many passes


def newton_step(inverse: Array, gradient: Array, longest: Array | float) -> Array:
    step = -apply(inverse, gradient)
    return step * (longest / jnp.maximum(norm(step), longest))


def begin(beta: Array, gradient: Array, metric: Metric, rule: StoppingRule) -> Descent:
    """A known `gradient` gives the first step without a pass. Zero means that it is unknown."""
    step = newton_step(metric.inverse, gradient, FIRST_STEP)
    return Descent(
        BfgsState(beta, gradient, metric.inverse),
        longest=jnp.asarray(FIRST_STEP, beta.dtype),
        trial=beta + step,
        settled=(norm(step) > 0) & (norm(step) <= rule.step),
        passes=jnp.int32(0),
    )


def bfgs_update(inverse: Any, move: Any, change: Any, rise: Any) -> Any:
    """The inverse Hessian after a `move` that changed the gradient; `rise` is their dot product.

    The arrays may be JAX's or NumPy's, so the host's fallback shares this.
    """
    scaled = apply(inverse, change)
    half = (move * (1 + (scaled * change).sum() / rise) / 2 - scaled) / rise
    return inverse + half[:, None] * move[None, :] + move[:, None] * half[None, :]


def scale_by_bfgs(inverse: Array) -> optax.GradientTransformation:
    """Precondition by the BFGS estimate of the inverse Hessian, starting from `inverse`.

    `optax.scale_by_lbfgs` needs upward curvature and takes seconds longer to compile. Here a step
    along which the slope barely rose is damped as Powell does, so that the next is twice as long.
    """

    def init(params: Any) -> Any:
        return BfgsState(params, jnp.zeros_like(params), inverse)

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        move, change = params - state.beta, updates - state.gradient
        fall, rise = -(state.gradient * move).sum(), (change * move).sum()
        learns = fall > 0
        change -= jnp.where(rise < fall / 3, (1 / 3 - rise / fall), 0) * state.gradient
        rise = jnp.maximum(rise, fall / 3)
        learnt = bfgs_update(state.inverse, move, change, rise)
        bfgs = BfgsState(params, updates, jnp.where(learns, learnt, state.inverse))
        return apply(bfgs.inverse, updates), bfgs

    return optax.GradientTransformation(init, update)


def _clip(penalty: Penalty | None, beta: Array) -> Array:
    if penalty is None:
        return beta
    theta = apply(penalty.axes, beta)
    return beta + apply(penalty.inverse, jnp.clip(theta, penalty.low, penalty.high) - theta)


def _with_penalty(penalty: Penalty | None, metric: Metric, beta: Array, gradient: Array) -> Array:
    """The gradient whose Newton step is the penalised Newton step, found by FISTA."""
    if penalty is None:
        return gradient
    hessian = product(penalty.inverse.T, product(metric.hessian, penalty.inverse))
    steepest = jnp.abs(hessian).sum(1)
    rate = 1 / jnp.where(steepest > 0, steepest, 1)  # a padding column has no curvature
    theta, slope = apply(penalty.axes, beta), apply(penalty.inverse.T, gradient)

    def shrink(k: Array, points: tuple[Array, Array]) -> tuple[Array, Array]:
        now, before = points
        ahead = now + k / (k + 3) * (now - before)
        off = ahead - rate * (slope + apply(hessian, ahead - theta)) - penalty.zero
        off -= jnp.clip(off, -rate * penalty.strength, rate * penalty.strength)
        return jnp.clip(penalty.zero + off, penalty.low, penalty.high), now

    best, _ = lax.fori_loop(0, _PROXIMAL_STEPS, shrink, (theta, theta))
    return apply(penalty.axes.T, apply(hessian, theta - best))


def unfinished(at: Descent, rule: StoppingRule) -> Array:
    return ~at.settled & (at.passes < rule.passes)


def dithered(problem: Problem, width: Array) -> Problem:
    """The surrogate for the sorting forms, which cannot round each kink.

    Moving each response by a fixed, evenly spread share of `width` scatters the kinks that
    coincide. Among so many pairs, that smooths the loss as rounding them would.
    """
    share = jnp.arange(len(problem.y), dtype=problem.y.dtype) * (5**0.5 - 1) / 2
    return problem._replace(y=problem.y + 1.5 * width * (share - jnp.round(share)))


def advance(
    problem: Problem, at: Descent, gradient: Array, metric: Metric, rule: StoppingRule
) -> Descent:
    """One step of BFGS in a trust region, given the gradient at ``at.trial``.

    The last step's change in the loss is judged from the slopes at its two ends, since a second
    pass for the value would double the cost and float32 would blur it.
    """
    move = at.trial - at.bfgs.beta
    length = norm(move)
    gradient = _with_penalty(problem.penalty, metric, at.trial, gradient)

    longest = jnp.where(length > 0, jnp.maximum(2 * length, at.longest / 2), at.longest)
    optimiser = optax.chain(
        scale_by_bfgs(metric.inverse), optax.clip_by_global_norm(longest), optax.scale(-1.0)
    )
    state: Any = optimiser.init(at.trial)
    step, state = optimiser.update(gradient, (at.bfgs, *state[1:]), at.trial)
    ahead = _clip(problem.penalty, jnp.asarray(optax.apply_updates(at.trial, step)))

    # A step that ends steeper than it began has climbed. Go back to where the slope was zero.
    before, after = (at.bfgs.gradient * move).sum(), (gradient * move).sum()
    share = jnp.clip(before / (before - after), 0.1, 0.5)
    back = at.bfgs, share * length, at.bfgs.beta + share * move
    climbed = (before < 0) & (before + after > 0)
    bfgs, longest, trial = jax.tree.map(
        partial(jnp.where, climbed), back, (state[0], longest, ahead)
    )
    unsettled = norm(trial - bfgs.beta) > rule.step  # false at NaN, which must not loop
    return Descent(bfgs, longest, trial, ~unsettled, at.passes + 1)


def descend(
    plan: Plan, problem: Problem, start: Descent, metric: Metric, rule: StoppingRule
) -> Descent:
    """Descend from ``start.trial`` until the rule says to stop. A step is one pass."""

    def step(at: Descent) -> Descent:
        if plan.sorts:
            rows = rows_at(problem, residuals(dithered(problem, rule.width), at.trial))
            slopes = sums.slopes(rows, plan.form, problem.used)
        else:
            length = norm(at.trial - at.bfgs.beta)
            width = jnp.maximum(_WIDTH_PER_STEP * length, rule.width + _NARROWEST)
            rows = rows_at(problem, residuals(problem, at.trial))
            slopes = sums.smooth_slopes(rows, plan.form, problem.used, width)
        return advance(problem, at, gradient_of(problem, slopes), metric, rule)

    return lax.while_loop(lambda at: unfinished(at, rule), step, start)
