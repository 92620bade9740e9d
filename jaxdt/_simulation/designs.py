"""The paper's simulation designs."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data.options import one_of, whole_number
from .._data.seeds import Seed, check_seed
from .._types import Floats


class _ErrorDistribution(NamedTuple):
    draw: Callable[[np.random.Generator, int], Floats]
    density: Callable[[Floats], Floats]


DISTRIBUTIONS = {
    "normal": _ErrorDistribution(lambda rng, m: rng.normal(size=m), lambda t: np.exp(-t * t / 2)),
    "logistic": _ErrorDistribution(
        lambda rng, m: rng.logistic(size=m), lambda t: np.cosh(t / 2) ** -2.0
    ),
    "extreme": _ErrorDistribution(
        lambda rng, m: -rng.gumbel(size=m), lambda t: np.exp(t - np.exp(t))
    ),
}
TRUNCATIONS = ("independent", "dependent")


class Simulated(NamedTuple):
    """The first four arguments of `fit`."""

    X: Floats
    y: Floats
    lower: Floats
    upper: Floats


def _centre(x1: Floats, x2: Floats, truncation: str) -> Floats | float:
    """The point that every window contains."""
    return x1 + x2 / 2 if truncation == "dependent" else np.ones_like(x2)


@cache
def calibrate(
    error: str,
    truncation: str,
    lost: tuple[float, float],
    beta: tuple[float, float],
    extra_sd: float,
) -> tuple[float, float]:
    """Solve for the outer ends of the uniform limits that truncate the shares in `lost`.

    `extra_sd` is the standard deviation that the covariates past the second add to the response.
    """
    from scipy.optimize import brentq

    nodes, node_weights = np.polynomial.legendre.leggauss(24)
    x1, x2 = np.repeat([0.0, 1.0], 24)[:, None], np.tile(nodes + 1, 2)[:, None]
    noise = np.linspace(-1, 1, 4001) * (25 + 6 * extra_sd)
    density = DISTRIBUTIONS[error].density(np.clip(noise, -40, 40))
    if extra_sd > 0:
        density = np.convolve(density, DISTRIBUTIONS["normal"].density(noise / extra_sd), "same")
    probability = np.outer(np.tile(node_weights, 2), density)
    probability /= probability.sum()
    centre, y = _centre(x1, x2, truncation), beta[0] * x1 + beta[1] * x2 + noise

    def end(sign: int, target: float) -> float:
        if target == 0:
            return sign * np.inf
        nearest = float(np.max(sign * centre)) + 1e-6

        def excess(outer: float) -> float:
            chance = np.clip(sign * (y - centre) / (outer - sign * centre), 0, 1)
            return float((probability * chance).sum()) - target

        if excess(nearest) < 0:
            raise ValueError(
                f"This design can lose at most {excess(nearest) + target:.1%} "
                f"{'above' if sign > 0 else 'below'}, not {target:.1%}. Ask for a smaller share."
            )
        return sign * float(brentq(excess, nearest, 1e3 / target))

    return end(-1, lost[0]), end(1, lost[1])


def check_design(
    error: str, truncation: str, lost: ArrayLike, beta: ArrayLike
) -> tuple[Floats, Floats]:
    """Validate a design, and return its coefficients and the outer ends of its limits."""
    one_of("error", error, tuple(DISTRIBUTIONS))
    one_of("truncation", truncation, TRUNCATIONS)
    shares, beta = np.asarray(lost, float), np.asarray(beta, float)
    if shares.shape not in ((), (2,)) or not ((shares >= 0) & (shares < 1)).all():
        raise ValueError(f"lost is {lost!r}. Give a share in [0, 1), or a (below, above) pair.")
    if beta.ndim != 1 or len(beta) < 2 or not np.isfinite(beta).all():
        raise ValueError(f"beta is {beta!r}. Give at least two finite coefficients.")
    below, above = np.broadcast_to(shares, 2)
    extra_sd = float(np.linalg.norm(beta[2:]))
    return beta, np.array(
        calibrate(error, truncation, (below, above), (beta[0], beta[1]), extra_sd)
    )


def simulate(
    n: int,
    *,
    error: str = "normal",
    truncation: str = "independent",
    lost: float | tuple[float, float] = 0.15,
    beta: ArrayLike = (0.0, 1.0),
    seed: Seed = 0,
) -> Simulated:
    """Simulate a doubly truncated data set from one of the paper's designs.

    The response is ``X @ beta`` plus an error. The first covariate, x1, is Bernoulli(1/2), the
    second, x2, is uniform on [0, 2], and any others are standard normal.

    Args:
        n: The number of rows that are left after truncation.
        error: The errors' distribution: "normal", "logistic", or "extreme" for the minimum extreme
            value distribution.
        truncation: "independent" for uniform limits on either side of 1, or "dependent" for uniform
            limits on either side of ``x1 + x2 / 2``.
        lost: The share of the population that falls outside each limit, or a (below, above) pair.
        beta: The true coefficients, of which there must be at least two.
        seed: An integer, a NumPy Generator or a JAX key.

    Returns:
        The named tuple ``(X, y, lower, upper)``, which holds the first four arguments of `fit`.

    Raises:
        ValueError: An argument is invalid, or the design cannot lose so large a share.

    Examples:
        >>> import jaxdt
        >>> X, y, lower, upper = jaxdt.simulate(200, truncation="dependent")
        >>> X.shape, bool(((lower <= y) & (y <= upper)).all())
        ((200, 2), True)
    """
    n = whole_number("n", n, 1)
    beta, ends = check_design(error, truncation, lost, beta)
    rng, m = np.random.default_rng(check_seed(seed)), 2 * n + 20
    parts: list[Floats] = []
    while sum(map(len, parts)) < n:
        x1, x2 = rng.integers(0, 2, m).astype(float), rng.uniform(0, 2, m)
        X = np.column_stack([x1, x2, rng.normal(size=(m, len(beta) - 2))])
        y, centre = (
            (X * beta).sum(1) + DISTRIBUTIONS[error].draw(rng, m),
            _centre(x1, x2, truncation),
        )
        lower, upper = (centre + (end - centre) * (1 - rng.random(m)) for end in ends)
        parts.append(np.column_stack([y, lower, upper, X])[(lower <= y) & (y <= upper)])
    rows = np.concatenate(parts)[:n]
    return Simulated(rows[:, 3:].copy(), *rows[:, :3].T.copy())
