"""Choose a program's form and shapes from the data's size and the device."""

from typing import NamedTuple

from .._core.kernels import sums
from .._core.kernels.pairs import Windows
from .._core.solver.plan import CPU_WIDTHS, WIDTHS, Plan, capacity_for
from . import device
from .padding import padded_size, swept_size, tiled_size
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


class Schedule(NamedTuple):
    sets: int  # data sets in one call
    slots: int  # problems in one call
    widths: tuple[int, ...]  # of `batching.pooled`; none to take the problems in turn


def plan_for(n: int, p: int, frozen: object = None) -> tuple[Plan, int]:
    """The solver's plan, and the size that rows are padded to, given any frozen pair weights."""
    cpu = device.platform() == "cpu"
    tuned = cpu and not tuning(device.devices()[0]).obstacle
    most = SWEEP_ABOVE if tuned and frozen is None else sums.CROSSOVER
    form: sums.Form
    if n > most and not isinstance(frozen, Windows):
        form, size = ("swept", swept_size(n)) if tuned else ("ranked", padded_size(n))
    elif tuned:
        form, size = "tiles", tiled_size(n)
    else:
        form, size = "stream" if cpu else "matrix", padded_size(n)
    return Plan(form, capacity_for(size, p)), size


def lane_bytes(plan: Plan, size: int, p: int) -> int:
    """About what one problem takes on an accelerator: its flags or sorted copies, and its list."""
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
        widths = CPU_WIDTHS if plan.form == "stream" else ()
        return Schedule(min(_SETS, max(1, slots // 16)), slots, widths)
    # A quarter of the memory leaves room for the caller's arrays and for error in `each`.
    fits = max(1, min(map(device.memory, device.devices())) // (4 * each))
    slots = next((slots for slots in _SLOTS if slots >= lanes), _SLOTS[-1])
    slots = min(slots, 1 << fits.bit_length() - 1)
    return Schedule(1 if sets == 1 else min(_SETS, slots), slots, WIDTHS)
