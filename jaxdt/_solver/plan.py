"""What a compiled solver is specialised to, besides the shapes."""

from collections.abc import Callable
from functools import reduce, wraps
from typing import Concatenate, NamedTuple, ParamSpec, TypeVar

import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from .._kernels.sums import Form

P = ParamSpec("P")
T = TypeVar("T")

# Lanes that an accelerator steps at once: wide for the bulk, and narrow for the stragglers. Each
# width is compiled, so there are few.
WIDTHS = (256, 64, 16)
# On a CPU without whole stages: enough to outweigh XLA's cost for each kernel, and no more.
CPU_WIDTHS = (8,)


class Plan(NamedTuple):
    form: Form
    capacity: int  # kinks in the exact step's list
    whole_stages: bool = False  # see `stage`

    @property
    def judges(self) -> bool:
        """Whether the solver also finds the loss. The ranked form's takes seconds to compile."""
        return self.form != "ranked"


def capacity_for(rows: int, p: int) -> int:
    """A list long enough that the descent need not end very near, and no dearer than a pass."""
    return min(max(512 + 96 * p, 128 * p, 2 * rows - 1024), min(2 + p // 2, 6) * rows, 8192)


def _first_of(values: Array) -> Array:
    corner = lax.slice(values, (0,) * values.ndim, (1,) * values.ndim) if values.ndim else values
    return lax.convert_element_type(lax.reshape(corner, ()), "float32")


def stage(function: Callable[Concatenate[Plan, P], T]) -> Callable[Concatenate[Plan, P], T]:
    """Where the plan says so, XLA compiles this function as one CPU kernel, loops and all.

    Otherwise it calls a kernel for each operation, at a cost that dwarfs a small one's. The mark
    is the one that XLA puts on small loops itself. It changes no result, but such a kernel cannot
    sort, scatter or call a library, and it needs the runtime's compiler options. Stages compile
    side by side.
    """

    @wraps(function)
    def staged(plan: Plan, /, *args: P.args, **kwargs: P.kwargs) -> T:
        if not plan.whole_stages:
            return function(plan, *args, **kwargs)

        def whole(*args: P.args, **kwargs: P.kwargs) -> tuple[T, Array]:
            # XLA aborts the process if such a kernel has an argument that it never reads.
            touched = [_first_of(v) for v in jax.tree.leaves((args, kwargs))]
            result = function(plan._replace(whole_stages=False), *args, **kwargs)
            return result, reduce(lax.add, touched)

        whole.__name__ = function.__name__
        found = jax.jit(whole)(*args, **kwargs)
        marked = set_xla_metadata(found, xla_cpu_small_call="true", inlineable="false")
        result: T = lax.optimization_barrier(marked)[0]
        return result

    return staged
