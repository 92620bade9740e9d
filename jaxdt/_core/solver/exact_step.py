"""The exact step: list the kinks near the point, walk to a vertex among them, and certify it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..kernels import sums
from ..kernels.kink_search import Near, near_kinks
from .certificate import Verdict, certify
from .plan import Plan
from .problem import Problem, combine, gradient_of, norm, residuals, rows_at
from .vertex import Vertex, find_vertex
from .working_set import Kinks, of_pairs, with_penalty


class Point(NamedTuple):
    """Coefficients, with the very residuals at which the gradient was summed."""

    beta: Array
    e: Array
    gradient: Array
    exact: Array  # if not, the gradient can only steer


class TrustRegion(NamedTuple):
    """Where the minimum is expected."""

    offset: Array  # from the point to the centre
    radius: Array


class Proposal(NamedTuple):
    """The vertex that a walk among the listed kinks reached, which is not yet certified."""

    near: Near
    kinks: Kinks  # as they are at the start of the walk
    vertex: Vertex
    covered: Array  # the vertex is inside the ball, and the list did not overflow
    complete: Array  # the list has every kink on the way, so no pass is needed at the vertex


class Step(NamedTuple):
    point: Point  # without a pass, only its `beta` is up to date
    verdict: Verdict
    covered: Array
    found: Array  # kinks in the ball
    strayed: Array


def visit(plan: Plan, problem: Problem, beta: Array) -> Point:
    """One pass over the pairs of the unsmoothed loss."""
    e = residuals(problem, beta)
    slopes = sums.slopes(rows_at(problem, e), plan.form, problem.used)
    return Point(beta, e, gradient_of(problem, slopes), lax.full((), True))


def propose(plan: Plan, problem: Problem, at: Point, ball: TrustRegion) -> Proposal:
    """List the kinks that cut the ball, and walk down from the point to a vertex among them."""
    centre = rows_at(problem, at.e - combine(problem.X, ball.offset))
    near = near_kinks(
        centre, problem.X, problem.group, ball.radius, plan.capacity, plan.form, problem.used
    )
    kinks = with_penalty(of_pairs(problem, near, at.e), problem.penalty, at.beta)
    # Most kinks within this range are listed, since few pairs close as fast as they might.
    furthest = ball.radius * (2 * len(at.beta)) ** 0.5
    vertex = find_vertex(kinks, at.gradient, furthest, problem.tolerance)
    covered = (near.found <= plan.capacity) & (norm(vertex.move - ball.offset) < ball.radius)
    complete = covered & near.thorough & at.exact & ~vertex.strayed
    return Proposal(near, kinks, vertex, covered, complete)


def confirm(problem: Problem, proposal: Proposal, end: Point) -> Step:
    """Certify the proposed vertex, which `end` is at.

    If `end` is exact, a pass there gave its gradient. Otherwise it has the gradient from the start
    of the walk, and the complete list accounts for the change.
    """
    near, kinks, vertex, covered, _ = proposal
    there = with_penalty(of_pairs(problem, near, end.e), problem.penalty, end.beta)
    past = jnp.where(end.exact, there.past, kinks.past + combine(kinks.normal, vertex.move))
    kinks = kinks._replace(past=past, counted=jnp.where(end.exact, there.counted, kinks.counted))
    verdict = certify(kinks, end.gradient, vertex, problem.tolerance, problem.used)
    return Step(end, verdict, covered, near.found, vertex.strayed)


def exact_step(plan: Plan, problem: Problem, at: Point, ball: TrustRegion) -> Step:
    proposal = propose(plan, problem, at, ball)
    return confirm(problem, proposal, visit(plan, problem, at.beta + proposal.vertex.move))
