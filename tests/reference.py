"""Slow, direct versions of the paper's formulas. Nothing here calls the code under test."""

import itertools

import numpy as np
from scipy import optimize, sparse


def gamma(count, n, seed=0):
    return np.random.default_rng(seed).gamma(0.25, 2.0, (count, n))


def sample(n, p, seed, grain=None):
    """Truncated data with a 0/1 first covariate. With a `grain`, everything is a whole number."""
    rng = np.random.default_rng(seed)
    m = 5 * n + 50
    X = np.column_stack([rng.integers(0, 2, m), rng.normal(size=(m, p))])[:, :p]
    X = rng.normal(size=(m, 1)) if p == 1 else X
    y = 0.6 * X[:, -1] + rng.normal(size=m)
    lower, upper = rng.uniform(-4, 0, m), rng.uniform(0, 4, m)
    if grain:
        X, y, lower, upper = np.round(X), *np.round(grain * np.array([y, lower, upper]))
    seen = np.flatnonzero((lower <= y) & (y <= upper))[:n]
    return X[seen], y[seen], lower[seen], upper[seen]


def matrices(beta, X, y, lower, upper):
    e = y - np.reshape(X, (len(y), -1)) @ np.atleast_1d(beta)
    cap = np.minimum((upper - y)[None, :], (y - lower)[:, None])
    return e[:, None] - e[None, :], -cap.T, cap


def pair_weights(w):
    return 1.0 if w is None else w if np.ndim(w) == 2 else w[:, None] + w[None, :]


def loss(beta, X, y, lower, upper, w=None):
    """Equation 3.4, or 3.7 given a vector `w`. A matrix `w` weights each pair."""
    return np.sum(pair_weights(w) * np.abs(np.clip(*matrices(beta, X, y, lower, upper))))


def score(beta, X, y, lower, upper, w=None):
    d, low, high = matrices(beta, X, y, lower, upper)
    signs = pair_weights(w) * np.sign(d) * ((low < d) & (d < high))
    return np.einsum("ij,ijk->k", signs, X[:, None] - X[None, :])


def logrank_weights(beta, X, y):
    e = y - X @ np.atleast_1d(beta)
    at_risk = (e[None, :] >= e[:, None] - 1e-9).sum(1)
    return 1 / np.maximum.outer(at_risk, at_risk)


def slope_left(beta, X, y, lower, upper, w=None, free=(), near=1e-9):
    """The least gradient that the kinks at `beta` allow, in mean pair pulls, by an LP.

    `free` adds (vector, least, most) terms, for penalties and bounds.
    """
    d, low, high = matrices(beta, X, y, lower, upper)
    i, j = np.triu_indices(len(y), 1)
    pulls = (pair_weights(w) * np.ones_like(d))[i, j, None] * (X[i] - X[j])
    unit, near = np.abs(pulls).mean(0), near * y.std()
    sides = [
        np.sign(t) * ((low[i, j] < t) & (t < high[i, j])) for t in (d[i, j] - near, d[i, j] + near)
    ]
    least, most = np.min(sides, 0), np.max(sides, 0)
    kink, p = least < most, X.shape[1]
    columns = np.vstack([pulls[kink], *(term[0] for term in free)]) / unit
    limits = [*zip(least[kink], most[kink], strict=True), *(term[1:] for term in free)]
    found = optimize.linprog(
        np.r_[np.zeros(len(columns)), np.ones(2 * p)],
        A_eq=np.hstack([columns.T, np.eye(p), -np.eye(p)]),
        b_eq=-least[~kink] @ pulls[~kink] / unit,
        bounds=limits + [(0, None)] * (2 * p),
    )
    return found.fun


def least_absolute(dx, dy, weights):
    """The weighted L1 regression of dy on dx, by an LP: the solution and its objective."""
    m, p = dx.shape
    found = optimize.linprog(
        np.r_[np.zeros(p), weights, weights],
        A_eq=sparse.hstack([dx, sparse.eye(m), -sparse.eye(m)]),
        b_eq=dy,
        bounds=[(None, None)] * p + [(0, None)] * (2 * m),
    )
    return found.x[:p], found.fun


def vertices(X, y):
    """Every point at which p pairs of residuals tie. The global minimum is among them."""
    i, j = np.triu_indices(len(y), 1)
    chosen = np.array(list(itertools.combinations(range(len(i)), X.shape[1])))
    normals, gaps = (X[i] - X[j])[chosen], (y[i] - y[j])[chosen]
    regular = np.abs(np.linalg.det(normals)) > 1e-9
    return np.linalg.solve(normals[regular], gaps[regular][..., None])[..., 0]


def global_minimum(X, y, lower, upper, w=None, keep=lambda beta: True):
    points = [beta for beta in vertices(X, y) if keep(beta)]
    values = [loss(beta, X, y, lower, upper, w) for beta in points]
    return points[np.argmin(values)], min(values)


def steepest_slope(beta, X, y, lower, upper, w=None, near=1e-8):
    """The least directional derivative of half the loss, over a lattice and random directions.

    The lattice has every ray of a design of two factors, so there it is zero only at a minimum.
    """
    d, _, cap = matrices(beta, X, y, lower, upper)
    weight, p = pair_weights(w) * np.ones_like(d) * (cap > near), X.shape[1]
    pulls = X[None] - X[:, None]
    gradient = np.einsum("ij,ijk->k", weight * (d > near) * (d <= cap + near), pulls)
    jump = weight * ((np.abs(d) <= near) - 1.0 * (np.abs(d - cap) <= near))
    normals, which = np.unique(pulls[jump != 0].round(9) + 0.0, axis=0, return_inverse=True)
    jump = np.bincount(which, jump[jump != 0], len(normals))
    lattice = np.indices([5] * p).reshape(p, -1) - 2
    ways = np.hstack([lattice, np.random.default_rng(0).normal(size=(p, 2000))])
    return (gradient @ ways + jump @ np.maximum(normals @ ways, 0)).min()
