"""The solver: `init`, then `step` while the status is `GOING`, then `finish`.

A step descends the surrogate if the minimum is far, and then takes the exact step. Most problems
need one. Every failure is a status, so that a bad problem harms no other in its batch.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..kernels import sums
from ..kernels.indexing import divide_kernels
from ..kernels.sorted_sums import Positions
from .batching import GOING, Solver
from .box import HALF_WIDTH, Box, adapt
from .certificate import Verdict
from .descent import (
    Descent,
    Metric,
    StoppingRule,
    advance,
    begin,
    descend,
    dithered,
    newton_step,
    unfinished,
)
from .exact_step import Point, Step, TrustRegion, confirm, exact_step, propose, visit
from .plan import Plan
from .problem import Problem, norm, residuals, rows_at

# How a problem ends.
MINIMUM = 1  # proved to be a local minimum
STATIONARY = 2  # zero is in the subdifferential, but concave ties or a plateau prevent that proof
UNFINISHED = 3  # it only descended, ran out of steps, overflowed the working set, or met a NaN
HIGHER = 4  # it crossed into another basin, and ended above its start

# The next four were tuned for run time on 200 to 2,000 rows. It varies little around these values.
# The share of the working set that the trust region is sized to fill. An overflow costs a pass.
_FILL = 0.8
# In radii of the region: the exact step takes over once the descent's next step is this short.
_HANDOVER = 3.5
# The region's centre moves up to this many radii toward the minimum, which keeps the start inside.
_CENTRE_OFFSET = 0.85
# In radii: a point whose gradient is exact needs no other pass if its next step is this short.
_WITHIN_REACH = 1.2
# Shallow minima stop a short descent at about this share of Newton's step.
_DAMPING = 0.8
# Passes in one descent. One that needs more is circling, and the exact step does better.
_MOST_PASSES = 30
# A slope that the float32 simplex method is sure to see.
_VISIBLE = 1e-3


class Task(NamedTuple):
    """Where to start, and what is known there."""

    start: Array
    gradient: Array  # at the start, or zero if it is unknown
    metric: Metric
    radius: Array  # of a trust region whose kinks fit the working set, or zero if it is unknown
    check_beyond: Array  # after a move longer than this, check that the loss fell
    wants_loss: Array
    width: Array  # smooth the loss at least this much
    stop_at_step: Array  # if positive, only descend, until the next step is this short
    near: Array | float = 0.0  # if positive, a minimum is near, so begin with the exact step
    columns: Array | float = 0.0  # if positive, only so many are real, and the rest are zero


class State(NamedTuple):
    status: Array
    descent: Descent
    rule: StoppingRule
    point: Point
    moved: Array  # the point is at ``descent.trial``, where no pass has been made yet
    steepening: Array  # added to the point's gradient; see `steepening`
    radius: Array
    steps: Array
    passes: Array
    uncertified_steps: Array  # exact steps that ended at a vertex and failed the certificate
    boundary_steps: Array  # consecutive exact steps that reached their longest length
    overflows: Array
    box: Box | None  # only the swept form has one


class Outcome(NamedTuple):
    beta: Array
    status: Array
    passes: Array
    radius: Array
    inverse: Array  # the descent's estimate of the inverse Hessian
    loss: Array  # if it was wanted


def _columns(plan: Plan, task: Task) -> Array:
    """The real covariates. Only a sequential program has padding."""
    real = task.columns if plan.sequential else 0
    return jnp.where(real > 0, real, len(task.start)).astype(task.start.dtype)


def init(plan: Plan, problem: Problem, task: Task) -> State:
    start, none = task.start, jnp.int32(0)
    p, n = _columns(plan, task), problem.used.astype(start.dtype)
    if problem.frequency is not None:  # strata leave fewer pairs, and make each one heavier
        n = n * n / problem.frequency.sum()
    # Normal data have about n²/2 kinks in each unit of gap.
    guess = jnp.minimum(2 * _FILL * plan.capacity / n**2, 1) / (2 * p) ** 0.5
    radius = jnp.where(task.radius > 0, task.radius, guess)
    rule = StoppingRule(
        step=jnp.where(task.stop_at_step > 0, task.stop_at_step, _HANDOVER * radius),
        width=task.width,
        passes=jnp.where(task.stop_at_step > 0, (10 + p / 2).astype(jnp.int32), _MOST_PASSES),
    )
    # Newton's step says nothing of where a penalised minimum lies.
    gradient = task.gradient if problem.penalty is None else jnp.zeros_like(start)
    descent = begin(start, gradient, task.metric, rule)
    sweeps, places = plan.form == "swept", jnp.zeros((2, len(problem.y)), jnp.int32)
    return State(
        status=jnp.int32(GOING),
        descent=descent._replace(settled=descent.settled | (task.near > 0)),
        rule=rule,
        point=Point(
            start,
            jnp.zeros_like(problem.y),
            gradient,
            jnp.bool(False),
            0 * n if plan.sorts else None,
            Positions(places[0], places) if sweeps else None,
        ),
        moved=jnp.bool(True),
        steepening=jnp.zeros_like(start),
        radius=radius,
        steps=none,
        passes=none,
        uncertified_steps=none,
        boundary_steps=none,
        overflows=none,
        box=Box(jnp.ones_like(start), jnp.zeros_like(start)) if sweeps and len(start) > 1 else None,
    )


def step(plan: Plan, problem: Problem, task: Task, state: State) -> State:
    """Descend, sum the exact gradient where the descent ends, and take the exact step."""
    descent = descend(plan, problem, state.descent, task.metric, state.rule)
    point = lax.cond(
        state.moved, lambda: visit(plan, problem, _end(descent), False), lambda: state.point
    )
    state = state._replace(
        descent=descent, point=point, passes=state.passes + state.moved.astype(jnp.int32)
    )
    centred, region = _choose_region(plan, problem, task, state)
    reviewed = _after_exact_step(
        plan, problem, task, centred, exact_step(plan, problem, centred.point, region)
    )
    stopped = state._replace(status=jnp.int32(UNFINISHED))
    ended: State = jax.tree.map(partial(jnp.where, task.stop_at_step > 0), stopped, reviewed)
    return ended


def short_step(plan: Plan, problem: Problem, task: Task, state: State) -> State:
    """A part of `step` with one exact pass at most, so that the pass is compiled only once.

    The pass is either for the descent or for the exact step. Lanes that advance together would
    all pay for both branches, so this is for a CPU core, which takes one problem at a time.
    """
    if not plan.sorts:
        descent = descend(plan, problem, state.descent, task.metric, state.rule)
        state = state._replace(descent=descent)
    descending = unfinished(state.descent, state.rule) & plan.sorts
    stops = (task.stop_at_step > 0) & ~descending
    centred, region = _choose_region(plan, problem, task, state)

    traced_once = jax.jit(partial(propose, plan))
    shapes = jax.eval_shape(traced_once, problem, centred.point, region)
    blank = jax.tree.map(lambda v: jnp.zeros(v.shape, v.dtype), shapes)
    proposal = lax.cond(
        state.moved, lambda: blank, lambda: traced_once(problem, centred.point, region)
    )

    beta = jnp.where(descending, state.descent.trial, _end(state.descent))
    beta = jnp.where(state.moved, beta, state.point.beta + proposal.vertex.move)
    if plan.divided:
        beta = divide_kernels(beta)
    width = jnp.where(descending, state.rule.width, 0)
    point = lax.cond(
        proposal.complete | stops,
        lambda: state.point._replace(beta=beta, exact=jnp.bool(False)),
        lambda: visit(
            plan, dithered(problem, width) if plan.sorts else problem, beta, ~state.moved
        ),
    )

    def after_descent() -> State:
        descent, moved = state.descent, descending
        if plan.sorts:
            ahead = advance(problem, descent, point.gradient, task.metric, state.rule)
            near = (norm(ahead.trial - beta) < _WITHIN_REACH * state.radius) & (
                task.stop_at_step == 0
            )
            ahead = ahead._replace(settled=ahead.settled | near)
            descent = jax.tree.map(partial(jnp.where, descending), ahead, descent)
            moved &= ~near
        passes = state.passes + (~descending & ~stops).astype(jnp.int32)
        status = jnp.where(stops, UNFINISHED, state.status)
        return state._replace(
            status=status, descent=descent, point=point, moved=moved, passes=passes
        )

    return lax.cond(
        state.moved,
        after_descent,
        lambda: _after_exact_step(
            plan, problem, task, centred, confirm(plan, problem, proposal, point)
        ),
    )


def _end(descent: Descent) -> Array:
    return jnp.where(descent.settled, descent.trial, descent.bfgs.beta)


def _choose_region(
    plan: Plan, problem: Problem, task: Task, state: State
) -> tuple[State, TrustRegion]:
    """Centre a trust region on the Newton step from the point."""
    gradient = state.point.gradient + state.steepening
    point = state.point._replace(gradient=gradient, exact=norm(state.steepening) == 0)
    # After repeated failures, a smaller region gives a working set that lacks fewer kinks.
    radius = state.radius / (1 << jnp.maximum(state.uncertified_steps - 1, 0)).astype(
        state.radius.dtype
    )
    offset = newton_step(task.metric.inverse, _DAMPING * gradient, _CENTRE_OFFSET * radius)
    offset = jnp.where((state.uncertified_steps == 0) & (problem.penalty is None), offset, 0)
    # Few pairs are aligned with a step, so the working set has most kinks out to this distance.
    longest = radius * (2 * _columns(plan, task)) ** 0.5
    if state.box is not None:
        longest = radius * (1 + HALF_WIDTH * _columns(plan, task) ** 0.5)
        offset = jnp.where(state.box.stretch.max() > 1, 0, offset)
    region = TrustRegion(offset, radius, longest, state.box)
    return state._replace(point=point, radius=radius), region


def status_of(verdict: Verdict, proven: Array, can_go_on: Array) -> Array:
    """A stationary point that is not `proven` a minimum is kept, unless an edge falls from it."""
    stays = verdict.stationary & ~(can_go_on & (norm(verdict.descent_direction) > 0))
    otherwise = jnp.where(can_go_on, GOING, UNFINISHED)
    return jnp.where(proven, MINIMUM, jnp.where(stays, STATIONARY, otherwise)).astype(jnp.int32)


def steepening(verdict: Verdict) -> Array:
    """An edge may fall too gently for float32. This steepens it, so that the next step moves."""
    left = norm(verdict.remaining)
    return jnp.where(
        ~verdict.stationary & (left < _VISIBLE), _VISIBLE / left * verdict.remaining, 0
    )


def _after_exact_step(plan: Plan, problem: Problem, task: Task, state: State, taken: Step) -> State:
    """Read the verdict, and prepare the next step in case there is one."""
    point, verdict = taken.point, taken.verdict
    # A slight overflow means only that the radius was misjudged, and is no sign of ties.
    overflows = state.overflows + (4 * taken.found > 5 * plan.capacity).astype(jnp.int32)
    if state.box is not None:  # and a box that has grown overflows for that reason alone
        overflows = jnp.where(state.box.stretch.max() > 1, state.overflows, overflows)
    finite = jnp.isfinite(point.beta).all() & jnp.isfinite(point.gradient).all()
    # A box that grows has to shrink again, along each axis.
    most = 15 + 2 * _columns(plan, task) if state.box is None else 30 + 6 * _columns(plan, task)
    # Kinks that overflow three ever smaller regions are tied at one point, which the host handles.
    can_go_on = finite & (overflows < 3) & (state.steps < most)
    # Another step centres the region on the point, and so may find the concave kinks there.
    look_again = taken.overlooked & ~taken.covered & can_go_on
    verdict = verdict._replace(stationary=verdict.stationary & finite & ~look_again)
    proven = verdict.stationary & verdict.minimum & ~taken.overlooked & (taken.found > 0)

    fill = _FILL * plan.capacity / jnp.maximum(taken.found, 1).astype(state.radius.dtype)
    # Counts are noisy, so the radius changes by a bounded factor. Nearly all kinks are within 2.
    radius = jnp.minimum(state.radius * jnp.clip(fill, 1 / 16, 4), 2.0)
    boundary_steps = jnp.where(taken.reached_boundary, state.boundary_steps + 1, 0)
    # Repeatedly reaching the boundary means that the minimum is still far, so descend again.
    # A box grows instead, since a descent would unsettle the small levels that it has placed.
    far = (boundary_steps == 3) & (state.box is None)
    # Two steps can alternate for ever: one ends at an uncertified vertex, and the next runs back to
    # the boundary, both across a kink that the working set lacks. So after the first few steps,
    # reaching the boundary no longer resets the count, and the region goes on shrinking.
    cycling = (state.steps >= 3 + _columns(plan, task)) & ~far & (state.box is None)
    uncertified_steps = jnp.where(
        taken.reached_boundary,
        jnp.where(cycling, state.uncertified_steps, 0),
        state.uncertified_steps + 1,
    )
    rule = state.rule._replace(step=_HANDOVER / 10 * radius)
    gradient = point.gradient if problem.penalty is None else jnp.zeros_like(point.gradient)
    again = begin(point.beta, gradient, task.metric, rule)
    beta = point.beta + radius / 1e3 * verdict.descent_direction
    rest = again._replace(trial=beta, settled=jnp.bool(True))
    return State(
        status=status_of(verdict, proven, can_go_on),
        descent=jax.tree.map(partial(jnp.where, far), again, rest),
        rule=rule,
        point=point,
        moved=far | (norm(verdict.descent_direction) > 0) | ~point.exact,
        steepening=steepening(taken.verdict),
        radius=radius,
        steps=state.steps + 1,
        passes=state.passes + state.descent.passes + 1 + point.exact.astype(jnp.int32),
        uncertified_steps=uncertified_steps,
        boundary_steps=jnp.where(far, 0, boundary_steps),
        overflows=overflows,
        box=state.box and adapt(state.box, taken.sides, verdict.remaining, problem.X, radius),
    )


def finish(plan: Plan, problem: Problem, task: Task, state: State) -> Outcome:
    beta, inverse = state.point.beta, state.descent.bfgs.inverse
    state = state._replace(passes=state.passes + state.descent.passes)
    if not plan.computes_loss:
        return Outcome(beta, state.status, state.passes, state.radius, inverse, 0 * state.radius)
    far = norm(beta - task.start) > task.check_beyond
    passes = jnp.where(far, jnp.int32(2), task.wants_loss.astype(jnp.int32))

    def evaluate(k: Array, losses: Array) -> Array:
        e = residuals(problem, jnp.where(k == 0, beta, task.start))
        loss = sums.cost(rows_at(problem, e), plan.form, problem.used)
        return jnp.where(jnp.arange(2, dtype=jnp.int32) == k, loss, losses)

    end, start = lax.fori_loop(jnp.int32(0), passes, evaluate, jnp.zeros(2, beta.dtype))
    status = jnp.where(far & (end > start), HIGHER, state.status)
    return Outcome(beta, status, state.passes + passes, state.radius, inverse, end)


def solver(plan: Plan) -> Solver:
    """Its inputs are a `Problem` and a `Task`."""
    advance_by = short_step if plan.sequential else step
    return Solver(
        lambda inputs: init(plan, inputs[0], inputs[1]),
        lambda inputs, state: advance_by(plan, inputs[0], inputs[1], state),
        lambda inputs, state: finish(plan, inputs[0], inputs[1], state),
    )
