"""The solver as one pure function, and the weights of its replicates."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, NoReturn, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from .arguments import Arguments, default_promotion, prepare
from .kernels.sums import CROSSOVER, choose_form
from .objective.follow import require_optimizer
from .sharding import on_any_mesh, vary_together
from .solver import batching, main_loop
from .solver.custom_optimizer import run_optimizer
from .solver.descent import Metric
from .solver.plan import CPU_WIDTH, Plan, accelerator_width, capacity_for
from .solver.problem import TYPICAL_CURVATURE, Problem, apply
from .solver.whitening import Whitened, whiten

T = TypeVar("T")


class Solution(NamedTuple):
    """The result of `solve`, as a named tuple. Under `jax.vmap`, each field gains a batch axis.

    Attributes:
        params: The coefficients, of shape (p,). They are NaN for input that `fit` would refuse.
        certified: Whether `params` is proved to be a local minimum.
        passes: The number of times that the solver visited all the pairs of rows.
    """

    params: Array
    certified: Array
    passes: Array


def _plan(problem: Problem) -> Plan:
    p, size = problem.X.shape
    return Plan(choose_form(size), capacity_for(size, p))


@jax.jit
def _whiten(given: Arguments, start: Array) -> Whitened:
    trend = jnp.dot(given.X, start, precision="highest")
    return whiten(
        given.X, given.residuals(), given.upper_margin, given.lower_margin, given.w, trend
    )


@jax.custom_jvp
def _not_differentiable(values: T) -> T:
    return values


@_not_differentiable.defjvp
def _refuse_derivative(*_: object) -> NoReturn:
    raise TypeError(
        "jaxdt.solve cannot be differentiated: its minimum is a vertex of a piecewise linear loss, "
        "which jumps from one vertex to the next. Differentiate jaxdt.smooth_loss at the solution "
        "instead, as the docs' page for JAX users shows. To treat the solution as a constant, pass "
        "the arguments of solve through jax.lax.stop_gradient."
    )


def _in_a_pool(
    solver: batching.Solver, plan: Plan, size: int, lanes: batching.Lanes
) -> batching.Tree:
    """The rule for `vmap`, which may be traced after `solve` has returned."""
    cpu = partial(batching.pooled, solver, lanes, CPU_WIDTH)
    default = partial(batching.pooled, solver, lanes, accelerator_width(size, not plan.sorts))
    with default_promotion():
        return lax.platform_dependent(cpu=cpu, default=default)


@jax.jit
def _minimise(problem: Problem, start: Array, gradient: Array) -> tuple[Array, Array, Array]:
    """The point where the solver ends, its status, and the number of passes."""
    curvature = TYPICAL_CURVATURE * problem.used.astype(start.dtype) ** 2
    eye, zero = jnp.eye(len(start), dtype=start.dtype), jnp.zeros((), start.dtype)
    metric = Metric(eye * curvature, eye / curvature)
    task = main_loop.Task(start, gradient, metric, zero, zero + jnp.inf, zero, zero, zero)
    plan = _plan(problem)

    def finish(_: batching.Tree, state: main_loop.State) -> tuple[Array, Array, Array]:
        return state.point.beta, state.status, state.passes + state.descent.passes

    solver = replace(main_loop.solver(plan), finish=finish).map(jax.jit)
    rule = partial(_in_a_pool, solver, plan, len(problem.y))
    return batching.batched_by(solver, rule)(vary_together((problem, task)), None)


@on_any_mesh
def solve(
    start: ArrayLike,
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    perturbation: ArrayLike | None = None,
    *,
    optimizer: optax.GradientTransformation | None = None,
) -> Solution:
    """Find an exact local minimum of `loss`, by descent from `start`.

    This is the general solver of `fit`, as a pure function. It works under `jax.jit`, and under
    `jax.vmap` over any array argument. It follows the dtype of its arguments.

    Args:
        start: The initial coefficients, of shape (p,). The loss is not convex, so start near the
            answer.
        X, y, lower, upper, perturbation: As for `loss`.
        optimizer: An optax transformation that minimises a smoothed loss first, in place of the
            default BFGS. It works on whitened coefficients, for which the curvature is near one.
            The solver then continues from its answer to an exact minimum.

    Returns:
        The coefficients, and whether they are certified as a local minimum. Traced code cannot
        raise an error, so always check ``certified``. Input that `fit` would refuse gives NaN.

    Raises:
        ValueError: The shapes do not agree, there are no more rows than columns, or the dtype is
            too coarse for so many rows.
        TypeError: `optimizer` is not an optax transformation, or JAX tried to differentiate this
            function. Differentiate `smooth_loss` instead.

    Examples:
        >>> import jaxdt
        >>> found = jaxdt.solve([0.0], [0, 1, 2, 3], [0, 1, 3, 3])
        >>> round(float(found.params[0]), 4), bool(found.certified)
        (1.0, True)
    """
    require_optimizer(optimizer)
    with default_promotion():
        given, origin = prepare(start, X, y, lower, upper, perturbation, "start")
        (n, p), dtype = given.X.shape, origin.dtype
        if not 0 < p < n:
            raise ValueError(
                f"X has shape {(n, p)}. It needs a column, and more rows than columns."
            )
        if dtype != jnp.float64 and (n > CROSSOVER or dtype != jnp.float32):
            raise ValueError(
                f"{dtype} is too coarse to certify a minimum of {n:,} rows. Pass float64 arrays, "
                "with jax.enable_x64 on."
            )
        problem, basis, valid = _whiten(given, origin)
        beta, gradient, passes = jnp.zeros_like(origin), jnp.zeros_like(origin), jnp.int32(0)
        if optimizer is not None:
            beta, _, gradient, passes = run_optimizer(_plan(problem), problem, optimizer)
        inputs = _not_differentiable((problem, jnp.where(valid, beta, jnp.nan), gradient))
        beta, status, more = _minimise(*inputs)
        params = jnp.where(valid, origin + apply(basis, beta), jnp.nan)
        certified = (status == main_loop.MINIMUM) & jnp.isfinite(params).all()
        return Solution(params, certified, passes + more)


def perturbations(key: Array, shape: int | Sequence[int], dtype: DTypeLike = float) -> Array:
    """Draw the random weights of replicates, for `loss` and `solve`.

    They follow the gamma distribution with shape 0.25 and rate 0.5, so their mean is 1/2 and their
    variance is 1.

    Args:
        key: A JAX random key.
        shape: The shape of the result, which is usually (replicates, n).
        dtype: A floating-point type. The default is JAX's own.

    Returns:
        Independent weights of that shape. Each row is one replicate's ``perturbation``.

    Examples:
        >>> import jax, jaxdt
        >>> jaxdt.perturbations(jax.random.key(0), (500, 40)).shape
        (500, 40)
    """
    return 2 * jax.random.gamma(key, 0.25, (shape,) if isinstance(shape, int) else shape, dtype)
