"""Split any number of problems into calls of a fixed shape, and share those among the workers."""

import threading
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from .._core.solver.batching import Tree
from .._types import Floats, Ints
from . import device, threads
from .packing import Layout
from .planning import padded_columns, schedule_for
from .program import Program, Work, program

# The most data values in all calls in progress. A call needs about a dozen times their memory.
_NUMBERS_AT_ONCE = 2**23
# Waking a second worker takes about as long as a pass over this many pairs.
_WORTH_SHARING = 2**23


class Job(NamedTuple):
    """Each array of `data` has an axis of data sets, and each of `own` and `task` one of lanes."""

    work: Work
    rows: int
    size: int  # that the rows are padded to
    p: int
    data: Tree
    which: Ints  # each lane's data set
    own: Tree
    task: Tree
    set_for_each: bool = False  # whether a call must be able to hold a data set for each lane

    def program(self) -> Program:
        plan, sets = self.work.plan, len(jax.tree.leaves(self.data)[0])
        over_pairs = self.work.name != "complete_set"
        columns = padded_columns(plan.form, self.size, self.p) if over_pairs else self.p
        schedule = schedule_for(plan, self.size, columns, sets, over_pairs)
        if self.work.name == "measure" and device.platform() == "cpu":
            schedule = schedule._replace(width=0)  # one pass alone keeps a core busy
        if self.set_for_each:
            schedule = schedule._replace(sets=schedule.slots)
        trees = self.data, (self.which.astype(np.int32), self.own, self.task)
        padding = {self.p: columns, self.rows: self.size}
        data, lane = (Layout.of(tree, padding) for tree in trees)
        return program(self.work, schedule, data, lane, device.devices()[0])


@cache
def _call_limit(numbers: int) -> threading.Semaphore:
    """Limit the calls in progress on data of this size, or many cores could exhaust memory."""
    return threading.Semaphore(max(2, _NUMBERS_AT_ONCE // numbers))


def _calls(which: Ints, slots: int, sets: int, workers: int) -> list[Ints]:
    """The lanes of each call: about as many in each, and as many calls for each worker."""
    order = np.argsort(which, kind="stable")
    turns = -(-len(which) // (slots * workers))
    each = -(-len(which) // (turns * workers))
    nth_set = np.cumsum(np.diff(which[order], prepend=-1) != 0)
    if nth_set[-1] == 1:  # slow lanes tend to be adjacent, so give each call every k-th lane
        count = -(-len(which) // each)
        return [order[k::count] for k in range(count)]
    calls: list[Ints] = []
    start = 0
    while start < len(order):
        stop = min(start + each, int(np.searchsorted(nth_set, nth_set[start] + sets)))
        calls.append(order[start:stop])
        start = stop
    return calls


def run(job: Job) -> Tree:
    """A lane's result depends on nothing but its own inputs, however the lanes are grouped."""
    first, count = job.program(), len(job.which)
    schedule = first.schedule
    # The work of a lane, in pairs. A complete set has kinks for rows, and makes no pass.
    pairs = max(job.rows, 128) ** 2
    each = {"measure": pairs, "solve": 8 * pairs}.get(job.work.name, 64 * job.rows)
    shares = count * each > _WORTH_SHARING and (
        device.platform() == "cpu" or count > schedule.slots
    )
    calls = _calls(job.which, schedule.slots, schedule.sets, threads.workers() if shares else 1)

    one_set = (job.which == job.which[0]).all()
    shared = first.data.pack(job.data, job.which[:1], schedule.sets) if one_set else None

    def call(lanes: Ints) -> Floats:
        here = program(job.work, schedule, first.data, first.lane, device.devices()[0])
        sets, local = np.unique(job.which[lanes], return_inverse=True)
        with _call_limit(here.data.size):
            packed = here.lane.pack((job.which, job.own, job.task), lanes, schedule.slots)
            packed[: len(lanes), 0] = local
            if schedule.width:  # an accelerator runs the spare lanes too, so they must be valid
                packed[len(lanes) :] = packed[0]
            data = first.data.pack(job.data, sets, schedule.sets) if shared is None else shared
            return here(data, packed, len(lanes))

    replies = threads.parallel_map(call, calls)
    found = np.empty((count, replies[0].shape[1]))
    found[np.concatenate(calls)] = np.concatenate(replies)
    first.compiled()
    return first.results.unpack(found)
