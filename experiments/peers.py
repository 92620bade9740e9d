"""The peers that jaxdt races: one Nelder–Mead search a replicate, as the paper does it."""

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Floats = NDArray[np.float64]


class PairTable:
    """Every unordered pair's differences and caps."""

    def __init__(self, X: Floats, y: Floats, lower: Floats, upper: Floats) -> None:
        self.a, self.b = a, b = np.tril_indices(len(y), -1)
        self.dx, self.dy = X[a] - X[b], y[a] - y[b]
        self.ceiling = np.minimum(upper[b] - y[b], y[a] - lower[a])
        self.floor = np.maximum(y[a] - upper[a], lower[b] - y[b])

    def weights(self, w: Floats) -> Floats:
        return w[self.a] + w[self.b]

    def loss(self, beta: Floats, weights: Floats) -> float:
        return float(np.abs((self.dy - self.dx @ beta).clip(self.floor, self.ceiling)) @ weights)


def scipy_simplex(start: Floats, table: PairTable, W: Floats) -> Floats:
    return np.array([minimize(table.loss, start, table.weights(w), "Nelder-Mead").x for w in W])


@numba.njit(fastmath=True, cache=True)
def _objective(beta: Floats, columns: Floats, w: Floats) -> float:
    """`columns` holds y, its upper and lower margins, and then the covariates."""
    e, up, down = columns[0].copy(), columns[1], columns[2]
    for k, coefficient in enumerate(beta):
        e -= coefficient * columns[3 + k]
    total = 0.0
    for a in range(1, len(e)):
        part = 0.0
        height, rise, fall, own = e[a], up[a], down[a], w[a]
        for b in range(a):  # free of branches, so that it is vectorised
            ceiling, floor = min(up[b], fall), -min(rise, down[b])
            part += abs(min(max(height - e[b], floor), ceiling)) * (own + w[b])
        total += part
    return total


@numba.njit(fastmath=True, cache=True)
def _nelder_mead(start: Floats, columns: Floats, w: Floats) -> Floats:
    p = len(start)
    corners, values = np.empty((p + 1, p)), np.empty(p + 1)
    for k in range(p + 1):
        corners[k] = start + 0.1 * (np.arange(p) == k)
        values[k] = _objective(corners[k], columns, w)
    for _ in range(400 * p):
        best, worst = values.argmin(), values.argmax()
        if np.abs(corners - corners[best]).max() < 1e-4:
            break
        middle = (corners.sum(0) - corners[worst]) / p
        away = middle - corners[worst]
        stretch, value = 1.0, _objective(middle + away, columns, w)
        beats = (value < values).sum()
        if beats == p + 1 or beats <= 1:
            other = 2.0 if beats == p + 1 else 0.5 if beats else -0.5
            tried = _objective(middle + other * away, columns, w)
            if tried < min(value, values[worst]):
                stretch, value = other, tried
            elif beats <= 1:
                corners = (corners + corners[best]) / 2
                for k in range(p + 1):
                    if k != best:
                        values[k] = _objective(corners[k], columns, w)
                continue
        corners[worst], values[worst] = middle + stretch * away, value
    return corners[values.argmin()]


@numba.njit(parallel=True, cache=True)
def _each(start: Floats, columns: Floats, W: Floats) -> Floats:
    ends = np.zeros((W.shape[0], start.size))
    for k in numba.prange(W.shape[0]):
        ends[k] = _nelder_mead(start, columns, W[k])
    return ends


def numba_simplex(
    start: Floats, X: Floats, y: Floats, lower: Floats, upper: Floats, W: Floats
) -> Floats:
    """Compiled, vectorised and threaded. It stops when the simplex is 1e-4 wide."""
    columns = np.ascontiguousarray(np.vstack([y, upper - y, y - lower, X.T]).clip(max=1e300))
    return _each(start.copy(), columns, W)
