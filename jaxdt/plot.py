"""Pictures of fits. Each function draws on the axes given, or on new ones, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ._estimators.profile import Profile
from ._input.sample import unit_columns
from ._optional import require
from ._results.summary import plain

if TYPE_CHECKING:
    from ._results.fit import FitResult
    from ._results.lasso import LassoResult
    from ._results.npmle import NpmleResult

__all__ = ["data", "loss", "npmle", "overview", "path", "replicates"]

_DATA, _FIT, _LOWER, _UPPER, _MUTED = "#222222", "#D55E00", "#0072B2", "#009E73", "#999999"
_MOST_POINTS, _MOST_PANELS = 3000, 8


def _pyplot() -> Any:
    return require("matplotlib.pyplot", "plot", "Plotting")


def _text(label: str) -> str:
    return plain(label).replace("$", r"\$")  # a name is never typeset as mathematics


def _panels(axes: Any, count: int) -> Any:
    if axes is None:
        columns = min(count, 4)
        rows = -(-count // columns)
        figure = _pyplot().figure(figsize=(1.5 + 4 * columns, 3.8 * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    axes = np.ravel(axes)
    if len(axes) != count:
        raise ValueError(f"This plot needs {count} axes, and {len(axes)} were given.")
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return axes


def data(result: "FitResult", ax: Any = None) -> Any:
    """The responses, their limits and the fitted median of the untruncated response.

    The horizontal axis is the covariate, or with several of them the linear predictor.
    """
    (ax,), s = _panels(ax, 1), result._sample
    rows = np.linspace(0, len(s.y) - 1, min(len(s.y), _MOST_POINTS)).astype(int)
    trend = s.X @ result.params.to_numpy()
    x, name = (s.X[:, 0], s.names[0]) if len(s.names) == 1 else (trend, "linear predictor")
    for limit, colour, label in (
        (s.upper, _UPPER, "upper limit"),
        (s.lower, _LOWER, "lower limit"),
    ):
        if np.isfinite(limit).any():
            ax.plot(x[rows], limit[rows], "_", color=colour, markersize=5, alpha=0.6, label=label)
    shown = "response" if len(rows) == len(s.y) else f"{len(rows):,} of {len(s.y):,} responses"
    ax.plot(x[rows], s.y[rows], ".", color=_DATA, markersize=4, label=shown)
    ends, law = [x.argmin(), x.argmax()], result._errors
    label = "fitted median" + " (within the windows)" * bool(law.warnings)
    ax.plot(x[ends], trend[ends] + law.quantile(0.5), color=_FIT, linewidth=2, label=label)
    (low, high), span = ax.get_ylim(), np.ptp(s.y)  # a distant limit must not flatten the data
    ax.set_ylim(max(low, s.y.min() - span), min(high, s.y.max() + span))
    ax.set(xlabel=_text(name), ylabel=_text(s.labels.response))
    ax.legend(fontsize="small")
    return ax


def _loss_panels(result: "FitResult", axes: Any) -> Any:
    profile, best = Profile(result._sample), result.params.to_numpy()
    rivals, n = result._analysis.rivals, result.nobs
    for k, ax in enumerate(axes):
        # The others are held fixed, so the valley is as narrow as it would be with this one alone.
        unit = profile.scale / unit_columns(result._sample.X[:, [k]])[1][0]
        marks = np.append(rivals[:, k], best[k])
        half = max(unit * min(1.5, 20 / n**0.5), np.ptp(marks) / 3)
        grid = np.linspace(marks.min() - half, marks.max() + half, 200 if n < 4000 else 24)
        points = np.tile(best, (len(grid) + 1, 1))
        points[:, k] = np.sort(np.append(grid, best[k]))
        ax.plot(points[:, k], profile.loss(points), color=_DATA)
        ax.plot(best[k], result.loss, "o", color=_FIT, label="estimate")
        if len(rivals):
            ax.plot(rivals[:, k], profile.loss(rivals), "D", color=_LOWER, label="rival minimum")
        ax.set(xlabel=_text(result._sample.names[k]), ylabel="loss $G_n$")
    axes[0].legend(fontsize="small")
    return axes


def loss(result: "FitResult", axes: Any = None) -> Any:
    """The loss along each coefficient, with the others at their estimates, and any rival minima."""
    return _loss_panels(result, _panels(axes, len(result.params)))


def _replicate_panels(result: "FitResult", axes: Any, alpha: float, method: str) -> Any:
    draws, ends = result.replicates[result.converged], result.conf_int(alpha, method).to_numpy()
    for k, ax in enumerate(axes):
        centre, reach = result.params.iloc[k], result.robust_bse.iloc[k]
        reach = 6 * max(reach, result._analysis.yardstick[k] / 2)
        near = np.abs(draws[:, k] - centre) <= reach
        ax.hist(draws[near, k], bins=40, color=_MUTED)
        ax.axvline(centre, color=_FIT, label="estimate")
        label = f"{100 * (1 - alpha):g}% {method.replace('wald', 'Wald')} interval"
        ax.axvspan(*ends[k], color=_FIT, alpha=0.12, zorder=0, label=label)
        ax.set(xlabel=_text(result._sample.names[k]), ylabel="replicates")
        if not near.all():
            ax.set_title(f"{(~near).sum()} more lie beyond the bars", fontsize="small")
    axes[0].legend(fontsize="small")
    return axes


def replicates(
    result: "FitResult", axes: Any = None, *, alpha: float = 0.05, method: str = "wald"
) -> Any:
    """The distribution of each coefficient's replicates, with its interval."""
    result._spread(drawn=True)
    return _replicate_panels(result, _panels(axes, len(result.params)), alpha, method)


