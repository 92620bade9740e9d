"""The minimiser for one covariate, which works from the sorted kinks in NumPy."""

import numpy as np

from ..._core.solver.main_loop import MINIMUM
from . import loss_table
from .batch import Batch
from .interface import Attempt, Start


def minimise(batch: Batch, start: Start) -> Attempt:
    """A data set's problems are in consecutive lanes, and start where its table was made."""
    assert start.tables is not None
    beta, count = np.empty((len(batch), 1)), len(batch)
    for k in np.unique(batch.which).tolist():
        lanes = slice(*np.searchsorted(batch.which, [k, k + 1]))
        beta[lanes, 0] = loss_table.local_minima(start.tables[k], batch.w[lanes])
    return Attempt(beta, np.full(count, MINIMUM), np.zeros(count, int), *np.zeros((2, count)))
