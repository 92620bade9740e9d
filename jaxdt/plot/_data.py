"""The responses, their limits and the fitted median, over the axis that a reader expects."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._errors import DataError
from .._input.sample import unit_columns
from .._types import Floats, Ints
from ._style import DATA, FIT, LOWER, MUTED, SERIES, UPPER, panel, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._results.fit import FitResult

# More points than these only hide each other, and more groups leave no room for their names.
_MOST_POINTS, _MOST_GROUPS = 3000, 24
_CURVE_POINTS = 200
_LETTERS_ACROSS = 48  # that fit under an axis unslanted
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
    column: str | None = None  # of the formula, if `values` are its own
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
    Z = unit_columns(X)[0][:_MOST_POINTS]
    if len(np.unique(Z, axis=0)) <= 2 * X.shape[1]:  # so few points fit any polynomial
        return None
    for k in range(X.shape[1]):
        powers = np.vander(Z[:, k], X.shape[1] + 1)
        if np.abs(powers @ np.linalg.lstsq(powers, Z)[0] - Z).max() < _POLYNOMIAL:
            return k
    return None


def _axis(result: "FitResult") -> _Axis | None:
    """None if only the linear predictor can show the fit."""
    s, design = result._sample, result._design
    frame = pd.DataFrame(s.X, columns=list(s.names)) if design is None else design.frame
    is_factor = {
        name: values.nunique() == 2
        or (design is not None and (design.uses[name].factor or values.dtype == "category"))
        for name, values in frame.items()
    }
    quantities = frame[[name for name in frame if not is_factor[name]]]
    groups = _groups(frame[[name for name in frame if is_factor[name]]])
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
        return _Axis(s.names[0], s.X[:, 0]) if len(s.names) == 1 else None
    name = quantities.columns[0]
    dated = design.codings[name].kind == "days"
    if len(s.names) == 1 and not dated and not design.uses[name].declared:
        return _Axis(s.names[0], s.X[:, 0])  # one term, such as log(1 + z), is a straight line
    return _Axis(name, values[:, 0], groups, name, dated)


def _curve(result: "FitResult", axis: _Axis, rows: Ints) -> tuple[Floats, Floats]:
    """The trend over the range of some rows that share their groups."""
    assert axis.values is not None
    x, design, params = axis.values[rows], result._design, result.params.to_numpy()
    if design is not None and axis.column is not None and not design.probes:
        grid = np.linspace(x.min(), x.max(), _CURVE_POINTS)
        frame = design.frame.iloc[np.repeat(rows[0], len(grid))].reset_index(drop=True)
        try:
            return grid, design.evaluate(frame.assign(**{axis.column: grid})) @ params
        except DataError:  # a term that has no value between the rows
            pass
    order = np.argsort(x)
    order = order[np.linspace(0, len(x) - 1, min(len(x), _MOST_POINTS)).astype(int)]
    return x[order], result._sample.X[rows[order]] @ params


def _strips(ax: "Axes", groups: _Groups) -> Floats:
    """Spread each group's rows evenly across its strip, in an order that shows no pattern."""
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


def data(result: "FitResult", ax: "Axes | None" = None) -> "Axes":
    """The responses, their limits and the fitted median of the untruncated response.

    Factors get a strip for each level. One numeric column gets a curve, or one for each level.
    With more, the horizontal axis is the linear predictor.
    """
    ax, s, law = panel(ax), result._sample, result._errors
    trend, median = s.X @ result.params.to_numpy(), float(law.quantile(0.5))
    axis = _axis(result)
    groups = axis.groups if axis else None
    if axis is None:
        x, title = trend, "linear predictor"
    elif axis.values is None:
        assert groups is not None
        x, title = _strips(ax, groups), groups.title
    else:
        x, title = axis.values, axis.title
    if axis and axis.dated:  # matplotlib counts its dates in days from 1970 too
        ax.xaxis_date()

    rows = np.linspace(0, len(s.y) - 1, min(len(s.y), _MOST_POINTS)).astype(int)
    curves = groups if axis and axis.values is not None else None
    for limit, colour, label in ((s.upper, UPPER, "upper limit"), (s.lower, LOWER, "lower limit")):
        if np.isfinite(limit).any():
            if curves:  # whose colours are the levels'
                colour, label = MUTED, "limits" * (not ax.lines)
            ax.plot(x[rows], limit[rows], "_", color=colour, markersize=5, alpha=0.6, label=label)
    shown = "response" if len(rows) == len(s.y) else f"{len(rows):,} of {len(s.y):,} responses"
    fitted = "fitted median" + " (within the windows)" * bool(law.warnings)
    if axis and curves:
        for k, (name, colour) in enumerate(zip(curves.names, SERIES, strict=False)):
            own = rows[curves.member[rows] == k]
            ax.plot(x[own], s.y[own], ".", color=colour, markersize=4, alpha=0.7)
            grid, heights = _curve(result, axis, np.flatnonzero(curves.member == k))
            label = text(f"{curves.title} = {name}")
            ax.plot(grid, heights + median, color=colour, linewidth=2, label=label, zorder=3)
    else:
        ax.plot(x[rows], s.y[rows], ".", color=DATA, markersize=4, label=shown)
    if groups and not curves:
        places, first = np.unique(groups.member, return_index=True)
        ends = places - _STRIP / 2 - 0.05, places + _STRIP / 2 + 0.05
        ax.hlines(trend[first] + median, *ends, color=FIT, linewidth=2.5, label=fitted, zorder=3)
    elif not curves:
        straight = [x.argmin(), x.argmax()]
        grid, heights = (x[straight], trend[straight])
        if axis and (axis.column or len(s.names) > 1):
            grid, heights = _curve(result, axis, np.arange(len(x)))
        ax.plot(grid, heights + median, color=FIT, linewidth=2, label=fitted)

    (low, high), span = ax.get_ylim(), np.ptp(s.y)  # a distant limit must not flatten the data
    ax.set_ylim(max(low, s.y.min() - span), min(high, s.y.max() + span))
    if groups and not curves:
        _point_beyond(ax, places, trend[first] + median)
    ax.set(xlabel=text(title), ylabel=text(s.labels.response))
    # Above the axes, a legend can hide no point.
    ax.legend(
        title=fitted if curves else None,
        ncols=2 if law.warnings and not curves else 4,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        alignment="left",
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
        fontsize="small",
        title_fontsize="small",
    )
    return ax
