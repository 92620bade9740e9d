"""The law of a fit's residuals, which gives an intercept and predictions."""

from dataclasses import replace

import numpy as np

from .._input.sample import Sample, Windows
from .._types import Floats
from .npmle import NpmleResult

# Residuals tie if they differ by less than this share of their spread, which is the solver's own
# precision, or by this share of their size, which is what forming them costs.
_TIE_SPREAD, _TIE_SIZE = 1e-9, 1e-14


def error_law(sample: Sample, params: Floats) -> NpmleResult:
    """The NPMLE of ``y - X @ params``, whose limits are shifted with it."""
    centre = np.median(sample.X, axis=0)
    e = sample.y - (sample.X - centre) @ params
    # Residuals that tie at the estimate, with each other or with a limit, must not be parted by
    # rounding.
    grain = _TIE_SPREAD * np.ptp(np.quantile(e, [0.1, 0.9])) + _TIE_SIZE * np.abs(e).max()
    order = np.argsort(e)
    fresh = np.diff(e[order], prepend=-np.inf) > grain
    e[order] = e[order][fresh][np.cumsum(fresh) - 1] - centre @ params
    limits = e - (sample.y - sample.lower) - grain, e + (sample.upper - sample.y) + grain
    law = NpmleResult(Windows(e, *limits), replace(sample.labels, response="the residuals"))
    if tails := law._unseen_tails():
        law._warnings["unseen_tail"] = (
            f"The windows leave the {' and '.join(tails)} tail of the errors unseen, so their law, "
            f"the intercept and predictions hold only for errors from {law.support[0]:.6g} to "
            f"{law.support[-1]:.6g}. The slopes are not affected."
        )
    return law
