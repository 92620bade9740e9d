"""The picture of an estimated distribution."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._style import FIT, MUTED, panel, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._models.npmle import NpmleResult


def npmle(
    result: "NpmleResult", ax: "Axes | None" = None, *, bands: bool | pd.DataFrame = True
) -> "Axes":
    """Plot an estimated distribution function, beside the empirical one of the observed responses.

    Args:
        result: What `npmle` or `FitResult.error_distribution` returned.
        ax: The matplotlib axes to draw on. By default, those of a new figure.
        bands: True for pointwise 95% bands, False for none, or a table from `NpmleResult.bands`.

    Returns:
        The axes.

    Raises:
        ImportError: matplotlib is not installed.

    >>> import jaxdt
    >>> estimate = jaxdt.npmle([1, 2, 3], lower=[0, 0, 1.5])
    >>> jaxdt.plot.npmle(estimate, bands=False).get_ylabel()
    'cumulative probability'
    """
    ax, support = panel(ax), result.support
    if bands is not False:
        table = result.bands() if bands is True else bands.sort_index()
        ends = table["lower"], table["upper"]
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
    steps = np.r_[y[0], support, y[-1]], np.r_[first, estimate.curve[1:], last]
    ax.step(*steps, where="post", color=FIT, label="NPMLE")
    ax.step(np.r_[y[0], y], seen / seen[-1], where="post", color=MUTED, label="as seen")
    if estimate.scheme.censored is not None:
        marks = np.unique(y[estimate.scheme.censored])
        ax.plot(marks, result.cdf(marks), "|", color=FIT, label="censored")
    ax.set(xlabel=text(result._labels.response), ylabel="cumulative probability")
    ax.legend(fontsize="small", loc="lower right")
    return ax
