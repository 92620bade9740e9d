"""Residuals with their limits, and what each of the model's two checks sees in them."""

from typing import TYPE_CHECKING

import numpy as np

from .._estimation.assumption_tests import Test
from .._types import Floats
from ._data import fitted_levels
from ._style import (
    DATA,
    FIT,
    LOWER,
    MOST_POINTS,
    MUTED,
    UPPER,
    GivenAxes,
    Panels,
    legend_above,
    panels,
    points,
    text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.regression.result import FitResult

_BINS = 8  # enough to show a curve, and few enough to show it above the noise


def _jittered(ax: "Axes", x: Floats) -> Floats:
    """A few distinct values, such as a factor's, each get a strip and a tick."""
    if not 1 < len(values := np.unique(x)) <= _BINS:
        return x
    ax.set_xticks(values, [f"{value:.4g}" for value in values])
    half = min(np.diff(values).min() / 4, np.ptp(values) / 8)
    return x + np.random.default_rng(0).uniform(-half, half, len(x))


def _scatter(ax: "Axes", result: "FitResult") -> None:
    s, (levels, name) = result._sample, fitted_levels(result)
    fitted = s.X @ result.params.to_numpy() + levels
    rows, e = np.linspace(0, len(s.y) - 1, min(len(s.y), MOST_POINTS)).astype(int), s.y - fitted
    x = _jittered(ax, fitted)
    for limit, colour, label in ((s.upper, UPPER, "upper limit"), (s.lower, LOWER, "lower limit")):
        if np.isfinite(limit).any():
            shifted = (limit - fitted)[rows]
            ax.plot(x[rows], shifted, "_", color=colour, markersize=5, alpha=0.6, label=label)
    points(ax, x, e, rows, s.scheme, color=DATA, label="residual")
    ax.axhline(0, color=FIT, linewidth=1)
    (low, high), margin = ax.get_ylim(), np.ptp(e) / 2  # a distant limit must not flatten the data
    ax.set_ylim(max(low, e.min() - margin), min(high, e.max() + margin))
    ax.set(xlabel=name, ylabel=text(f"residual of {s.labels.response}"))
    legend_above(ax, 2)


def _scores(ax: "Axes", x: Floats, scores: Floats, sizes: Floats) -> None:
    """The rows' scores, and their means in bins, each with two rough standard errors."""
    rows = np.linspace(0, len(x) - 1, min(len(x), MOST_POINTS)).astype(int)
    ax.plot(_jittered(ax, x)[rows], scores[rows], ".", color=MUTED, markersize=3, alpha=0.6)
    edges = np.unique(x)
    if len(edges) > _BINS:
        edges = np.quantile(x, np.arange(1, _BINS) / _BINS)
    member = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
    totals = np.bincount(member, sizes)
    places, means, squares = (
        np.bincount(member, sizes * v) / totals for v in (x, scores, scores**2)
    )
    errors = 2 * np.sqrt((squares - means**2).clip(min=0) / totals)
    ax.axhline(0, color=DATA, linewidth=0.8)
    ax.errorbar(places, means, errors, fmt="o", color=FIT, markersize=5, zorder=3)


def _title(ax: "Axes", name: str, test: Test) -> None:
    ax.set_title(f"{name}: " + ("nothing to test" if test.untested else f"p = {test.pvalue:.2g}"))
    if test.untested:
        ax.text(0.5, 0.5, test.untested.replace(", ", ",\n"), ha="center", transform=ax.transAxes)
        ax.set_axis_off()


def residuals(result: "FitResult", axes: GivenAxes = None) -> Panels:
    """Three panels: the residuals within their limits, then the two rows of `FitResult.check`.

    Truncation narrows and tilts the plain residuals, even where the model holds. So the other two
    panels compare a row only with those that it is comparable with: whether it lies further out
    than they do, over the covariate that departs most, and whether it lies higher, over the limit.
    Where the model holds, the means in both lie along zero.
    """
    found, (spread, limits), s = panels(axes, 3), result._checks, result._analysis.fitted
    sizes = s.scheme.sizes(len(s.y))
    _scatter(found[0], result)
    _title(found[1], "Spread", spread)
    _title(found[2], "Limits", limits)
    if spread.scores is not None and not spread.untested:
        _scores(found[1], s.X[:, spread.worst], spread.scores, sizes)
        found[1].set(xlabel=text(s.names[spread.worst]), ylabel="net share of pairs further out")
    if limits.scores is not None and limits.against is not None and not limits.untested:
        _scores(found[2], limits.against, limits.scores, sizes)
        side = ("lower", "upper")[limits.worst]
        found[2].set(
            xlabel=f"{side} limit, given the covariates (SD)", ylabel="net share of pairs higher"
        )
    return found
