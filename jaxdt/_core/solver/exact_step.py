"""The exact step: gather the kinks near a point, minimise over them, and certify the result."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..kernels import sums
from ..kernels.kink_search import NearKinks, near_kinks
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
    exact: Array  # if false, the gradient is approximate and cannot certify anything


class TrustRegion(NamedTuple):
    """Where the minimum is expected."""

    offset: Array  # from the point to the centre
    radius: Array


class Proposal(NamedTuple):
    """The vertex that the simplex method reached in the working set, not yet certified."""

    near: NearKinks
    kinks: Kinks  # as they are at the starting point
    vertex: Vertex
    covered: Array  # the vertex is inside the trust region, and the working set did not overflow
    complete: Array  # the working set has every kink on the way, so the vertex needs no pass


class Step(NamedTuple):
    point: Point  # without a pass, only its `beta` is up to date
    verdict: Verdict
    covered: Array
    found: Array  # the number of kinks that cross the trust region
    reached_boundary: Array


def visit(plan: Plan, problem: Problem, beta: Array) -> Point:
    """One pass over the pairs of the unsmoothed loss."""
    e = residuals(problem, beta)
    slopes = sums.slopes(rows_at(problem, e), plan.form, problem.used)
    return Point(beta, e, gradient_of(problem, slopes), lax.full((), True))


def propose(plan: Plan, problem: Problem, at: Point, region: TrustRegion) -> Proposal:
    """Gather the kinks that cross the trust region, and descend to a vertex among them."""
    centre = rows_at(problem, at.e - combine(problem.X, region.offset))
    near = near_kinks(
        centre, problem.X, problem.group, region.radius, plan.capacity, plan.form, problem.used
    )
    kinks = with_penalty(of_pairs(problem, near, at.e), problem.penalty, at.beta)
    # Few pairs are aligned with a step, so the working set has most kinks out to this distance.
    longest = region.radius * (2 * len(at.beta)) ** 0.5
    vertex = find_vertex(kinks, at.gradient, longest, problem.tolerance)
    covered = (near.found <= plan.capacity) & (norm(vertex.move - region.offset) < region.radius)
    complete = covered & near.exhaustive & at.exact & ~vertex.reached_boundary
    return Proposal(near, kinks, vertex, covered, complete)


def confirm(problem: Problem, proposal: Proposal, end: Point) -> Step:
    """Certify the proposed vertex, which `end` is at.

    If `end` is exact, a pass there gave its gradient. Otherwise it has the gradient at the starting
    point, and the complete working set accounts for the change.
    """
    near, kinks, vertex, covered, _ = proposal
    there = with_penalty(of_pairs(problem, near, end.e), problem.penalty, end.beta)
    past = jnp.where(end.exact, there.past, kinks.past + combine(kinks.normal, vertex.move))
    kinks = kinks._replace(past=past, counted=jnp.where(end.exact, there.counted, kinks.counted))
    verdict = certify(kinks, end.gradient, vertex, problem.tolerance, problem.used)
    return Step(end, verdict, covered, near.found, vertex.reached_boundary)


def exact_step(plan: Plan, problem: Problem, at: Point, region: TrustRegion) -> Step:
    proposal = propose(plan, problem, at, region)
    return confirm(problem, proposal, visit(plan, problem, at.beta + proposal.vertex.move))
