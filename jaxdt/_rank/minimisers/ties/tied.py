"""The minimiser for tied data: the exact step alone, on the complete set of merged kinks."""

import numpy as np

from ...._runtime import dispatch
from ...._runtime.planning import plan_for
from ...._runtime.program import Work
from ..batch import Batch
from ..interface import Attempt, Start
from ..stacked_data import assign


def minimise(batch: Batch, start: Start) -> Attempt:
    assert batch.merged_kinks is not None
    count = len(batch)
    found = np.empty_like(start.beta), np.empty(count, int), np.empty(count)
    for k in np.unique(batch.which).tolist():
        lanes, kinks = np.flatnonzero(batch.which == k), batch.merged_kinks[k]
        own, used = batch[lanes], len(kinks.offset)
        terms = kinks.terms(own.w, None if own.frozen is None else own.frozen.weight)
        size = max(128, 1 << (used - 1).bit_length())
        size -= size // 4 * (size > 128 and 4 * used <= 3 * size)  # each size is compiled
        shared = (
            kinks.normal[None],
            kinks.offset[None],
            own.data.tolerance[k, None],
            own.data.used[k, None],
        )
        each = terms.gradient, terms.jump, own.penalty
        work = Work("complete_set", plan_for(1, 1)[0]._replace(capacity=size))
        job = dispatch.Job(work, used, size, batch.p, shared, 0 * lanes, each, start.beta[lanes])
        beta, status, loss = dispatch.run(job)
        assign(found, lanes, (beta, status, loss + terms.constant))
    return Attempt(found[0], found[1], np.zeros(count, int), np.zeros(count), found[2])
