"""The solver as one pure function, and the weights of its replicates."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from .arguments import Arguments, default_promotion, prepare
from .kernels.sums import CROSSOVER, choose_form
from .solver import batching, main_loop
from .solver.custom_optimizer import run_optimizer
from .solver.descent import Metric
from .solver.plan import CPU_WIDTHS, WIDTHS, Plan, capacity_for
from .solver.problem import TYPICAL_CURVATURE, Problem, apply
from .solver.whitening import Whitened, whiten


class Solution(NamedTuple):
    """What `solve` found. Under `jax.vmap` each field gains the batch's axis.

    Attributes:
        params: The coefficients, of shape (p,). They are NaN for input that `fit` would refuse.
        certified: Whether `params` is proved to be a local minimum.
        passes: How many passes the solver made over the pairs.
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


@jax.jit
def _minimise(problem: Problem, start: Array, gradient: Array) -> main_loop.Outcome:
    curvature = TYPICAL_CURVATURE * problem.used.astype(start.dtype) ** 2
    eye, zero = jnp.eye(len(start), dtype=start.dtype), jnp.zeros((), start.dtype)
    metric = Metric(eye * curvature, eye / curvature)
    task = main_loop.Task(start, gradient, metric, zero, zero + jnp.inf, zero, zero, zero)
    solver = main_loop.solver(_plan(problem)).map(jax.jit)

    def in_a_pool(lanes: batching.Lanes) -> batching.Tree:
        def run(widths: tuple[int, ...], inputs: batching.Tree) -> batching.Tree:
            return batching.pooled(solver, lanes._replace(inputs=inputs), widths)[0]

        with default_promotion():
            cpu, default = partial(run, CPU_WIDTHS), partial(run, WIDTHS)
            return lax.platform_dependent(lanes.inputs, cpu=cpu, default=default)

    found: main_loop.Outcome = batching.batched_by(solver, in_a_pool)((problem, task), None)
    return found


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
    """Descend `loss` from `start` to an exact local minimum. This is the solver that `fit` drives.

    It works under `jax.jit` and `jax.vmap`, over any argument, and follows their dtype.

    Args:
        start: Coefficients of shape (p,). The loss is not convex, so start near the answer.
        X, y, lower, upper, perturbation: As for `loss`.
        optimizer: An optax transformation to descend the surrogate, in place of our BFGS. It sees
            whitened coefficients and a curvature near one. The exact step finishes its work.

    Returns:
        A `Solution`. Traced code cannot raise, so always read its `certified`, which is true only
        of a local minimum. Input that `fit` would refuse gives NaN `params`.

    Raises:
        ValueError: If the shapes do not agree, if there are no more rows than columns, or if the
            dtype is too coarse for so many rows.
        TypeError: If `optimizer` is not an optax transformation.

    Example:
        >>> import jaxdt
        >>> found = jaxdt.solve([0.0], [0, 1, 2, 3], [0, 1, 3, 3])
        >>> round(float(found.params[0]), 4), bool(found.certified)
        (1.0, True)
    """
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise TypeError(f"optimizer is {optimizer!r}. Give one from optax, as in optax.adam(0.05).")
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
        found = _minimise(problem, jnp.where(valid, beta, jnp.nan), gradient)
        params = jnp.where(valid, origin + apply(basis, found.beta), jnp.nan)
        certified = (found.status == main_loop.MINIMUM) & jnp.isfinite(params).all()
        return Solution(params, certified, passes + found.passes)


def perturbations(key: Array, shape: int | Sequence[int], dtype: DTypeLike = float) -> Array:
    """Weights for replicates, from Gamma(shape 0.25, rate 0.5): mean 1/2 and variance 1.

    Args:
        key: A JAX random key.
        shape: Usually (replicates, rows).
        dtype: A floating-point type. The default is JAX's own.

    Returns:
        Independent weights of that shape. Each row is one replicate's `perturbation`.

    Example:
        >>> import jax, jaxdt
        >>> jaxdt.perturbations(jax.random.key(0), (500, 40)).shape
        (500, 40)
    """
    return 2 * jax.random.gamma(key, 0.25, (shape,) if isinstance(shape, int) else shape, dtype)
