"""Pictures of coefficients: the loss along them, their replicates, intervals and LASSO paths."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._data.options import significance
from .._models.reporting.term_names import readable
from .._models.results.base import INVERTED, Result
from .._models.results.compare import Fits, by_label, tables_of
from .._rank.diagnostics.loss_surface import LossSurface
from .._rank.score.tests import restricted_fits
from .._types import Floats
from ._data import data
from ._style import (
    DATA,
    DOUBTED,
    FIT,
    LOWER,
    MUTED,
    SERIES,
    GivenAxes,
    Panels,
    figure,
    panel,
    panels,
    require_rank_fit,
    text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .._models.lasso import LassoResult
    from .._models.regression.result import FitResult

_MOST_PANELS = 8  # more would make a figure taller than any page
# The loss is drawn this many standard errors to each side. It also spans 20/√n residual scales,
# though no more than 1.5 for that reason, which shows the shape of the basin.
_LOSS_ERRORS, _SCALES_ROOT_ROWS, _LOSS_SCALES = 3, 20, 1.5
# Each point of the profile is a fit, so there are fewer where rows times coefficients are many.
_MANY_NUMBERS, _POINTS, _FEW_POINTS = 4000, 100, 16
# A histogram spans this many robust scales to each side, so that far replicates do not squash it.
_SPAN, _BINS = 6, 40
_MARKERS = "osD^vP"
_BAR_STYLES: dict[str, dict[str, Any]] = {
    "": {},
    DOUBTED: {"linestyle": "--"},
    **{f"{kind} interval": {"linewidth": 3, "alpha": 0.45} for kind in INVERTED},
}


def _coefficient(result: "FitResult", k: int) -> str:
    return text(result._sample.wording.coefficient.format(readable(result._sample.names[k])))


def _interval(alpha: float, method: str) -> str:
    return f"{100 * (1 - alpha):g}% {method.replace('wald', 'Wald')} interval"


def _grid(result: "FitResult", k: int, scale: float) -> Floats:
    """Values of one coefficient that span its interval and any rival minima."""
    analysis, (n, p) = result._analysis, result._analysis.fitted.X.shape
    se = analysis.rough_se[k] if analysis.covariance is None else analysis.covariance.se[k]
    unit = result._sample.coefficient_scale(k, scale, analysis.rough_se[k])
    marks = np.append(analysis.rivals[:, k], analysis.params[k])
    half = max(
        _LOSS_ERRORS * (se if np.isfinite(se) else analysis.rough_se[k]),
        unit * min(_LOSS_SCALES, _SCALES_ROOT_ROWS / result.nobs**0.5),
        np.ptp(marks) / 3,
    )
    if result._sample.names[k] in result._warned_against and result._options.weight != "custom":
        ends = result._inverted_intervals(0.05, np.array([k]))[0]
        half = (
            np.abs(ends - analysis.params[k]).max(where=np.isfinite(ends), initial=half / 1.1) * 1.1
        )
    count = _POINTS if n * p < _MANY_NUMBERS else _FEW_POINTS
    return np.linspace(marks.min() - half, marks.max() + half, count)


def _loss_panels(result: "FitResult", axes: Panels) -> Panels:
    analysis, surface = result._analysis, LossSurface(result._analysis.fitted)
    best, rivals = analysis.params, analysis.rivals
    grids = [_grid(result, k, surface.scale) for k in range(len(axes))]
    columns = np.repeat(np.arange(len(axes)), len(grids[0]))
    profiles = restricted_fits(analysis, result._options, columns, np.concatenate(grids))
    for k, ax in enumerate(axes):
        points = np.vstack([best, profiles[columns == k]])
        points = points[np.argsort(points[:, k])]
        ax.plot(points[:, k], surface.loss(points), color=DATA)
        ax.plot(best[k], result.loss, "o", color=FIT, label="estimate")
        if len(rivals):
            ax.plot(rivals[:, k], surface.loss(rivals), "D", color=LOWER, label="rival minimum")
        ax.set(xlabel=_coefficient(result, k), ylabel="loss $G_n$")
    axes[0].legend(fontsize="small")
    return axes


def loss(result: "FitResult", axes: GivenAxes = None) -> Panels:
    """Draw the profile of the loss along each coefficient, and mark any rival minima.

    At each value of the coefficient, the loss is minimised over the others.

    Args:
        result: A fit.
        axes: One matplotlib axes for each coefficient. By default a new figure is made.

    Returns:
        The axes, as an array.

    Examples:
        >>> import jaxdt
        >>> len(jaxdt.plot.loss(jaxdt.fit(*jaxdt.simulate(400), se=None)))
        2
    """
    require_rank_fit(result)
    return _loss_panels(result, panels(axes, len(result.params)))


def _replicate_panels(result: "FitResult", axes: Panels, alpha: float, method: str) -> Panels:
    draws, ends = result.replicates[result.converged], result.conf_int(alpha, method).to_numpy()
    scores = result._in_place_of_wald(alpha, method)
    for k, ax in enumerate(axes):
        centre, scale = result.params.iloc[k], result.robust_bse.iloc[k]
        half = _SPAN * max(scale, result._analysis.rough_se[k] / 2)  # ties may leave no scale
        near = np.abs(draws[:, k] - centre) <= half
        ax.hist(draws[near, k], bins=_BINS, color=MUTED)
        ax.axvline(centre, color=FIT, label="estimate")
        name, edges = result.params.index[k], {"neginf": centre - half, "posinf": centre + half}
        doubted = name in result._warned_against and method != "score"
        label = _interval(alpha, method) + f", {DOUBTED}" * doubted
        ax.axvspan(*np.nan_to_num(ends[k], **edges), color=FIT, alpha=0.12, zorder=0, label=label)
        if name in scores:
            span, label = np.nan_to_num(scores[name], **edges), _interval(alpha, "score")
            ax.plot(span, [0, 0], color=LOWER, linewidth=5, clip_on=False, label=label)
        if doubted:
            ax.legend(fontsize="small")
        ax.set(xlabel=_coefficient(result, k), ylabel="replicates")
        if far := int((~near).sum()):
            ax.set_title(f"{far} more lie{'s' * (far == 1)} beyond the bars", fontsize="small")
    axes[0].legend(fontsize="small")
    return axes


def replicates(
    result: "FitResult", axes: GivenAxes = None, *, alpha: float = 0.05, method: str = "wald"
) -> Panels:
    """Draw a histogram of each coefficient's replicates, with its interval.

    Args:
        result: A fit with replicates.
        axes: One matplotlib axes for each coefficient. By default a new figure is made.
        alpha, method: The interval, as in `FitResult.conf_int`.

    Returns:
        The axes, as an array.

    Raises:
        ValueError: The fit has no replicates.

    Examples:
        >>> import jaxdt
        >>> jaxdt.plot.replicates(jaxdt.fit(*jaxdt.simulate(400)))[0].get_ylabel()
        'replicates'
    """
    require_rank_fit(result)
    result._covariance(drawn=True)
    return _replicate_panels(result, panels(axes, len(result.params)), significance(alpha), method)


def overview(result: "FitResult", *, alpha: float = 0.05, method: str = "wald") -> "Figure":
    """Draw `data`, and below it `loss` and `replicates` for the first eight coefficients.

    Args:
        result: A fit.
        alpha, method: The intervals, as in `FitResult.conf_int`.

    Returns:
        A new matplotlib figure.

    Examples:
        >>> import jaxdt
        >>> len(jaxdt.plot.overview(jaxdt.fit(*jaxdt.simulate(400))).axes)
        5
    """
    require_rank_fit(result)
    count, drawn = min(len(result.params), _MOST_PANELS), bool(result.converged.sum() > 1)
    alpha = significance(alpha)
    page = figure(10, 4.5 + 2.8 * count)
    grid = page.add_gridspec(1 + count, 1 + drawn, height_ratios=[1.7] + [1] * count)
    data(result, page.add_subplot(grid[0, :]), alpha=alpha)
    columns = [
        panels([page.add_subplot(grid[1 + k, side]) for k in range(count)], count)
        for side in range(1 + drawn)
    ]
    _loss_panels(result, columns[0])
    if drawn:
        _replicate_panels(result, columns[1], alpha, method)
    return page


class _Bar(NamedTuple):
    row: float
    ends: Floats
    colour: str
    kind: str  # a key of `_BAR_STYLES`, and its label in the legend


def _draw_bars(ax: "Axes", bars: list[_Bar]) -> None:
    least = 0 if ax.get_xscale() == "log" else -np.inf
    ax.update_datalim([(end, bar.row) for bar in bars for end in bar.ends if least < end < np.inf])
    ax.autoscale_view()
    edges = ax.set_xlim(ax.get_xlim())
    for colour, kind in dict.fromkeys(bar[2:] for bar in bars):
        rows, pairs, *_ = zip(*(bar for bar in bars if bar[2:] == (colour, kind)), strict=True)
        ax.hlines(rows, *np.clip(pairs, *edges).T, color=colour, **_BAR_STYLES[kind])
    for row, ends, colour, _ in bars:
        for edge, end, marker in zip(edges, ends, "<>", strict=True):
            if not least < end < np.inf:
                ax.plot(edge, row, marker, color=colour, clip_on=False)
    for kind in sorted({bar.kind for bar in bars} - {""}):
        ax.plot([], [], color=MUTED, label=kind, **_BAR_STYLES[kind])


def _ratio_axis(ax: "Axes") -> None:
    """Label it 0.5 and 2, and not in powers of ten."""
    from matplotlib.ticker import LogLocator, NullLocator

    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=7))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter("{x:g}")


def forest(
    fits: Fits,
    ax: "Axes | None" = None,
    *,
    alpha: float = 0.05,
    method: str = "wald",
    exponentiate: bool = False,
) -> "Axes":
    """Draw each coefficient and its interval. An arrowhead marks an end that is infinite.

    An interval that the fit warned against is dashed, and has the score or profile interval just
    below it. Of a parametric fit that has slopes, only those are drawn.

    Args:
        fits: One fit or several, as for `compare`.
        ax: The matplotlib axes. By default a new figure is made.
        alpha, method: The intervals, as in `FitResult.conf_int`.
        exponentiate: Whether to draw ratios, on a logarithmic axis.

    Returns:
        The axes.

    Examples:
        >>> import jaxdt
        >>> jaxdt.plot.forest(jaxdt.fit(*jaxdt.simulate(400)), method="score").get_xlabel()
        'coefficient, with its 95% score interval'
    """
    tables = tables_of(fits, alpha, method, exponentiate)
    for label, fitted in by_label(fits).items():
        if isinstance(fitted, Result):
            tables[label] = tables[label].loc[list(fitted._slopes)]
    terms = list(dict.fromkeys(term for table in tables.values() for term in table.index))
    if ax is None:
        ax = figure(6.5, 1.3 + len(terms) * (0.2 + 0.18 * len(tables))).add_subplot()
    ax, step, bars = panel(ax), 0.6 / max(len(tables), 2), []
    if exponentiate:
        _ratio_axis(ax)
    ax.axvline(int(exponentiate), color=MUTED, linewidth=0.8, zorder=0)
    for k, (label, table) in enumerate(tables.items()):
        rows = np.array([terms.index(term) for term in table.index]) + step * (
            k - (len(tables) - 1) / 2
        )
        colour, marker = SERIES[k % len(SERIES)], _MARKERS[(k + k // len(SERIES)) % len(_MARKERS)]
        ax.plot(table["estimate"], rows, marker, color=colour, label=text(label))
        if "low" not in table:
            continue
        doubted = np.broadcast_to(table.get("warning", "") != "", len(rows)) & (
            method not in INVERTED
        )
        for row, ends, mark in zip(rows, table[["low", "high"]].to_numpy(), doubted, strict=True):
            bars.append(_Bar(row, ends, colour, DOUBTED if mark else ""))
        for kind in (kind for kind in INVERTED if f"{kind}_low" in table):
            scores = table[[f"{kind}_low", f"{kind}_high"]].to_numpy()
            bars += [
                _Bar(row + step / 2.5, ends, colour, f"{kind} interval")
                for row, ends in zip(rows, scores, strict=True)
                if not np.isnan(ends).any()
            ]
    _draw_bars(ax, bars)
    ax.set_yticks(range(len(terms)), [text(readable(term)) for term in terms])
    if not exponentiate:
        ax.locator_params(axis="x", nbins=5)  # long names leave little space for the numbers
    intervals = any("low" in table for table in tables.values())
    title = "exp(coefficient)" if exponentiate else "coefficient"
    title += f", with its {_interval(alpha, method)}" * intervals
    ax.set(xlabel=title, ylim=(len(terms) - 0.5, -0.5))
    if len(tables) > 1 or any(bar.kind for bar in bars):
        ax.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax


def path(result: "LassoResult", ax: "Axes | None" = None) -> "Axes":
    """Draw the standardised coefficients along a LASSO path, and name those that are selected.

    Args:
        result: What `jaxdt.lasso` returned.
        ax: The matplotlib axes. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import jaxdt
        >>> jaxdt.plot.path(jaxdt.lasso(*jaxdt.simulate(100))).get_xlabel()
        'penalty'
    """
    ax, order = panel(ax), np.argsort(result.alphas)
    alphas, curves = result.alphas[order], result.path[order] * result._sample.deviations()
    for name, curve in zip(result._sample.names, curves.T, strict=True):
        if name in result.selected:
            ax.plot(alphas, curve, label=text(readable(name)), zorder=3)
        else:
            ax.plot(alphas, curve, color=MUTED, linewidth=0.7)
    ax.axvline(result.alpha, color=DATA, linestyle=":", label="chosen penalty")
    ax.set(xlabel="penalty", ylabel="standardised coefficient")
    ax.set_xscale("log" if alphas[0] > 0 else "linear")
    ax.legend(fontsize="small")
    return ax
