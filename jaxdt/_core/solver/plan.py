"""What a compiled solver is specialised to, besides the shapes."""

from typing import NamedTuple

from ..kernels.sums import SORTING, Form

# The lanes that a CPU steps at once in the matrix form: enough to outweigh the cost of calling a
# kernel for each operation, and no more.
CPU_WIDTH = 8


class Plan(NamedTuple):
    form: Form
    capacity: int  # the most kinks in the exact step's working set
    divided: bool = False  # whether a sequential solver is split into kernels, to compile faster

    @property
    def sorts(self) -> bool:
        return self.form in SORTING

    @property
    def sequential(self) -> bool:
        """Whether the program is meant to be one CPU kernel, which takes its problems in turn."""
        return self.form in ("tiles", "swept")

    @property
    def computes_loss(self) -> bool:
        """Whether the solver also finds the loss, which saves a call but takes time to compile."""
        return not (self.sorts or self.divided)


def capacity_for(rows: int, p: int, form: Form = "matrix") -> int:
    """A working set so large that the descent can stop early, yet no costlier than a pass."""
    usual = min(max(512 + 96 * p, 128 * p, 2 * rows - 1024), min(2 + p // 2, 6) * rows, 8192)
    # The swept form finds every kink however many there are, so its set can grow with the rows.
    return max(usual, min(10 * rows // max(p, 8), 2**15)) if form == "swept" else usual


def accelerator_width(size: int, quadratic: bool) -> int:
    """The lanes that an accelerator steps at once, for a cost of `size` or of its square.

    Each width would be compiled separately, so there is only one: about the fewest lanes that fill
    a large card. At most it is 512, which takes the usual 500 replicates whole.
    """
    lanes = max(1, 2**30 // size**2) if quadratic else max(4, 2**21 // size)
    return min(512, 1 << lanes.bit_length() - 1)
