"""What a compiled solver is specialised to, besides the shapes."""

from typing import NamedTuple

from ..kernels.sums import SORTING, Form

# Lanes that an accelerator steps at once: wide for the bulk, and narrow for the stragglers. Each
# width is compiled, so there are few.
WIDTHS = (256, 64, 16)
# On a CPU that calls a kernel for each operation: enough to outweigh that cost, and no more.
CPU_WIDTHS = (8,)


class Plan(NamedTuple):
    form: Form
    capacity: int  # the most kinks in the exact step's working set

    @property
    def sorts(self) -> bool:
        return self.form in SORTING

    @property
    def sequential(self) -> bool:
        """Whether the program is meant to be one CPU kernel, which takes its problems in turn."""
        return self.form in ("tiles", "swept")

    @property
    def judges(self) -> bool:
        """Whether the solver also finds the loss. By sorting, that takes a second to compile."""
        return not self.sorts


def capacity_for(rows: int, p: int) -> int:
    """A working set so large that the descent can stop early, yet no costlier than a pass."""
    return min(max(512 + 96 * p, 128 * p, 2 * rows - 1024), min(2 + p // 2, 6) * rows, 8192)
