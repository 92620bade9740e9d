"""The picture of an estimated distribution."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ._style import FIT, MUTED, panel, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._results.npmle import NpmleResult


def npmle(
    result: "NpmleResult", ax: "Axes | None" = None, *, bands: bool | pd.DataFrame = True
) -> "Axes":
    """The estimated distribution function, beside that of the responses as they were seen.

    `bands` is True for 95% bands, False for none, or a table from `NpmleResult.bands`.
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
    seen = np.cumsum(np.bincount(result._ranked.at)) / len(result._ranked.at)
    for curve, colour, label in ((result.cdf(support), FIT, "NPMLE"), (seen, MUTED, "as seen")):
        ax.step(
            np.r_[support[0], support], np.r_[0, curve], where="post", color=colour, label=label
        )
    ax.set(xlabel=text(result._labels.response), ylabel="cumulative probability")
    ax.legend(fontsize="small", loc="lower right")
    return ax
