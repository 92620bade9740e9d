"""How an estimated distribution responds to reweighting its rows, or to shifting their values.

The support is divided into bins, and each bin's probability gets a free log factor. One Newton step
in those factors gives the first-order change in the estimate. Truncation and censoring share one
formula, since a row's likelihood is always the probability of an interval that holds its value,
over the probability of its window.
"""

from typing import NamedTuple

import numpy as np

from .._data.response import Windows
from .._data.sampling import SamplingScheme
from .._types import Floats
from .curve import Distribution

# The edges of the bins are the union of three grids with these numbers of points. The first is
# spaced by probability, the second by rank, and the third by log odds, for the far tails.
_BY_PROBABILITY, _BY_RANK, _BY_LOG_ODDS = 64, 24, 16
_BLOCK = 2048  # rows that are scored together, so that their arrays stay in the cache
# A probability this close to 0 or 1 is rounding error.
_NEGLIGIBLE = 1e-14


class Influence(NamedTuple):
    """Weights of ``1 + v`` change the log odds at the edges by ``v @ by_row``."""

    log_odds: Floats  # (edges,) of the distribution function at the edges between bins
    by_row: Floats  # (rows, edges)
    centre: Floats  # (p,) the mean of the covariates
    # (p, edges): the change in the log odds per unit of d, if ``(X - centre) @ d`` is subtracted
    # from the values and from their limits.
    by_slope: Floats


def _edges(curve: Floats) -> Floats:
    """The values of the distribution function that divide the bins, without 0 and 1."""
    from scipy.special import expit, logit

    levels = np.unique(curve[(curve > _NEGLIGIBLE) & (curve < 1 - _NEGLIGIBLE)])
    if len(levels) <= _BY_PROBABILITY:
        return levels
    by_probability, by_rank = (
        np.sin(np.linspace(0, np.pi / 2, count)) ** 2 for count in (_BY_PROBABILITY, _BY_RANK)
    )
    by_log_odds = expit(np.linspace(logit(levels[0]), logit(levels[-1]), _BY_LOG_ODDS))
    places = np.searchsorted(levels, np.append(by_probability, by_log_odds))
    places = np.append(places, (by_rank * len(levels)).astype(int))
    return levels[np.unique(places.clip(max=len(levels) - 1))]


def _intervals(estimate: Distribution, rows: Windows, scheme: SamplingScheme) -> Floats:
    """The (2, 2, rows) ends of each value's interval and of its window, as probabilities."""
    support, curve = estimate.support, estimate.curve
    window = estimate.window_ends(rows.lower, rows.upper)
    # A shifted value takes the nearest support point in its window. So the outermost bins are
    # open-ended, which reflects that a refit's support would move with the values.
    first, stop = (
        np.searchsorted(support, rows.lower),
        np.searchsorted(support, rows.upper, "right"),
    )
    at = np.searchsorted(support[:-1] + np.diff(support) / 2, rows.y).clip(first, stop - 1)
    value = np.array([curve[at], curve[at + 1]])
    if scheme.censored is not None:
        far = np.full(len(at), np.inf)
        past = np.nextafter(rows.y, scheme.side * far)
        beyond = estimate.window_ends(*((past, far) if scheme.side > 0 else (-far, past)))
        value = np.where(scheme.censored, beyond, value)
    # A row with no probability gets two equal intervals, and so a score of zero.
    possible = (value[1] > value[0]) & (window[1] > window[0])
    return np.where(possible, [value, window], [[0.0], [1.0]])


def _shares(edges: Floats, intervals: Floats) -> Floats:
    """The probability of each bin, given each of the (any, 2, rows) intervals."""
    low, high = intervals[:, 0, :, None], intervals[:, 1, :, None]
    return np.diff(np.minimum(np.maximum(edges, low), high)) / (high - low)


def _bandwidth(y: Floats) -> float:
    """The step of a central difference in the values. It shrinks as a kernel's bandwidth does."""
    scale = np.ptp(np.quantile(y, [0.25, 0.75])) or np.ptp(y) or 1.0
    return float(scale * len(y) ** -0.2 / 2)


def influence_on(
    estimate: Distribution, rows: Windows, scheme: SamplingScheme, X: Floats
) -> Influence:
    """Linearise the estimate. `rows` are those that it kept, in any order, with covariates X."""
    inner, sizes = _edges(estimate.curve), scheme.sizes(len(X))
    edges, centre = np.concatenate([[0], inner, [1]]), np.average(X, 0, sizes)
    bins, width = len(inner) + 1, _bandwidth(rows.y)
    fitted, raised, lowered = (
        _intervals(estimate, Windows(*(part + shift for part in rows)), scheme)
        for shift in (0, width, -width)
    )
    scores, counts = np.empty((len(X), bins)), np.zeros(bins)
    information, by_slope = np.zeros((bins, bins)), np.zeros((X.shape[1], bins))
    for first in range(0, len(X), _BLOCK):
        block = slice(first, first + _BLOCK)
        size, (value, window) = sizes[block, None], _shares(edges, fitted[..., block])
        scores[block] = size * (value - window)
        counts += sizes[block] @ value
        information += value.T @ (size * value) - window.T @ (size * window)
        change = _shares(edges, lowered[..., block]) - _shares(edges, raised[..., block])
        by_slope += (size * (X[block] - centre)).T @ (change[0] - change[1]) / (2 * width)

    # The likelihood ignores a factor that is common to all the bins, and the first term fixes it.
    information += np.outer(counts, counts) / counts.sum() + np.diag(1e-10 * counts + 1e-30)
    below = np.arange(bins)[:, None] <= np.arange(bins - 1)
    gradient = np.diff(edges)[:, None] / np.where(below, inner, inner - 1)
    step = np.asarray(np.linalg.solve(information, gradient), float)
    return Influence(np.log(inner / (1 - inner)), scores @ step, centre, by_slope @ step)
