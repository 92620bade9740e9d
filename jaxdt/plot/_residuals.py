"""Residuals with their limits, and the scores of the two checks of the model."""

from typing import TYPE_CHECKING

import numpy as np

from .._models.reporting.term_names import readable
from .._resampling.chi_squared import Test
from .._types import Floats
from ._data import error_quantiles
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
    require_rank_fit,
    text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.regression.result import FitResult

_BINS = 8  # enough to show a curve, and few enough to show it above the noise


def _jittered(ax: "Axes", x: Floats) -> Floats:
    """Jitter x if it has few distinct values, as a factor does, and give each value a tick."""
    if not 1 < len(values := np.unique(x)) <= _BINS:
        return x
    ax.set_xticks(values, [f"{value:.4g}" for value in values])
    half = min(np.diff(values).min() / 4, np.ptp(values) / 8)
    return x + np.random.default_rng(0).uniform(-half, half, len(x))


def _scatter(ax: "Axes", result: "FitResult") -> None:
    s, (quantiles, name, _) = result._sample, error_quantiles(result)
    fitted = result._trend(s.X, s.offset) + quantiles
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
    """Plot the residuals within their limits, and the scores of the two `FitResult.check` tests.

    Truncation narrows and tilts the plain residuals, even where the model holds. So the other two
    panels compare a row only with the rows that it is comparable with. The second shows whether it
    lies further from the median than they do, against the most heteroscedastic covariate. The third
    shows whether it lies higher, against a limit. Where the model holds, both have means near zero.

    Args:
        result: A fit.
        axes: Three matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        An array of the three axes.

    Raises:
        ImportError: matplotlib is not installed.
        ValueError: `axes` does not hold three axes.

    Examples:
        >>> import jaxdt
        >>> result = jaxdt.fit(*jaxdt.simulate(400, seed=1), se=None)
        >>> len(jaxdt.plot.residuals(result))
        3
    """
    require_rank_fit(result)
    found, (spread, limits), s = panels(axes, 3), result._checks, result._analysis.fitted
    sizes = s.scheme.sizes(len(s.y))
    _scatter(found[0], result)
    _title(found[1], "Spread", spread)
    _title(found[2], "Limits", limits)
    if spread.scores is not None and not spread.untested:
        _scores(found[1], s.X[:, spread.worst], spread.scores, sizes)
        name = s.wording.covariate.format(readable(s.names[spread.worst]))
        found[1].set(xlabel=text(name), ylabel="net share of pairs further out")
    if limits.scores is not None and limits.against is not None and not limits.untested:
        _scores(found[2], limits.against, limits.scores, sizes)
        side = ("lower", "upper")[limits.worst]
        found[2].set(
            xlabel=f"{side} limit, given the covariates (SD)", ylabel="net share of pairs higher"
        )
    return found
