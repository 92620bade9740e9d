"""The sums over all pairs of rows. Each takes a *form*, which says how the pairs are visited.

|                                   | Every pair, O(n²) | By sorting, O(n log n) |
|-----------------------------------|-------------------|------------------------|
| Array operations, for any device  | ``matrix``        | ``ranked``             |
| Scalar loops, for one CPU kernel  | ``tiles``         | ``swept``              |

The second row is several times as fast on a CPU, but only with compiler options that the runtime
sets. So the pure functions and accelerators use the first. `choose_form` decides.
"""

from functools import partial
from typing import Literal

from jax import Array

from . import dense, pairs, sorted_sums, tiles
from .pairs import Rows
from .parallel import Parallel
from .sequential import Sequential

Form = Literal["matrix", "tiles", "ranked", "swept"]
SORTING = ("ranked", "swept")

# Rows above which sorting is faster than visiting the pairs (experiments/crossover.py).
CROSSOVER = 5120


def choose_form(n: int, sequential: bool = False, sort_above: float | None = None) -> Form:
    """The form for `n` rows. `sequential` says that the program will be one CPU kernel."""
    if n > (CROSSOVER if sort_above is None else sort_above):
        return "swept" if sequential else "ranked"
    return "tiles" if sequential else "matrix"


def operations(rows: Rows, form: Form, used: Array | int) -> Parallel:
    """The sorting operations of a form."""
    return Sequential(used) if form == "swept" else Parallel(len(rows.e))


def _by_row(term: dense.Term, rows: Rows, form: Form, used: Array | int) -> Array:
    """Row sums of a term. For tiles, it must change sign when its two rows swap."""
    if form == "tiles":
        return tiles.row_sums(term, rows, used)
    return dense.row_sums(term, rows, used)


def cost(rows: Rows, form: Form, used: Array | int) -> Array:
    """Half of the loss, since each pair is counted once."""
    if form in SORTING:
        return sorted_sums.cost(operations(rows, form, used), rows)
    if form == "tiles":
        return tiles.total(pairs.cost_either_way, rows, used)
    return _by_row(pairs.cost, rows, form, used).sum()


def rounded_cost(rows: Rows, width: Array) -> Array:
    """`cost` with its kinks rounded over `width`. It has only the matrix form."""
    return dense.row_sums(partial(pairs.rounded_cost, width=width), rows, len(rows.e)).sum()


def slopes(rows: Rows, form: Form, used: Array | int) -> Array:
    """The derivative of `cost` in each residual."""
    if form in SORTING:
        return sorted_sums.slopes(operations(rows, form, used), rows).slopes
    return _by_row(pairs.slope, rows, form, used)


def smooth_slopes(rows: Rows, form: Form, used: Array | int, width: Array) -> Array:
    """The derivative of the surrogate, in float32. No sorting form has it."""
    wider = rows._replace(
        upper_margin=rows.upper_margin + width / 2, lower_margin=rows.lower_margin + width / 2
    )
    rounded = pairs.single_precision(wider)
    term = partial(pairs.smooth_slope, width=width.astype(rounded.e.dtype))
    return _by_row(term, rounded, form, used).astype(rows.e.dtype) / width


def inside(rows: Rows, form: Form, used: Array | int) -> Array:
    """The number of comparable pairs whose residuals differ."""
    if form in SORTING:
        return sorted_sums.slopes(operations(rows, form, used), rows).comparable
    if form == "tiles":
        either = lambda i, j: pairs.inside(i, j) + pairs.inside(j, i)  # noqa: E731
        return tiles.total(either, rows, used)
    return _by_row(pairs.inside, rows, form, used).sum()


def concave_ties(rows: Rows, form: Form, used: Array | int, width: Array) -> Array:
    """The number of pairs within `width` of a concave kink. It visits every pair."""
    term = partial(pairs.at_cap, width=width)
    if form == "tiles":
        return tiles.total(term, rows, used)
    return dense.row_sums(term, rows, used).sum() / 2
