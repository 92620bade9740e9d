"""The solver: `init`, then `step` while the status is `GOING`, then `finish`.

A step descends the surrogate if the minimum is far, and then takes the exact step. Most problems
need one. Every failure is a status, so that a bad problem harms no other in its batch.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._kernels import sums
from .batching import GOING, Solver
from .certificate import Verdict
from .descent import Descent, Goal, Metric, begin, descend, newton_step
from .exact import Ball, Point, Step, exact_step, visit
from .plan import Plan, stage
from .problem import Problem, norm, residuals, rows_at

# How a problem ends.
MINIMUM = 1  # certified
STATIONARY = 2  # zero is in the subdifferential, but concave ties or a plateau leave it at that
UNFINISHED = 3  # the steps ran out, ties overflowed the list, or the numbers were not finite
HIGHER = 4  # it jumped a ridge, and ended above its start

# The next four are near the flat optimum of time, over 200 to 2,000 rows and the quasars.
# The share of the list that the ball is sized to fill. An overflow costs a pass.
_FILL = 0.8
# In radii of the ball: the exact step takes over once the descent's next step is this short.
_HANDOVER = 3.5
# The ball's centre moves up to this many radii toward the minimum, which keeps the start inside.
_AIM = 0.85
# Shallow minima stop a short descent at about this share of Newton's step.
_DAMPING = 0.8
# Passes in one descent. One that needs more is circling, and the exact step does better.
_MOST_PASSES = 30
# A slope that the float32 walk is sure to see.
_VISIBLE = 1e-3


class Task(NamedTuple):
    """Where to start, and what is known there."""

    start: Array
    gradient: Array  # or zero
    metric: Metric
    radius: Array  # of a ball that the list of kinks can hold, or zero
    suspect: Array  # after a move longer than this, check that the loss fell
    wants_loss: Array
    valley: Array  # if positive, descend a surrogate of this width, and take one step only
    hasty: Array  # if positive, stop at the first overflow of the list, since ties are likely


class State(NamedTuple):
    status: Array
    descent: Descent
    goal: Goal
    point: Point
    moved: Array  # the point is at ``descent.trial``, and has not been visited
    tilt: Array  # added to its gradient; see `tilt`
    radius: Array
    steps: Array
    passes: Array
    misses: Array  # uncertified steps that ended inside their range; an early stray resets it
    strays: Array  # steps in a row that ended at the edge of it
    overflows: Array


class Outcome(NamedTuple):
    beta: Array
    status: Array
    passes: Array
    radius: Array
    inverse: Array  # the descent's estimate of the inverse Hessian
    loss: Array  # if it was wanted


@stage
def init(plan: Plan, problem: Problem, task: Task) -> State:
    start, none = task.start, jnp.int32(0)
    p, n = len(start), problem.used.astype(start.dtype)
    if problem.mass is not None:  # strata leave fewer pairs, and make each one heavier
        n = n * n / problem.mass.sum()
    # Normal data have about n²/2 kinks in each unit of gap.
    guess = jnp.minimum(2 * _FILL * plan.capacity / n**2, 1) / (2 * p) ** 0.5
    radius = jnp.where(task.radius > 0, task.radius, guess)
    goal = Goal(  # a valley need only be told from the others, so its descent is rough and brief
        step=jnp.where(task.valley > 0, task.valley / 10, _HANDOVER * radius),
        width=task.valley,
        passes=jnp.where(task.valley > 0, jnp.int32(10 + p // 2), _MOST_PASSES),
    )
    # Newton's step says nothing of where a penalised minimum lies.
    gradient = task.gradient if problem.penalty is None else jnp.zeros_like(start)
    return State(
        status=jnp.int32(GOING),
        descent=begin(start, gradient, task.metric, goal),
        goal=goal,
        point=Point(start, jnp.zeros_like(problem.y), gradient, jnp.bool(False)),
        moved=jnp.bool(True),
        tilt=jnp.zeros_like(start),
        radius=radius,
        steps=none,
        passes=none,
        misses=none,
        strays=none,
        overflows=none,
    )


def step(plan: Plan, problem: Problem, task: Task, state: State) -> State:
    descent = descend(plan, problem, state.descent, task.metric, state.goal)
    state, ball = _take_aim(plan, problem, task, state._replace(descent=descent))
    return _review(plan, problem, task, state, exact_step(plan, problem, state.point, ball))


@stage
def _take_aim(plan: Plan, problem: Problem, task: Task, state: State) -> tuple[State, Ball]:
    """Sum the exact gradient where the descent ended, and centre a ball on its Newton step."""
    descent = state.descent
    end = jnp.where(descent.settled, descent.trial, descent.memory.beta)
    point = lax.cond(state.moved, lambda: visit(plan, problem, end), lambda: state.point)
    point = point._replace(gradient=point.gradient + state.tilt, exact=norm(state.tilt) == 0)
    # A list that keeps missing holds too much that is irrelevant.
    radius = state.radius / (1 << jnp.maximum(state.misses - 1, 0)).astype(state.radius.dtype)
    offset = newton_step(task.metric.inverse, _DAMPING * point.gradient, _AIM * radius)
    offset = jnp.where((state.misses == 0) & (problem.penalty is None), offset, 0)
    passes = state.passes + descent.passes + state.moved.astype(jnp.int32)
    return state._replace(point=point, radius=radius, passes=passes), Ball(offset, radius)


def status_of(verdict: Verdict, proven: Array, can_go_on: Array) -> Array:
    """A stationary point that is not `proven` a minimum is kept, unless an edge falls from it."""
    stays = verdict.stationary & ~(can_go_on & (norm(verdict.way_down) > 0))
    otherwise = jnp.where(can_go_on, GOING, UNFINISHED)
    return jnp.where(proven, MINIMUM, jnp.where(stays, STATIONARY, otherwise)).astype(jnp.int32)


def tilt(verdict: Verdict) -> Array:
    """An edge may fall too gently for float32. This steepens it, so that the next walk moves."""
    left = norm(verdict.left)
    return jnp.where(~verdict.stationary & (left < _VISIBLE), _VISIBLE / left * verdict.left, 0)


@stage
def _review(plan: Plan, problem: Problem, task: Task, state: State, taken: Step) -> State:
    """Read the verdict, and prepare the next step in case there is one."""
    point, verdict = taken.point, taken.verdict
    # A list that is a little too short is a misjudged radius, and no sign of ties.
    overflows = state.overflows + (4 * taken.found > 5 * plan.capacity).astype(jnp.int32)
    finite = jnp.isfinite(point.beta).all() & jnp.isfinite(point.gradient).all()
    # Ties that overflow three ever smaller balls are at one point. The limit on steps is ample.
    can_go_on = finite & (overflows < 3) & (state.steps < 15 + 2 * len(point.beta))
    can_go_on &= (task.valley == 0) & ((task.hasty == 0) | (overflows == 0))
    # Among many ties, a concave one that the list lacks could spoil the proof. So list them all.
    doubtful = verdict.degenerate & ~taken.covered
    verdict = verdict._replace(stationary=verdict.stationary & finite & ~(doubtful & can_go_on))
    proven = verdict.stationary & verdict.minimum & ~doubtful & (taken.found > 0)

    fill = _FILL * plan.capacity / jnp.maximum(taken.found, 1).astype(state.radius.dtype)
    # Counts are noisy, so the radius changes by a bounded factor. At 2 the ball holds nearly all.
    radius = jnp.minimum(state.radius * jnp.clip(fill, 1 / 16, 4), 2.0)
    strays = jnp.where(taken.strayed, state.strays + 1, 0)
    # A run of strays means that the loss is flatter than the metric says, so descend again.
    far = strays == 3
    # This late, a stray may only undo the miss before it. Counting on shrinks the ball until the
    # list holds the kink that the two jump over.
    circling = (state.steps >= 3 + len(point.beta)) & ~far
    misses = jnp.where(taken.strayed, jnp.where(circling, state.misses, 0), state.misses + 1)
    goal = state.goal._replace(step=_HANDOVER / 10 * radius)
    gradient = point.gradient if problem.penalty is None else jnp.zeros_like(point.gradient)
    again = begin(point.beta, gradient, task.metric, goal)
    beta = point.beta + radius / 1e3 * verdict.way_down
    rest = again._replace(trial=beta, settled=jnp.bool(True))
    return State(
        status=status_of(verdict, proven, can_go_on),
        descent=jax.tree.map(partial(jnp.where, far), again, rest),
        goal=goal,
        point=point,
        moved=far | (norm(verdict.way_down) > 0) | ~point.exact,
        tilt=tilt(taken.verdict),
        radius=radius,
        steps=state.steps + 1,
        passes=state.passes + 1 + point.exact.astype(jnp.int32),
        misses=misses,
        strays=jnp.where(far, 0, strays),
        overflows=overflows,
    )


@stage
def finish(plan: Plan, problem: Problem, task: Task, state: State) -> Outcome:
    beta, inverse = state.point.beta, state.descent.memory.inverse
    if not plan.judges:
        return Outcome(beta, state.status, state.passes, state.radius, inverse, 0 * state.radius)
    suspect = norm(beta - task.start) > task.suspect
    passes = jnp.where(suspect, jnp.int32(2), task.wants_loss.astype(jnp.int32))

    def evaluate(k: Array, losses: Array) -> Array:
        e = residuals(problem, jnp.where(k == 0, beta, task.start))
        loss = sums.cost(rows_at(problem, e), plan.form, problem.used)
        return jnp.where(jnp.arange(2, dtype=jnp.int32) == k, loss, losses)

    end, start = lax.fori_loop(jnp.int32(0), passes, evaluate, jnp.zeros(2, beta.dtype))
    status = jnp.where(suspect & (end > start), HIGHER, state.status)
    return Outcome(beta, status, state.passes + passes, state.radius, inverse, end)


def solver(plan: Plan) -> Solver:
    """Its inputs are a `Problem` and a `Task`."""
    return Solver(
        lambda inputs: init(plan, inputs[0], inputs[1]),
        lambda inputs, state: step(plan, inputs[0], inputs[1], state),
        lambda inputs, state: finish(plan, inputs[0], inputs[1], state),
    )
