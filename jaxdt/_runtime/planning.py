"""Choose a program's form and shapes from the data's size and the device."""

import math
from typing import NamedTuple

from .._core.kernels import sums
from .._core.kernels.pairs import FrozenWindows
from .._core.solver.plan import CPU_WIDTH, Plan, accelerator_width, capacity_for
from . import device
from .tuning import tuning

# The most lanes in one call on an accelerator.
_MOST_LANES = 512
# Numbers in the lanes of one call on a CPU: 512 kB, which stays in a core's cache.
_CPU_NUMBERS = 2**16
# Each call maps fresh memory, which for a large table costs as much as a pass.
_FEWEST_SLOTS = 8
# Data sets in a call, when there are several and they are small. A search takes 16 lanes of each.
_SETS = 32
# Rows above which the swept form is faster than tiles (experiments/crossover.py). With frozen rank
# weights it has more to do, and `sums.CROSSOVER` applies.
SWEEP_ABOVE = 1536
# The sizes at which one CPU program serves many models.
_SHARED_ROWS = (2048, 2**17)
# The one-covariate problems that a core solves while a GPU's programs compile, times their squared
# rows. Below this many rows, a problem takes no less time.
_PAIRS_WHILE_COMPILING, _FIXED_ROWS = 1e11, 300
# Tiles skip the padding, so few sizes will do. They differ in the size of their working sets.
_TILED_SIZES = (128, 512, 2048, sums.CROSSOVER)


class Schedule(NamedTuple):
    sets: int  # data sets in one call
    slots: int  # problems in one call
    width: int  # the lanes that are stepped at once, or zero to take the problems in turn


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


def serves_many_models(form: sums.Form, size: int, p: int) -> bool:
    """Whether a program always takes strata, frequency weights and a multiple of eight covariates.

    On so many rows they add little to a fit. With one covariate they would add a third to the
    compiling, and on the largest tables too much memory.
    """
    return form in ("tiles", "swept") and _SHARED_ROWS[0] <= size <= _SHARED_ROWS[1] and p > 1


def padded_columns(form: sums.Form, size: int, p: int) -> int:
    """The covariates of a program, of which all but `p` are zero."""
    if serves_many_models(form, size, p):
        return -(-p // 8) * 8
    if form == "tiles" and p > 2:
        return 8 if 4 < p < 8 else p + p % 2
    return p


def plan_for(n: int, p: int, frozen: object = None) -> tuple[Plan, int]:
    """The solver's plan, and the size that rows are padded to, given any frozen pair weights."""
    on = device.devices()[0]
    tuned = device.platform() == "cpu" and not tuning(on).obstacle
    if isinstance(frozen, FrozenWindows):  # sorting cannot tell which pairs were comparable earlier
        form = sums.choose_form(n, tuned, sort_above=math.inf)
    else:
        form = sums.choose_form(n, tuned, SWEEP_ABOVE if tuned and frozen is None else None)
    size = {"tiles": _tiled_size, "swept": _swept_size}.get(form, padded_size)(n)
    # Calls between kernels would slow small problems by 15%, and a marked program is one kernel.
    divided = tuned and size > _TILED_SIZES[1] and (form == "swept" or not tuning(on).marks)
    return Plan(form, capacity_for(size, padded_columns(form, size, p), form), divided), size


def lane_bytes(plan: Plan, size: int, p: int) -> int:
    """Over twice what a problem takes on an accelerator, by experiments/accelerator.py."""
    return 8 * (100 + 6 * p) * size + 16 * plan.capacity * (p + 16)


def columns_for(n: int) -> int:
    """Sets of weights that the NPMLE solves together: two cache lines of them on a CPU."""
    # An array may take 4 MB there, and 256 MB on an accelerator.
    most, numbers = (16, 2**19) if device.platform() == "cpu" else (_MOST_LANES, 2**25)
    return 1 << max(1, min(most, numbers // padded_size(n))).bit_length() - 1


def fewest_lanes(n: int = 1) -> int:
    """The problems of `n` rows that a worker needs in hand to keep its device busy."""
    if device.platform() == "cpu":
        return 1
    plan, size = plan_for(n, 1)
    return accelerator_width(size, not plan.sorts)


def repays_an_accelerator(n: int, problems: int) -> bool:
    """Whether there is one, and so many one-covariate problems of `n` rows are worth its compiling.

    The CPU solves those without compiling anything, so a small job would only lose by moving.
    """
    pairs = problems * max(n, _FIXED_ROWS) ** 2
    return device.platform() != "cpu" and pairs > _PAIRS_WHILE_COMPILING * device.cores()


def schedule_for(plan: Plan, size: int, p: int, sets: int, over_pairs: bool = True) -> Schedule:
    """For problems on `sets` data sets of `size` rows, or of `size` kinks if not `over_pairs`."""
    if device.platform() == "cpu":
        slots = max(_FEWEST_SLOTS, min(256, _CPU_NUMBERS // size))
        width = CPU_WIDTH if plan.form == "matrix" else 0
        return Schedule(min(_SETS, max(1, slots // 16)), slots, width)
    # Using a quarter of the memory leaves the rest for the caller's own arrays.
    fits = max(1, min(map(device.memory, device.devices())) // (4 * lane_bytes(plan, size, p)))
    slots = min(accelerator_width(size, over_pairs and not plan.sorts), 1 << fits.bit_length() - 1)
    return Schedule(1 if sets == 1 else min(_SETS, slots), slots, slots)
