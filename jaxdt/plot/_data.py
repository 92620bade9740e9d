"""The responses, their limits and the fitted median, plotted against the covariates."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.functions.nonlinear import NonlinearSample
from .._data.options import significance
from .._data.record import UNNAMED
from .._data.sample import unit_columns
from .._errors import DataError
from .._types import Floats, Ints
from ._style import (
    DATA,
    DOUBTED,
    FIT,
    LOWER,
    MOST_POINTS,
    MUTED,
    SERIES,
    UPPER,
    legend_above,
    panel,
    points,
    require_rank_fit,
    text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.regression.result import FitResult

_MOST_GROUPS = 24  # the names of more would overlap
_CURVE_POINTS, _BARS = 200, 100
_BAND_OPACITY = 0.25
_UNBOUNDED = "unbounded interval"
_LETTERS_ACROSS = 48  # tick labels with more letters in all are slanted
# A group's points fill this share of the distance to the next.
_STRIP = 0.7
# Columns are polynomials in one of them if they differ from such by this many standard deviations,
# which allows for storage as float32.
_POLYNOMIAL = 1e-5


class _Groups(NamedTuple):
    title: str
    names: list[str]
    member: Ints  # each row's group


class _Axis(NamedTuple):
    """What the fit varies with: a quantity, groups, or both."""

    title: str = ""
    values: Floats | None = None
    groups: _Groups | None = None
    column: str | None = None  # the table's column, if `values` are that column untransformed
    dated: bool = False


def _groups(columns: pd.DataFrame) -> _Groups | None:
    if not len(columns.columns):
        return None
    grouped = columns.groupby(list(columns.columns), observed=True, sort=True)
    keys = [key if isinstance(key, tuple) else (key,) for key in grouped.size().index]
    names = [", ".join(f"{v:g}" if isinstance(v, float) else str(v) for v in key) for key in keys]
    return _Groups(", ".join(columns.columns), names, grouped.ngroup().to_numpy())


def _polynomial_in(X: Floats) -> int | None:
    """The column that all the others are polynomials in, if there is one."""
    Z = unit_columns(X)[0][:MOST_POINTS]
    if len(np.unique(Z, axis=0)) <= 2 * X.shape[1]:  # so few points fit any polynomial
        return None
    for k in range(X.shape[1]):
        powers = np.vander(Z[:, k], X.shape[1] + 1)
        if np.abs(powers @ np.linalg.lstsq(powers, Z)[0] - Z).max() < _POLYNOMIAL:
            return k
    return None


def _nonlinear_axis(result: "FitResult", sample: NonlinearSample) -> _Axis | None:
    """The model's x, if that is one column and the model can be evaluated between its values."""
    try:
        if (x := sample.only_covariate()) is None:
            return None
        result._covariates(np.linspace(x.min(), x.max(), _CURVE_POINTS))
    except DataError:
        return None
    return _Axis("x", x, column="x")


def _axis(result: "FitResult") -> _Axis | None:
    """Choose the horizontal axis. None means that only the linear predictor can show the fit."""
    s, design = result._sample, result._design
    if isinstance(s, NonlinearSample):
        return None if s.scheme.strata else _nonlinear_axis(result, s)
    frame = pd.DataFrame(s.X, columns=list(s.names)) if design is None else design.frame
    is_factor = {
        name: values.nunique() == 2
        or (design is not None and (design.uses[name].factor or values.dtype == "category"))
        for name, values in frame.items()
    }
    quantities = frame[[name for name in frame if not is_factor[name]]]
    factors = frame[[name for name in frame if is_factor[name]]]
    if s.scheme.stratum is not None:
        title = str(s.record.sampling["strata"]).replace(UNNAMED, "stratum")
        labels = pd.Categorical.from_codes(s.scheme.stratum, pd.Index(s.scheme.strata, object))
        if title not in factors:
            factors = factors.copy()
            factors[title] = labels
    groups = _groups(factors)
    if groups and len(groups.names) > (len(SERIES) if quantities.shape[1] else _MOST_GROUPS):
        return None
    if not quantities.shape[1]:
        return _Axis(groups=groups)
    if not all(dtype.kind in "iuf" for dtype in quantities.dtypes):
        return None
    values = quantities.to_numpy(float)
    if design is None:
        k = 0 if values.shape[1] == 1 else _polynomial_in(values)
        return None if k is None else _Axis(quantities.columns[k], values[:, k], groups)
    if values.shape[1] > 1:
        return _Axis(s.names[0], s.X[:, 0], groups) if len(s.names) == 1 else None
    name = quantities.columns[0]
    dated = design.codings[name].kind == "days"
    if len(s.names) == 1 and not dated and not design.uses[name].declared:
        # One term, such as log(1 + z), is a straight line.
        return _Axis(s.names[0], s.X[:, 0], groups)
    return _Axis(name, values[:, 0], groups, name, dated)


