"""Choose a program's form and shapes from the data's size and the device."""

import math
from typing import NamedTuple

from .._core.kernels import sums
from .._core.kernels.pairs import Windows
from .._core.solver.plan import CPU_WIDTHS, WIDTHS, Plan, capacity_for
from . import device
from .tuning import tuning

# The lanes that one call may hold on an accelerator. The last takes 500 replicates whole.
_SLOTS = (16, 64, 512)
# Numbers in the lanes of one call on a CPU: 512 kB, which stays in a core's cache.
_CPU_NUMBERS = 2**16
# Data sets in a call, when there are several and they are small. A search takes 16 lanes of each.
_SETS = 32
# Rows above which the swept form is faster than tiles (experiments/crossover.py). With frozen rank
# weights it has more to do, and `sums.CROSSOVER` applies.
SWEEP_ABOVE = 1536
# Tiles skip the padding, so few sizes will do. They differ in the size of their working sets.
_TILED_SIZES = (128, 512, 2048, sums.CROSSOVER)


class Schedule(NamedTuple):
    sets: int  # data sets in one call
    slots: int  # problems in one call
    widths: tuple[int, ...]  # of `batching.pooled`; none to take the problems in turn


def padded_size(n: int) -> int:
    """The next of 112, 160, 224, 320, 448 …, so that similar sizes share compiled programs.

    Steps are finer from a thousand rows on, where padding costs more than compiling.
    """
    unit = 16
    while 10 * unit < n:
        unit *= 2
    sizes = (7, 10) if unit < 128 else (6, 7, 8.5, 10)
    return next(int(size * unit) for size in sizes if size * unit >= n)


def _tiled_size(n: int) -> int:
    return next((size for size in _TILED_SIZES if size >= n), padded_size(n))


def _swept_size(n: int) -> int:
    """The next of 2,048, 3,072, 4,096, 6,144 …. The swept form's loops skip most of the padding."""
    power = 1 << (max(n, 256) - 1).bit_length()
    return power * 3 // 4 if power * 3 // 4 >= n else power


def plan_for(n: int, p: int, frozen: object = None) -> tuple[Plan, int]:
    """The solver's plan, and the size that rows are padded to, given any frozen pair weights."""
    tuned = device.platform() == "cpu" and not tuning(device.devices()[0]).obstacle
    if isinstance(frozen, Windows):  # sorting cannot tell which pairs were comparable earlier
        form = sums.choose_form(n, tuned, sort_above=math.inf)
    else:
        form = sums.choose_form(n, tuned, SWEEP_ABOVE if tuned and frozen is None else None)
    size = {"tiles": _tiled_size, "swept": _swept_size}.get(form, padded_size)(n)
    return Plan(form, capacity_for(size, p)), size


def lane_bytes(plan: Plan, size: int, p: int) -> int:
    """About what one problem takes on an accelerator: its flags or sorted copies, and its kinks."""
    pairs = 200 * size if plan.sorts else size**2 // 16
    return 8 * pairs + 16 * plan.capacity * (p + 16)


def columns_for(n: int) -> int:
    """Sets of weights that the NPMLE solves together: two cache lines of them on a CPU."""
    # An array may take 4 MB there, and 256 MB on an accelerator.
    most, numbers = (16, 2**19) if device.platform() == "cpu" else (_SLOTS[-1], 2**25)
    return 1 << max(1, min(most, numbers // padded_size(n))).bit_length() - 1


def fewest_lanes() -> int:
    """The problems that a worker needs in hand to keep its device busy."""
    return 1 if device.platform() == "cpu" else _SLOTS[-1]


def schedule_for(plan: Plan, size: int, each: int, lanes: int, sets: int) -> Schedule:
    """For `lanes` problems of `each` bytes, on `sets` data sets of `size` rows."""
    if device.platform() == "cpu":
        slots = max(1, min(256, _CPU_NUMBERS // size))
        widths = CPU_WIDTHS if plan.form == "matrix" else ()
        return Schedule(min(_SETS, max(1, slots // 16)), slots, widths)
    # A quarter of the memory leaves the rest for the caller's arrays and for error in `each`.
    fits = max(1, min(map(device.memory, device.devices())) // (4 * each))
    slots = next((slots for slots in _SLOTS if slots >= lanes), _SLOTS[-1])
    slots = min(slots, 1 << fits.bit_length() - 1)
    return Schedule(1 if sets == 1 else min(_SETS, slots), slots, WIDTHS)