def overview(result: "FitResult", *, alpha: float = 0.05, method: str = "wald") -> Any:
    """A figure of `data`, then `loss` and `replicates` for the first eight coefficients."""
    count, drawn = min(len(result.params), _MOST_PANELS), result.converged.sum() > 1
    figure = _pyplot().figure(figsize=(10, 4.5 + 2.8 * count), layout="constrained")
    grid = figure.add_gridspec(1 + count, 1 + drawn, height_ratios=[1.7] + [1] * count)
    data(result, figure.add_subplot(grid[0, :]))
    columns = [
        _panels([figure.add_subplot(grid[1 + k, side]) for k in range(count)], count)
        for side in range(1 + drawn)
    ]
    _loss_panels(result, columns[0])
    if drawn:
        _replicate_panels(result, columns[1], alpha, method)
    return figure


def path(result: "LassoResult", ax: Any = None) -> Any:
    """The standardised coefficients along a LASSO path. Those selected are named."""
    (ax,), order = _panels(ax, 1), np.argsort(result.alphas)
    alphas, curves = result.alphas[order], result.path[order] * unit_columns(result._sample.X)[1]
    for name, curve in zip(result._sample.names, curves.T, strict=True):
        if name in result.selected:
            ax.plot(alphas, curve, label=_text(name), zorder=3)
        else:
            ax.plot(alphas, curve, color=_MUTED, linewidth=0.7)
    ax.axvline(result.alpha, color=_DATA, linestyle=":", label="chosen penalty")
    ax.set(xlabel="penalty", ylabel="standardised coefficient")
    ax.set_xscale("log" if alphas[0] > 0 else "linear")
    ax.legend(fontsize="small")
    return ax


def npmle(result: "NpmleResult", ax: Any = None, *, bands: Any = True) -> Any:
    """The estimated distribution function, beside that of the responses as they were seen.

    `bands` is True for 95% bands, False for none, or a table from `NpmleResult.bands`.
    """
    (ax,), support = _panels(ax, 1), result.support
    if bands is not False:
        table = result.bands() if bands is True else bands.sort_index()
        style = {"step": "post", "color": _FIT, "alpha": 0.2, "linewidth": 0}
        ax.fill_between(
            table.index, table["lower"], table["upper"], label="pointwise band", **style
        )
    seen = np.cumsum(np.bincount(result._ranked.at)) / len(result._ranked.at)
    for curve, colour, label in ((result.cdf(support), _FIT, "NPMLE"), (seen, _MUTED, "as seen")):
        ax.step(
            np.r_[support[0], support], np.r_[0, curve], where="post", color=colour, label=label
        )
    ax.set(xlabel=_text(result._labels.response), ylabel="cumulative probability")
    ax.legend(fontsize="small", loc="lower right")
    return ax
