"""The exact step alone, for a loss whose kinks all fit in one working set.

No pass over the pairs is needed, and no descent: the sum over the working set is the loss.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .batching import GOING, Solver
from .certificate import certify
from .descent import FIRST_STEP
from .main_loop import status_of, steepening
from .plan import Plan
from .problem import Penalty, apply, combine, norm
from .vertex import find_vertex
from .working_set import Kinks, with_penalty

# The first step is at most `FIRST_STEP` long, and that limit doubles whenever a step reaches it. So
# this many steps cover any distance.
_MOST_STEPS = 40


class CompleteSet(NamedTuple):
    """The loss ``gradient @ beta + sum(jump * (beta @ normal - offset)+)``, plus a constant."""

    normal: Array  # (p, kinks)
    offset: Array
    tolerance: Array
    used: Array
    gradient: Array
    jump: Array
    penalty: Penalty | None


class SetState(NamedTuple):
    status: Array
    beta: Array
    longest: Array
    steepening: Array
    steps: Array


def init(inputs: tuple[CompleteSet, Array]) -> SetState:
    start = inputs[1]
    longest = jnp.asarray(FIRST_STEP, start.dtype)
    return SetState(jnp.int32(GOING), start, longest, jnp.zeros_like(start), jnp.int32(0))


def step(plan: Plan, inputs: tuple[CompleteSet, Array], state: SetState) -> SetState:
    problem = inputs[0]
    past = combine(problem.normal, state.beta) - problem.offset
    counted = (past > 0).astype(past.dtype)
    gradient = problem.gradient + apply(problem.normal, problem.jump * counted)
    kinks = Kinks(problem.normal, problem.jump, past, counted)
    kinks = with_penalty(kinks, problem.penalty, state.beta)
    vertex = find_vertex(
        kinks, gradient + state.steepening, state.longest, problem.tolerance, plan.sequential
    )
    there = kinks._replace(past=kinks.past + combine(kinks.normal, vertex.move))
    verdict = certify(there, gradient, vertex, problem.tolerance, problem.used)
    status = status_of(verdict, verdict.minimum, state.steps < _MOST_STEPS)
    escape = jnp.where(status == GOING, state.longest / 1e3 * verdict.descent_direction, 0)
    # A step that failed short of its limit was misled by rounding, which a lower limit reduces.
    finer = jnp.where(norm(escape) > 0, 1, 0.5)
    longest = state.longest * jnp.where(vertex.reached_boundary, 2, finer)
    return SetState(
        status, state.beta + vertex.move + escape, longest, steepening(verdict), state.steps + 1
    )


def finish(inputs: tuple[CompleteSet, Array], state: SetState) -> tuple[Array, Array, Array]:
    """The point, its status, and its loss less the constant."""
    problem, beta = inputs[0], state.beta
    past = jnp.maximum(combine(problem.normal, beta) - problem.offset, 0)
    return beta, state.status, (problem.gradient * beta).sum() + (problem.jump * past).sum()


def solver(plan: Plan) -> Solver:
    """Its inputs are a `CompleteSet` and a start."""
    return Solver(init, partial(step, plan), finish)
