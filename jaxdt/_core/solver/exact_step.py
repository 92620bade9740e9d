"""The exact step: gather the kinks near a point, minimise over them, and certify the result."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ..kernels import sorted_sums, sums
from ..kernels.kink_search import NearKinks, near_kinks
from ..kernels.sorted_sums import Positions
from ..sharding import vary_together
from .box import Box, find_vertex_in_box, searched_stretch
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
    concave_ties: Array | None  # the pairs at a concave kink, which a pass by sorting also counts
    positions: Positions | None  # from a pass in the swept form


class TrustRegion(NamedTuple):
    """Where the minimum is expected."""

    offset: Array  # from the point to the centre
    radius: Array
    longest: Array  # the longest step
    box: Box | None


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
    overlooked: Array  # a concave kink that the working set lacks may pass through the point
    found: Array  # the number of kinks that cross the trust region
    reached_boundary: Array
    sides: Array | None  # see `Vertex`


def _tie_width(problem: Problem) -> Array:
    """How near a concave kink must be for the certificate to need it.

    A kink that is merely close does not spoil a local minimum. Among very many pairs some would be
    within the tolerance by chance, so the width then shrinks, though never to the rounding error.
    """
    dtype = problem.y.dtype
    unlikely = jnp.maximum(1e-3 / problem.used.astype(dtype) ** 2, 1e3 * jnp.finfo(dtype).eps)
    return jnp.minimum(problem.tolerance, unlikely)


def visit(plan: Plan, problem: Problem, beta: Array, at_vertex: Array | bool = True) -> Point:
    """One pass over the pairs of the unsmoothed loss. A vertex is also searched for ties."""
    e = residuals(problem, beta)
    rows, ties, positions = rows_at(problem, e), None, None
    if plan.sorts:
        ops, grouped = (
            sums.operations(rows, plan.form, problem.used),
            rows._replace(group=problem.group),
        )
        slopes, _, ties, positions = sorted_sums.slopes(
            ops, grouped, jnp.where(at_vertex, _tie_width(problem), -1)
        )
    else:
        slopes = sums.slopes(rows, plan.form, problem.used)
    kept = positions if plan.sequential else None
    exact = lax.full((), True)
    return vary_together(Point(beta, e, gradient_of(problem, slopes), exact, ties, kept))


def propose(plan: Plan, problem: Problem, at: Point, region: TrustRegion) -> Proposal:
    """Gather the kinks that cross the trust region, and descend to a vertex among them."""
    offset, radius, longest, box = region
    centre = rows_at(problem, at.e - combine(problem.X, offset))._replace(group=problem.group)
    searched = None if box is None else searched_stretch(box, problem.X, problem.used)
    X = problem.X if searched is None else searched[:, None] * problem.X
    near = near_kinks(centre, X, radius, plan.capacity, plan.form, problem.used, at.positions)
    kinks = with_penalty(of_pairs(problem, near, at.e), problem.penalty, at.beta)
    if box is None or searched is None:
        vertex = find_vertex(kinks, at.gradient, longest, problem.tolerance, plan.sequential)
        distance = norm(vertex.move - offset)
    else:
        vertex = find_vertex_in_box(
            kinks, at.gradient, box, offset, radius, longest, problem.tolerance
        )
        distance = norm((vertex.move - offset) / searched)
    covered = (near.found <= plan.capacity) & (distance < radius)
    complete = covered & near.exhaustive & at.exact & ~vertex.reached_boundary
    return Proposal(near, kinks, vertex, covered, complete)


def _overlooked(plan: Plan, problem: Problem, at: Point, kinks: Kinks, wanted: Array) -> Array:
    """Whether the loss may have a concave kink at the point that is not among `kinks`.

    A convex kink that the working set lacks does no harm, since the pass gave it a valid share of
    its jump. A concave one could make the loss fall in a direction that was never tried.
    """
    width, rows = _tie_width(problem), rows_at(problem, at.e)._replace(group=problem.group)
    known = ((jnp.abs(kinks.past) <= width) & (kinks.jump < 0)).sum(dtype=width.dtype)
    if at.concave_ties is not None:
        return wanted & (at.concave_ties > known)
    return lax.cond(
        wanted,
        lambda: sums.concave_ties(rows, plan.form, problem.used, width) > known,
        lambda: wanted,
    )


def confirm(plan: Plan, problem: Problem, proposal: Proposal, end: Point) -> Step:
    """Certify the proposed vertex, which `end` is at.

    If `end` is exact, a pass there gave its gradient. Otherwise it has the gradient at the starting
    point, and the complete working set accounts for the change.
    """
    near, kinks, vertex, covered, _ = proposal
    there = with_penalty(of_pairs(problem, near, end.e), problem.penalty, end.beta)
    past = jnp.where(end.exact, there.past, kinks.past + combine(kinks.normal, vertex.move))
    kinks = kinks._replace(past=past, counted=jnp.where(end.exact, there.counted, kinks.counted))
    verdict = certify(kinks, end.gradient, vertex, problem.tolerance, problem.used)
    overlooked = _overlooked(
        plan, problem, end, kinks, verdict.stationary & ~(covered & near.exhaustive)
    )
    return Step(
        end, verdict, covered, overlooked, near.found, vertex.reached_boundary, vertex.sides
    )


def exact_step(plan: Plan, problem: Problem, at: Point, region: TrustRegion) -> Step:
    proposal = propose(plan, problem, at, region)
    return confirm(plan, problem, proposal, visit(plan, problem, at.beta + proposal.vertex.move))
