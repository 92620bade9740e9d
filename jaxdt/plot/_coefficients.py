"""Pictures of coefficients: the loss along them, their replicates, intervals and LASSO paths."""

from typing import TYPE_CHECKING

import numpy as np

from .._data.sample import unit_columns
from .._estimation.loss_surface import Profile
from .._models.regression.compare import Fits, tables_of
from ._data import data
from ._style import DATA, FIT, LOWER, MUTED, SERIES, GivenAxes, Panels, figure, panel, panels, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._models.lasso import LassoResult
    from .._models.regression.result import FitResult

_MOST_PANELS = 8  # more would make a figure taller than any page
# The loss is drawn this many rough standard errors to each side, but no further than so many
# residual scales, beyond which it is flat.
_LOSS_ERRORS, _LOSS_SCALES = 20, 1.5
# Each point of the curve is a pass over the data, so large data get fewer.
_MANY_ROWS, _POINTS, _FEW_POINTS = 4000, 200, 24
# A histogram spans this many robust scales to each side, so that far replicates do not squash it.
_SPAN, _BINS = 6, 40
_MARKERS = "osD^vP"


def _coefficient(result: "FitResult", k: int) -> str:
    return text(f"coefficient of {result._sample.names[k]}")


def _interval(alpha: float, method: str) -> str:
    return f"{100 * (1 - alpha):g}% {method.replace('wald', 'Wald')} interval"


def _loss_panels(result: "FitResult", axes: Panels) -> Panels:
    profile, best = Profile(result._analysis.fitted), result.params.to_numpy()
    rivals, n = result._analysis.rivals, len(result._analysis.fitted.y)
    for k, ax in enumerate(axes):
        # The others are held fixed, so the valley is as narrow as it would be with this one alone.
        unit = profile.scale / unit_columns(result._sample.X[:, [k]])[1][0]
        marks = np.append(rivals[:, k], best[k])
        half = max(unit * min(_LOSS_SCALES, _LOSS_ERRORS / result.nobs**0.5), np.ptp(marks) / 3)
        count = _POINTS if n < _MANY_ROWS else _FEW_POINTS
        grid = np.linspace(marks.min() - half, marks.max() + half, count)
        points = np.tile(best, (len(grid) + 1, 1))
        points[:, k] = np.sort(np.append(grid, best[k]))
        ax.plot(points[:, k], profile.loss(points), color=DATA)
        ax.plot(best[k], result.loss, "o", color=FIT, label="estimate")
        if len(rivals):
            ax.plot(rivals[:, k], profile.loss(rivals), "D", color=LOWER, label="rival minimum")
        ax.set(xlabel=_coefficient(result, k), ylabel="loss $G_n$")
    axes[0].legend(fontsize="small")
    return axes


def loss(result: "FitResult", axes: GivenAxes = None) -> Panels:
    """The loss along each coefficient, with the others at their estimates, and any rival minima."""
    return _loss_panels(result, panels(axes, len(result.params)))


def _replicate_panels(result: "FitResult", axes: Panels, alpha: float, method: str) -> Panels:
    draws, ends = result.replicates[result.converged], result.conf_int(alpha, method).to_numpy()
    for k, ax in enumerate(axes):
        centre, scale = result.params.iloc[k], result.robust_bse.iloc[k]
        half = _SPAN * max(scale, result._analysis.rough_se[k] / 2)  # ties may leave no scale
        near = np.abs(draws[:, k] - centre) <= half
        ax.hist(draws[near, k], bins=_BINS, color=MUTED)
        ax.axvline(centre, color=FIT, label="estimate")
        ax.axvspan(*ends[k], color=FIT, alpha=0.12, zorder=0, label=_interval(alpha, method))
        ax.set(xlabel=_coefficient(result, k), ylabel="replicates")
        if far := int((~near).sum()):
            ax.set_title(f"{far} more lie{'s' * (far == 1)} beyond the bars", fontsize="small")
    axes[0].legend(fontsize="small")
    return axes


def replicates(
    result: "FitResult", axes: GivenAxes = None, *, alpha: float = 0.05, method: str = "wald"
) -> Panels:
    """The distribution of each coefficient's replicates, with its interval."""
    result._spread(drawn=True)
    return _replicate_panels(result, panels(axes, len(result.params)), alpha, method)


def overview(result: "FitResult", *, alpha: float = 0.05, method: str = "wald") -> "Figure":
    """A figure of `data`, then `loss` and `replicates` for the first eight coefficients."""
    count, drawn = min(len(result.params), _MOST_PANELS), bool(result.converged.sum() > 1)
    page = figure(10, 4.5 + 2.8 * count)
    grid = page.add_gridspec(1 + count, 1 + drawn, height_ratios=[1.7] + [1] * count)
    data(result, page.add_subplot(grid[0, :]))
    columns = [
        panels([page.add_subplot(grid[1 + k, side]) for k in range(count)], count)
        for side in range(1 + drawn)
    ]
    _loss_panels(result, columns[0])
    if drawn:
        _replicate_panels(result, columns[1], alpha, method)
    return page


def forest(
    fits: Fits, ax: "Axes | None" = None, *, alpha: float = 0.05, method: str = "wald"
) -> "Axes":
    """Each coefficient and its interval, for one fit or for several, given as to `compare`."""
    tables = tables_of(fits, alpha, method)
    terms = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    if ax is None:
        ax = figure(6.5, 1.3 + len(terms) * (0.2 + 0.18 * len(tables))).add_subplot()
    ax, step, unbounded = panel(ax), 0.6 / max(len(tables), 2), []
    ax.axvline(0, color=MUTED, linewidth=0.8, zorder=0)
    for k, (label, table) in enumerate(tables.items()):
        rows = np.array([terms.index(term) for term in table.index]) + step * (
            k - (len(tables) - 1) / 2
        )
        colour, marker = SERIES[k % len(SERIES)], _MARKERS[(k + k // len(SERIES)) % len(_MARKERS)]
        ax.plot(table["estimate"], rows, marker, color=colour, label=text(label))
        if "low" in table:
            finite = np.isfinite(table[["low", "high"]].to_numpy()).all(1)
            ax.hlines(rows[finite], table["low"][finite], table["high"][finite], color=colour)
            unbounded += [(row, colour) for row in rows[~finite]]
    for row, colour in unbounded:
        ax.axhline(row, color=colour, linestyle=":")
    ax.set_yticks(range(len(terms)), [text(term) for term in terms])
    ax.locator_params(axis="x", nbins=5)  # long names leave little room for the numbers
    intervals = any("low" in table for table in tables.values())
    title = "coefficient" + f", with its {_interval(alpha, method)}" * intervals
    ax.set(xlabel=title, ylim=(len(terms) - 0.5, -0.5))
    if len(tables) > 1:
        ax.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def path(result: "LassoResult", ax: "Axes | None" = None) -> "Axes":
    """The standardised coefficients along a LASSO path. Those selected are named."""
    ax, order = panel(ax), np.argsort(result.alphas)
    alphas, curves = result.alphas[order], result.path[order] * result._sample.deviations()
    for name, curve in zip(result._sample.names, curves.T, strict=True):
        if name in result.selected:
            ax.plot(alphas, curve, label=text(name), zorder=3)
        else:
            ax.plot(alphas, curve, color=MUTED, linewidth=0.7)
    ax.axvline(result.alpha, color=DATA, linestyle=":", label="chosen penalty")
    ax.set(xlabel="penalty", ylabel="standardised coefficient")
    ax.set_xscale("log" if alphas[0] > 0 else "linear")
    ax.legend(fontsize="small")
    return ax
