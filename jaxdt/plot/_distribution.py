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
    law = result._law
    y, first, last = law.seen.y, law.curve[:1], law.curve[-1:]
    seen = np.cumulative_sum(law.scheme.sizes(len(y)), include_initial=True)
    steps = np.r_[y[0], support, y[-1]], np.r_[first, law.curve[1:], last]
    ax.step(*steps, where="post", color=FIT, label="NPMLE")
    ax.step(np.r_[y[0], y], seen / seen[-1], where="post", color=MUTED, label="as seen")
    if law.scheme.censored is not None:
        marks = np.unique(y[law.scheme.censored])
        ax.plot(marks, result.cdf(marks), "|", color=FIT, label="censored")
    ax.set(xlabel=text(result._labels.response), ylabel="cumulative probability")
    ax.legend(fontsize="small", loc="lower right")
    return ax
