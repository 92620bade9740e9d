"""Pictures of the tables that `population` and `scan_limits` return."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._models.reporting.term_names import readable
from .._types import Floats
from ._style import FIT, MUTED, GivenAxes, Panels, legend_above, panel, panels, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# An interval may reach this many times above the largest estimate before it is cut off.
_HEADROOM = 3
# Limits that span more than this factor get a logarithmic axis.
_WIDE = 8
_LETTERS_ACROSS = 48  # tick labels with more letters in all are slanted


def _require(table: object, columns: list[str], method: str) -> None:
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise TypeError(f"This plot takes the table that a result's {method}() returns.")


def _places(ax: "Axes", labels: pd.Index) -> Floats:
    """Positions for numbers, bins, dates or names."""
    from matplotlib import dates

    if isinstance(labels, pd.IntervalIndex) and np.isfinite(labels.length).all():
        labels = labels.mid
    if labels.dtype.kind == "M":
        ax.xaxis_date()
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
        return np.asarray(dates.date2num(labels))
    if labels.dtype.kind in "iuf":
        return labels.to_numpy(float)
    names = [text(label) for label in labels]
    slanted = len(names) * max(map(len, names)) > _LETTERS_ACROSS
    ax.set_xticks(
        range(len(names)), names, rotation=40 * slanted, ha="right" if slanted else "center"
    )
    return np.arange(len(names), dtype=float)


def population(table: pd.DataFrame, ax: "Axes | None" = None, *, log: bool = False) -> "Axes":
    """Draw each group's observed count as a bar, and its estimated size with the interval.

    An arrowhead marks an interval that runs off the axes.

    Args:
        table: What a result's `population` returned.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        log: Whether the axis of counts is logarithmic.

    Returns:
        The axes.

    Raises:
        TypeError: It is not such a table.

    Examples:
        >>> import jaxdt
        >>> X, y, L, R = jaxdt.simulate(400, seed=1)
        >>> result = jaxdt.fit(X, y, L, R, se="sandwich")
        >>> jaxdt.plot.population(result.population(by=X[:, 0])).get_ylabel()
        'count'
    """
    _require(table, columns := ["observed", "estimate", "low", "high"], "population")
    ax, (observed, estimate, low, high) = panel(ax), table[columns].to_numpy(float).T
    x = _places(ax, table.index)
    top = (
        _HEADROOM ** (1 + log)
        * np.fmax(observed, np.where(np.isinf(estimate), low, estimate)).max()
    )
    top = min(top, high.max())
    width = 0.8 * (np.diff(np.sort(x)).min() if len(x) > 1 else 1)
    ax.bar(x, observed, width, color=MUTED, label="observed", log=log)
    known = ~np.isnan(estimate)
    ax.vlines(x[known], low[known], np.minimum(high, top)[known], color=FIT, linewidth=1.2)
    ax.plot(
        x,
        np.where(estimate > top, np.nan, estimate),
        "o",
        color=FIT,
        markersize=4,
        label="estimated",
    )
    if (beyond := known & (high > top)).any():
        ax.plot(x[beyond], np.full(beyond.sum(), top), "^", color=FIT)
    ax.set(xlabel=text(table.index.name or ""), ylabel="count")
    legend_above(ax, 2)
    return ax


def scan(table: pd.DataFrame, axes: GivenAxes = None) -> Panels:
    """Draw each coefficient and its interval against the limit.

    Args:
        table: What a result's `scan_limits` returned, or some of its rows.
        axes: One matplotlib axes for each coefficient. By default a new figure is made.

    Returns:
        The axes, as an array.

    Raises:
        TypeError: It is not such a table.

    Examples:
        >>> import jaxdt
        >>> result = jaxdt.fit(*jaxdt.simulate(400), se="sandwich")
        >>> jaxdt.plot.scan(result.scan_limits(lower=[-1, -0.5]))[0].get_xlabel()
        'lower limit'
    """
    _require(table, ["nobs", "estimate", "low", "high"], "scan_limits")
    terms = table.index.unique("term")
    found = panels(axes, len(terms))
    for ax, term in zip(found, terms, strict=True):
        rows = table.xs(term, level="term")
        x, (estimate, *ends) = (
            _places(ax, rows.index),
            rows[["estimate", "low", "high"]].to_numpy().T,
        )
        ax.axhline(estimate[rows["nobs"].argmax()], color=MUTED, linewidth=0.8)
        ax.plot(x, estimate, "o", color=FIT)
        ax.update_datalim([(x[0], end) for end in np.ravel(ends) if np.isfinite(end)])
        ax.autoscale_view()
        ax.vlines(x, *np.clip(ends, *ax.set_ylim(ax.get_ylim())), color=FIT)
        if rows.index.dtype.kind in "iuf" and x.max() > _WIDE * x.min() > 0:
            ax.set_xscale("log")
        ax.set(xlabel=f"{table.index.names[0]} limit", ylabel=text(readable(term)))
    return found
