"""The sums that the rest of the package asks for, by whichever reduction suits the size.

A *form* is a way to visit the pairs:

- ``matrix`` sums an n × n expression, which an accelerator fuses into one kernel.
- ``stream`` takes a few columns at a time on a CPU, and is ``matrix`` elsewhere.
- ``tiles`` visits each pair once and skips padding. It suits a CPU where we do the compiling.
- ``ranked`` sorts, in O(n log n), with operations on whole arrays.
- ``swept`` is ``ranked`` with scalar loops. It too suits a CPU where we do the compiling.
"""

from functools import partial
from typing import Literal

from jax import Array, lax

from . import dense, pairs, sorted_sums, tiles
from .pairs import Rows
from .parallel import Parallel
from .sequential import Sequential

Form = Literal["matrix", "stream", "tiles", "ranked", "swept"]
SORTING = ("ranked", "swept")

# Rows above which sorting is faster than visiting the pairs (experiments/crossover.py).
CROSSOVER = 5120


def operations(rows: Rows, form: Form, used: Array | int) -> Parallel:
    """The sorting operations of a form."""
    return Sequential(used) if form == "swept" else Parallel(len(rows.e))


def _by_row(term: dense.Term, rows: Rows, form: Form, used: Array | int) -> Array:
    """Row sums of a term. For tiles, it must change sign when its two rows swap."""
    if form == "tiles":
        return tiles.row_sums(term, rows, used, mirror=-1)
    if form == "matrix":
        return dense.matrix(term, rows)
    cpu, default = partial(dense.stream, term, used=used), partial(dense.matrix, term)
    return lax.platform_dependent(rows, cpu=cpu, default=default)


def cost(rows: Rows, form: Form, used: Array | int) -> Array:
    """Half of G_n: each pair once."""
    if form in SORTING:
        return sorted_sums.cost(operations(rows, form, used), rows)
    if form == "tiles":
        return tiles.row_sums(pairs.cost_either_way, rows, used, mirror=1).sum() / 2
    return _by_row(pairs.cost, rows, form, used).sum()


def rounded_cost(rows: Rows, form: Form, used: Array | int, width: Array) -> Array:
    """`cost` with its kinks rounded over `width`, as a matrix or a stream."""
    return _by_row(partial(pairs.rounded_cost, width=width), rows, form, used).sum()


def slopes(rows: Rows, form: Form, used: Array | int) -> Array:
    """The derivative of `cost` in each residual."""
    if form in SORTING:
        return sorted_sums.slopes(operations(rows, form, used), rows)[0]
    return _by_row(pairs.slope, rows, form, used)


def smooth_slopes(rows: Rows, form: Form, used: Array | int, width: Array) -> Array:
    """The derivative of the surrogate, in float32. No sorting form has it."""
    wider = rows._replace(
        upper_margin=rows.upper_margin + width / 2, lower_margin=rows.lower_margin + width / 2
    )
    single = pairs.single_precision(wider)
    term = partial(pairs.smooth_slope, width=width.astype(single.e.dtype))
    return _by_row(term, single, form, used).astype(rows.e.dtype) / width


def inside(rows: Rows, form: Form, used: Array | int) -> Array:
    """The number of comparable pairs whose residuals differ."""
    if form in SORTING:
        return sorted_sums.slopes(operations(rows, form, used), rows)[1]
    if form == "tiles":
        either = lambda i, j: pairs.inside(i, j) + pairs.inside(j, i)  # noqa: E731
        return tiles.row_sums(either, rows, used, mirror=1).sum() / 2
    return _by_row(pairs.inside, rows, form, used).sum()
