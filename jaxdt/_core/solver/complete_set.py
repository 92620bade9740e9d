"""The exact step alone, for a loss whose every kink is in one short list.

No pass over the pairs is needed, and no descent: the sum over the list is the loss.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .batching import GOING, Solver
from .certificate import certify
from .descent import FIRST_STEP
from .main_loop import status_of, tilt
from .problem import Penalty, apply, combine, norm
from .vertex import find_vertex
from .working_set import Kinks, with_penalty

# Walks, each up to `FIRST_STEP` long or twice the last if that strayed. Ample for any distance.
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


class State(NamedTuple):
    status: Array
    beta: Array
    furthest: Array
    tilt: Array
    steps: Array


def init(inputs: tuple[CompleteSet, Array]) -> State:
    start = inputs[1]
    furthest = jnp.asarray(FIRST_STEP, start.dtype)
    return State(jnp.int32(GOING), start, furthest, jnp.zeros_like(start), jnp.int32(0))


def step(inputs: tuple[CompleteSet, Array], state: State) -> State:
    problem = inputs[0]
    past = combine(problem.normal, state.beta) - problem.offset
    counted = (past > 0).astype(past.dtype)
    gradient = problem.gradient + apply(problem.normal, problem.jump * counted)
    kinks = Kinks(problem.normal, problem.jump, past, counted)
    kinks = with_penalty(kinks, problem.penalty, state.beta)
    vertex = find_vertex(kinks, gradient + state.tilt, state.furthest, problem.tolerance)
    there = kinks._replace(past=kinks.past + combine(kinks.normal, vertex.move))
    verdict = certify(there, gradient, vertex, problem.tolerance, problem.used)
    status = status_of(verdict, verdict.minimum, state.steps < _MOST_STEPS)
    escape = jnp.where(status == GOING, state.furthest / 1e3 * verdict.way_down, 0)
    # A walk that failed inside its range was misled by rounding, and a shorter one sees finer.
    finer = jnp.where(norm(escape) > 0, 1, 0.5)
    furthest = state.furthest * jnp.where(vertex.strayed, 2, finer)
    return State(
        status, state.beta + vertex.move + escape, furthest, tilt(verdict), state.steps + 1
    )


def finish(inputs: tuple[CompleteSet, Array], state: State) -> tuple[Array, Array, Array]:
    """The point, its status, and its loss less the constant."""
    problem, beta = inputs[0], state.beta
    past = jnp.maximum(combine(problem.normal, beta) - problem.offset, 0)
    return beta, state.status, (problem.gradient * beta).sum() + (problem.jump * past).sum()


SOLVER = Solver(init, step, finish)
