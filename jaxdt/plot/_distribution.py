"""Pictures of estimated distributions."""

from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.arrays import numbers
from .._data.grid import find_grid, has_ties
from .._data.options import one_of, whole_number
from .._distribution.joint_replicates import bin_bounds
from .._parametric.fitted import Distributions
from .._parametric.goodness_of_fit import npmle_of_residuals
from .._types import Floats
from ._style import DATA, FIT, MUTED, panel, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.npmle.result import NpmleResult
    from .._models.parametric.result import ParametricResult

# On a logarithmic axis, the bands are computed at up to this many points from each end.
_LOG_POINTS = 1000
_MOST_BINS, _CURVE_POINTS = 1000, 200


def even_edges(y: Floats, count: int) -> Floats:
    """About so many bins. For values on a grid, each holds equally many of its points."""
    if has_ties(y) and (grid := find_grid(y)):
        steps = round(np.ptp(y) / grid.step) + 1
        each = -(-steps // count)
        return y.min() + grid.step * (each * np.arange(-(-steps // each) + 1) - 0.5)
    return np.histogram_bin_edges(y, count)


def log_band_points(support: Floats) -> Floats:
    """Points of the support whose ranks, counted from either end, grow geometrically.

    A logarithmic axis gives the last ten rows as much height as the last thousand. With evenly
    spaced points, a large sample's curve would leave its band there.
    """
    ranks = np.geomspace(1, len(support), _LOG_POINTS).round().astype(int)
    return support[np.union1d(ranks - 1, len(support) - ranks)]


def _density(
    result: "NpmleResult", ax: "Axes", bins: int | ArrayLike, *, logx: bool, bars: bool
) -> "Axes":
    estimate, scale = result._estimate, np.log10 if logx else np.asarray
    y, sizes = scale(estimate.seen.y), estimate.scheme.sizes(len(estimate.seen.y))
    if np.ndim(bins):
        edges = scale(numbers(bins, "bins"))
    else:
        edges = even_edges(y, whole_number("bins", bins, 1, _MOST_BINS))
    if (
        edges.ndim != 1
        or len(edges) < 2
        or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all())
    ):
        raise ValueError("bins needs a number of bins, or their edges in increasing order.")
    widths, support = np.diff(edges), scale(estimate.support)
    counts = np.append(
        np.searchsorted(support, edges[:-1]), np.searchsorted(support, edges[-1], "right")
    )
    density, middles = np.diff(estimate.curve[counts]) / widths, edges[:-1] + widths / 2
    errors, shown = None, density > 0
    if bars and (replicates := result._replicates(0)) is not None:
        ends = bin_bounds(replicates, estimate.curve[counts], 0.05) / widths
        errors = np.abs(ends - density)[:, shown]
    seen = np.histogram(y, edges, weights=sizes)[0] / sizes.sum() / widths
    edges, middles = (10**v if logx else v for v in (edges, middles))
    ax.stairs(seen, edges, color=MUTED, label="as seen", baseline=None)
    ax.errorbar(
        middles[shown], density[shown], errors, fmt="o", color=FIT, markersize=4, label="NPMLE"
    )
    ax.set(xlabel=text(result._labels.response), ylabel="probability density" + " per dex" * logx)
    ax.legend(fontsize="small")
    return ax


def npmle(
    result: "NpmleResult",
    ax: "Axes | None" = None,
    *,
    bands: bool | pd.DataFrame = True,
    tail: Literal["lower", "upper"] = "lower",
    log: bool = False,
    logx: bool = False,
    bins: int | ArrayLike | None = None,
) -> "Axes":
    """Plot an estimated distribution function, beside the empirical one of the observed responses.

    For a luminosity function pass `bins` and ``log=True``. For a cumulative one leave out `bins`,
    and pass ``tail="upper"`` if the response is a luminosity and not a magnitude.

    Args:
        result: What `npmle` or `FitResult.error_distribution` returned.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        bands: True for pointwise 95% bands, False for none, or a table from `NpmleResult.bands`.
        tail: "lower" draws the probability of a response at or below each value. "upper" draws that
            of a response above it, which is the survival function.
        log: Whether the probability axis is logarithmic. A curve or a band that falls to zero then
            runs off the bottom of the axes.
        logx: Whether the response's axis is logarithmic.
        bins: A number of bins, or their edges, to draw a binned density instead, with 95% error
            bars. With `logx` the bins are even in the logarithm, and the density is per dex.

    Returns:
        The axes.

    Raises:
        ImportError: matplotlib is not installed.
        ValueError: `tail` is neither "lower" nor "upper", `bins` is invalid, or `logx` meets a
            value that is not positive.

    Examples:
        >>> import jaxdt
        >>> estimate = jaxdt.npmle([1, 2, 3], lower=[0, 0, 1.5])
        >>> jaxdt.plot.npmle(estimate, bands=False).get_ylabel()
        'cumulative probability'
        >>> ax = jaxdt.plot.npmle(estimate, tail="upper", log=True)
        >>> ax.get_ylabel(), ax.get_yscale()
        ('upper-tail probability', 'log')
    """
    upper = one_of("tail", tail, ("lower", "upper")) == "upper"

    def height(cdf: Floats) -> Floats:
        return 1 - cdf if upper else cdf

    ax, support = panel(ax), result.support
    if log:
        ax.set_yscale("log", nonpositive="clip")
    if logx:
        if result._estimate.seen.y.min() <= 0:
            raise ValueError("logx needs a response that is positive. Leave it out.")
        ax.set_xscale("log")
    if bins is not None:
        return _density(result, ax, bins, logx=logx, bars=bands is not False)
    if bands is not False:
        points = log_band_points(support) if log else None
        table = result.bands(at=points) if bands is True else bands.sort_index()
        ends = height(table["lower"].to_numpy()), height(table["upper"].to_numpy())
        ax.fill_between(
            table.index,
            *ends,
            label="pointwise band",
            step="post",
            color=FIT,
            alpha=0.2,
            linewidth=0,
        )
    estimate = result._estimate
    y, first, last = estimate.seen.y, estimate.curve[:1], estimate.curve[-1:]
    seen = np.cumulative_sum(estimate.scheme.sizes(len(y)), include_initial=True)
    steps = np.r_[y[0], support, y[-1]], height(np.r_[first, estimate.curve[1:], last])
    ax.step(*steps, where="post", color=FIT, label="NPMLE")
    ax.step(np.r_[y[0], y], height(seen / seen[-1]), where="post", color=MUTED, label="as seen")
    if estimate.scheme.censored is not None:
        marks = np.unique(y[estimate.scheme.censored])
        ax.plot(marks, height(result.cdf(marks)), "|", color=FIT, label="censored")
    ylabel = "upper-tail probability" if upper else "cumulative probability"
    ax.set(xlabel=text(result._labels.response), ylabel=ylabel)
    ax.legend(fontsize="small", loc="lower left" if upper else "lower right")
    return ax


def distribution(result: "ParametricResult", ax: "Axes | None" = None) -> "Axes":
    """Draw a parametric fit's distribution function over the NPMLE of its residuals.

    Both are shown at the mean of the covariates. The NPMLE is Turnbull's, on up to 150 bins, so it
    allows for any censoring and rounding. Beyond the range of the data it has nothing to say, so it
    is scaled to meet the fitted curve at both ends of that range.

    Args:
        result: What `fit_parametric` returned.
        ax: The matplotlib axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Raises:
        TypeError: The fit is not a parametric one.

    Examples:
        >>> import jaxdt
        >>> X, y, L, R = jaxdt.simulate(400)
        >>> result = jaxdt.fit_parametric("y ~ x", {"y": y, "x": X[:, 1]}, L, R, se=None)
        >>> jaxdt.plot.distribution(result).get_xlabel()
        'y, at the mean of the covariates'
    """
    if not hasattr(result, "llf"):
        raise TypeError("This plot is of a parametric fit. For any other, use plot.npmle.")
    ax, model, theta = panel(ax), result._model, result._inference.params
    designs = [(model.sizes @ each / model.sizes.sum())[None] for each in model.own_designs]
    typical = Distributions.of(model, theta, *designs)

    def responses(levels: Floats) -> Floats:
        values = typical.quantile(levels[:, None], np.array([-np.inf]))[:, 0]
        return np.exp(values) if model.family.of_logarithm else values

    levels, heights = npmle_of_residuals(model, theta)
    ax.plot(
        responses(levels), heights, ".-", color=DATA, markersize=3, linewidth=0.8, label="NPMLE"
    )
    inner = levels[(levels > 0) & (levels < 1)]
    smooth = np.union1d(
        inner, np.linspace(inner.min(initial=1), inner.max(initial=0), _CURVE_POINTS)
    )
    ax.plot(responses(smooth), smooth, color=FIT, label=f"fitted {result._family}")
    at = ", at the mean of the covariates" * (
        sum(each.size for each in designs) > 1 + model.family.has_scale
    )
    ax.set(xlabel=text(result._sample.labels.response + at), ylabel="cumulative probability")
    ax.legend(fontsize="small", loc="lower right")
    return ax
