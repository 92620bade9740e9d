"""The exact step: list the kinks near the point, walk to a vertex among them, and certify it."""

from typing import NamedTuple

from jax import Array, lax

from .._kernels import sums
from .._kernels.near import Near, near_kinks
from .certificate import Verdict, certify
from .kinks import Kinks, of_pairs, with_penalty
from .plan import Plan, stage
from .problem import Problem, combine, gradient_of, norm, residuals, rows_at
from .vertex import Vertex, find_vertex


class Point(NamedTuple):
    """Coefficients, with the very residuals at which the gradient was summed."""

    beta: Array
    e: Array
    gradient: Array
    exact: Array  # if not, the gradient can only steer


class Ball(NamedTuple):
    """Where the minimum is expected."""

    offset: Array  # from the point to the centre
    radius: Array


class Step(NamedTuple):
    point: Point  # without a pass, only its `beta` is up to date
    verdict: Verdict
    covered: Array  # the vertex is inside the ball, and the list did not overflow
    found: Array  # kinks in the ball
    strayed: Array


def visit(plan: Plan, problem: Problem, beta: Array) -> Point:
    """One pass over the pairs of the unsmoothed loss."""
    e = residuals(problem, beta)
    slopes = sums.slopes(rows_at(problem, e), plan.form, problem.used)
    return Point(beta, e, gradient_of(problem, slopes), lax.full((), True))


@stage
def _list(plan: Plan, problem: Problem, at: Point, ball: Ball) -> tuple[Near, Kinks]:
    centre = rows_at(problem, at.e - combine(problem.X, ball.offset))
    near = near_kinks(
        centre, problem.X, problem.group, ball.radius, plan.capacity, plan.form, problem.used
    )
    return near, with_penalty(of_pairs(problem, near, at.e), problem.penalty, at.beta)


@stage
def _walk(plan: Plan, kinks: Kinks, at: Point, ball: Ball, tolerance: Array) -> Vertex:
    # Most kinks within this range are listed, since few pairs close as fast as they might.
    furthest = ball.radius * (2 * len(at.beta)) ** 0.5
    return find_vertex(kinks, at.gradient, furthest, tolerance)


@stage
def _arrive(
    plan: Plan, problem: Problem, at: Point, ball: Ball, near: Near, kinks: Kinks, vertex: Vertex
) -> tuple[Point, tuple[Array, Array], Array]:
    """The vertex, the kinks' `past` and `counted` there, and whether the list covers it.

    If the list has every kink on the way, the gradient at the start and those kinks give the
    gradient at the vertex. Otherwise another pass does.
    """
    beta = at.beta + vertex.move

    def by_list() -> tuple[Point, tuple[Array, Array]]:
        past = kinks.past + combine(kinks.normal, vertex.move)
        return at._replace(beta=beta, exact=lax.full((), False)), (past, kinks.counted)

    def by_pass() -> tuple[Point, tuple[Array, Array]]:
        end = visit(plan, problem, beta)
        there = with_penalty(of_pairs(problem, near, end.e), problem.penalty, beta)
        return end, (there.past, there.counted)

    covered = (near.found <= plan.capacity) & (norm(vertex.move - ball.offset) < ball.radius)
    if near.thorough is False:
        return *by_pass(), covered
    end, sides = lax.cond(covered & near.thorough & at.exact & ~vertex.strayed, by_list, by_pass)
    return end, sides, covered


@stage
def _judge(plan: Plan, problem: Problem, kinks: Kinks, end: Point, vertex: Vertex) -> Verdict:
    return certify(kinks, end.gradient, vertex, problem.tolerance, problem.used)


def exact_step(plan: Plan, problem: Problem, at: Point, ball: Ball) -> Step:
    near, kinks = _list(plan, problem, at, ball)
    vertex = _walk(plan, kinks, at, ball, problem.tolerance)
    end, (past, counted), covered = _arrive(plan, problem, at, ball, near, kinks, vertex)
    verdict = _judge(plan, problem, kinks._replace(past=past, counted=counted), end, vertex)
    return Step(end, verdict, covered, near.found, vertex.strayed)