def _curve(result: "FitResult", axis: _Axis, rows: Ints) -> tuple[Floats, Floats, Floats | float]:
    """Positions across the range of rows that share their groups; the covariates; their offset."""
    assert axis.values is not None
    x, design = axis.values[rows], result._design
    grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
    if isinstance(result._sample, NonlinearSample):
        return grid, *result._covariates(grid)
    if design is not None and axis.column is not None and not design.probes:
        frame = design.frame.iloc[np.repeat(rows[0], len(grid))].reset_index(drop=True)
        frame[axis.column] = grid
        try:
            return grid, design.evaluate(frame), 0.0
        except DataError:  # a term that has no value between the rows
            pass
    order = np.argsort(x)
    order = order[np.linspace(0, len(x) - 1, min(len(x), MOST_POINTS)).astype(int)]
    return x[order], result._sample.X[rows[order]], 0.0


def _strips(ax: "Axes", groups: _Groups) -> Floats:
    """Label a strip for each group, and return the rows' jittered positions in the strips."""
    offset = np.random.default_rng(0).uniform(-_STRIP / 2, _STRIP / 2, len(groups.member))
    ax.set_xticks(range(len(groups.names)), [text(name) for name in groups.names])
    if len(groups.names) * max(map(len, groups.names)) > _LETTERS_ACROSS:
        for label in ax.get_xticklabels():
            label.set(rotation=40, ha="right", rotation_mode="anchor")
    return groups.member + offset


def _point_beyond(ax: "Axes", places: Ints, medians: Floats) -> None:
    """A median that is off the scale, as on a plateau, gets an arrowhead at the edge."""
    low, high = ax.get_ylim()
    for beyond, edge, marker in ((medians < low, low, "v"), (medians > high, high, "^")):
        if beyond.any():
            ax.plot(places[beyond], np.full(beyond.sum(), edge), marker, color=FIT, clip_on=False)


def error_quantiles(result: "FitResult") -> tuple[Floats, str, float]:
    """Each row's median error, or another quantile if censoring hides that, with its name and q."""
    scheme, errors, e = result._sample.scheme, result._errors, result.resid
    strata = result._new_rows(None, None)[2]
    for tail in (0.5, 0.25, 0.1):
        q = tail if scheme.side > 0 else 1 - tail
        if np.isfinite(levels := errors.quantiles(q, strata)).mean() > 0.9:
            break
    name = "fitted median" if q == 0.5 else f"fitted {q:.0%} quantile"
    name += " (within the windows)" * bool(errors.warnings(strata))
    return levels.clip(e.min(), e.max()), name, q


def _outline(ax: "Axes", places: Floats | Ints, ends: Floats) -> None:
    if (drawn := ~np.isnan(ends[0])).any():
        ax.vlines(places[drawn], *ends[:, drawn], color=FIT, linewidth=0.8, linestyle=":")


def _intervals(
    ax: "Axes", result: "FitResult", axis: _Axis | None, x: Floats, q: float, alpha: float
) -> None:
    """Shade the fitted quantile's confidence intervals. An unbounded one is only outlined."""
    X, offset, strata = result._new_rows(None, None)
    offsets = np.broadcast_to(offset, len(X))
    style: dict[str, Any] = {
        "alpha": _BAND_OPACITY,
        "zorder": 2.5,
        "label": f"{100 * (1 - alpha):g}% confidence interval"
        + f", {DOUBTED}" * bool(result._warned_against),
    }

    def ends(covariates: Floats, offset: Floats | float, rows: Ints) -> Floats:
        own = np.broadcast_to(strata[rows], len(covariates))
        found = result._intervals.ends(covariates, np.array([q]), own, alpha)
        return np.asarray(found[..., 0] + offset)

    def split(found: Floats) -> tuple[Floats, Floats]:
        """The ends to shade and those to outline, within the axes, each with NaN for the others."""
        low, high = ax.get_ybound()
        unbounded = np.isinf(found).any(0) | ((found[0] < low) & (found[1] > high))
        if unbounded.any() and all(line.get_label() != _UNBOUNDED for line in ax.lines):
            ax.plot([], [], ":", color=FIT, label=_UNBOUNDED)
        found = found.clip(low, high)
        return np.where(unbounded, np.nan, found), np.where(unbounded, found, np.nan)

    if axis is None:
        # Rows with one linear predictor have different intervals, so some rows each get a bar.
        order = np.argsort(x)
        rows = order[np.unique(np.searchsorted(x[order], np.linspace(x.min(), x.max(), _BARS)))]
        shaded, outlined = split(ends(X[rows], offsets[rows], rows))
        ax.vlines(x[rows], *shaded, color=FIT, linewidth=2, **style)
        _outline(ax, x[rows], outlined)
    elif axis.values is None:
        assert axis.groups is not None
        places, rows = np.unique(axis.groups.member, return_index=True)
        (low, high), outlined = split(ends(X[rows], offsets[rows], rows))
        ax.bar(places, high - low, _STRIP + 0.1, low, color=FIT, **style)
        _outline(ax, places, outlined)
    else:
        member = axis.groups.member if axis.groups else np.zeros(len(x), int)
        result._intervals.prepare(strata)
        for k, colour in zip(np.unique(member), SERIES, strict=False):
            grid, covariates, shift = _curve(result, axis, rows := np.flatnonzero(member == k))
            band, outlined = split(ends(covariates, shift, rows[:1]))
            for end in outlined[~np.isnan(outlined).all(1)]:
                ax.plot(
                    grid, np.where(np.isin(end, ax.get_ybound()), np.nan, end), ":", color=colour
                )
            ax.fill_between(grid, *band, color=colour, linewidth=0, **style)
            style["label"] = ""


