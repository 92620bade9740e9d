"""What the plots share: colours, text and axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._data.sampling import SamplingScheme
from .._models.reporting.summary import plain
from .._optional import require
from .._types import Floats, Ints

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panels: TypeAlias = NDArray[np.object_]
GivenAxes: TypeAlias = "Axes | Sequence[Axes] | Panels | None"

# Okabe and Ito's colours, which colour-blind readers can tell apart.
DATA, FIT, LOWER, UPPER, MUTED = "#222222", "#D55E00", "#0072B2", "#009E73", "#999999"
SERIES = (FIT, LOWER, UPPER, "#CC79A7", "#E69F00", "#56B4E9")
DOUBTED = "may not hold"  # the label of an interval that the fit warned against
_PANELS_A_ROW = 4
# More points than these only hide each other.
MOST_POINTS = 3000


def text(label: object) -> str:
    """Escape a name, since matplotlib reads $ as mathematics and hides labels starting with _."""
    shown = plain(label).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def figure(width: float, height: float) -> "Figure":
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.figure(figsize=(width, height), layout="constrained")


def panels(axes: GivenAxes, count: int) -> Panels:
    if axes is None:
        columns = min(count, _PANELS_A_ROW)
        rows = -(-count // columns)
        fig = figure(1.5 + 4 * columns, 3.8 * rows)
        axes = [fig.add_subplot(rows, columns, k + 1) for k in range(count)]
    found = np.ravel(np.array(axes, object))
    if len(found) != count:
        raise ValueError(f"This plot needs {count} axes, and {len(found)} were given.")
    for ax in found:
        ax.spines[["top", "right"]].set_visible(False)
    return found


def panel(ax: "Axes | None") -> "Axes":
    return panels(ax, 1)[0]


def apart(x: Floats, y: Floats) -> Floats:
    """x, with the points that would hide each other jittered sideways."""
    _, which, times = np.unique(x + 1j * y, return_inverse=True, return_counts=True)
    if not (tied := times[which] > 1).any() or not np.ptp(x):
        return x
    half = np.clip(0.35 * np.median(np.diff(np.unique(x))), np.ptp(x) / 250, np.ptp(x) / 25)
    return x + tied * np.random.default_rng(0).uniform(-half, half, len(x))


def require_rank_fit(result: object) -> None:
    if not hasattr(result, "n_comparable"):
        raise TypeError(
            f"This plot is of a rank fit, and was given a {type(result).__name__}. Use "
            "plot.distribution for a parametric fit, or plot.forest for any."
        )


def points(
    ax: "Axes", x: Floats, y: Floats, rows: Ints, scheme: SamplingScheme, **style: Any
) -> None:
    """Draw the given rows as dots, or as triangles if they are censored."""
    x, censored = (
        apart(x, y),
        np.zeros(len(rows), bool) if scheme.censored is None else scheme.censored[rows],
    )
    ax.plot(x[rows[~censored]], y[rows[~censored]], ".", markersize=4, **style)
    if censored.any():
        label = "" if any(line.get_label() == "censored" for line in ax.lines) else "censored"
        style |= {"label": label, "alpha": 0.5, "markerfacecolor": "none", "markeredgewidth": 0.7}
        ax.plot(
            x[rows[censored]], y[rows[censored]], "^" if scheme.side > 0 else "v", ms=4, **style
        )


def legend_above(ax: "Axes", columns: int, title: str | None = None) -> None:
    """Put the legend above the axes, where it hides no data."""
    ax.legend(
        title=title,
        ncols=columns,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        alignment="left",
        frameon=False,
        borderaxespad=0,
        columnspacing=1,
        fontsize="small",
        title_fontsize="small",
    )