def data(result: "FitResult", ax: "Axes | None" = None, *, alpha: float | None = 0.05) -> "Axes":
    """Plot the responses, their limits and the fitted median of the untruncated response.

    Factors get a strip for each level. One numeric column gets a curve, or one for each level.
    With more, the horizontal axis is the linear predictor, or a nonlinear model's fitted median. A
    censored row is an open triangle that points towards its true value. If the fit has standard
    errors, and at most 24 strata, the pointwise intervals of `FitResult.predict_interval` are
    shaded, or dotted where they are unbounded. Tied points are jittered sideways.

    Args:
        result: A fit.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        alpha: The intervals have level ``1 - alpha``. None leaves them out.

    Returns:
        The axes.

    Raises:
        ImportError: matplotlib is not installed.
        ValueError: `alpha` is not between 0 and 1.

    Examples:
        >>> import jaxdt
        >>> result = jaxdt.fit(*jaxdt.simulate(400, seed=1), se=None)
        >>> jaxdt.plot.data(result).get_ylabel()
        'y'
    """
    require_rank_fit(result)
    alpha = None if alpha is None else significance(alpha)
    ax, s, (median, fitted, q) = panel(ax), result._sample, error_quantiles(result)
    axis, trend = _axis(result), result._trend(s.X, s.offset)
    groups = axis.groups if axis else None
    if axis is None:
        x, title = (trend, "linear predictor")
        if s.scheme.strata or isinstance(s, NonlinearSample):
            x, title = trend + median, fitted
    elif axis.values is None:
        assert groups is not None
        x, title = _strips(ax, groups), groups.title
    else:
        x, title = axis.values, axis.title
    if axis and axis.dated:  # matplotlib counts its dates in days from 1970 too
        ax.xaxis_date()

    rows = np.linspace(0, len(s.y) - 1, min(len(s.y), MOST_POINTS)).astype(int)
    curves = groups if axis and axis.values is not None else None
    for limit, colour, label in ((s.upper, UPPER, "upper limit"), (s.lower, LOWER, "lower limit")):
        if np.isfinite(limit).any():
            if curves:  # the colours are needed for the groups
                colour, label = MUTED, "limits" * (not ax.lines)
            ax.plot(x[rows], limit[rows], "_", color=colour, markersize=5, alpha=0.6, label=label)
    shown = "response" if len(rows) == len(s.y) else f"{len(rows):,} of {len(s.y):,} responses"
    if axis and curves:
        for k, (name, colour) in enumerate(zip(curves.names, SERIES, strict=False)):
            own = rows[curves.member[rows] == k]
            points(ax, x, s.y, own, s.scheme, color=colour, alpha=0.7)
            grid, covariates, shift = _curve(
                result, axis, members := np.flatnonzero(curves.member == k)
            )
            heights = result._trend(covariates, shift) + median[members[0]]
            label = text(f"{curves.title} = {name}")
            ax.plot(grid, heights, color=colour, linewidth=2, label=label, zorder=3)
    else:
        points(ax, x, s.y, rows, s.scheme, color=DATA, label=shown)
    if groups and not curves:
        places, first = np.unique(groups.member, return_index=True)
        ends = places - _STRIP / 2 - 0.05, places + _STRIP / 2 + 0.05
        ax.hlines((trend + median)[first], *ends, color=FIT, linewidth=2.5, label=fitted, zorder=3)
    elif not curves:
        straight = [x.argmin(), x.argmax()]
        grid, heights = x[straight], (trend + median)[straight]
        if axis and (axis.column or len(s.names) > 1):
            grid, covariates, shift = _curve(result, axis, np.arange(len(x)))
            heights = result._trend(covariates, shift) + median[0]
        ax.plot(grid, heights, color=FIT, linewidth=2, label=fitted, zorder=3)

    (low, high), span = ax.get_ylim(), np.ptp(s.y)  # a distant limit must not flatten the data
    ax.set_ylim(max(low, s.y.min() - span), min(high, s.y.max() + span))
    if alpha and result._analysis.covariance is not None and len(s.scheme.strata) <= _MOST_GROUPS:
        _intervals(ax, result, axis, x, q, alpha)
    if groups and not curves:
        _point_beyond(ax, places, (trend + median)[first])
    ax.set(xlabel=text(title), ylabel=text(s.labels.response))
    legend_above(ax, 2 if "(" in fitted and not curves else 3, fitted if curves else None)
    return ax
