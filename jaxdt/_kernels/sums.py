"""The sums that the rest of the package asks for, by whichever reduction suits the size."""

from functools import partial
from typing import Literal

from jax import Array

from . import dense, pairs, ranked
from .pairs import Rows

Form = Literal["stream", "matrix", "ranked"]

# Rows above which sums are found by sorting, and nothing of size n² is built.
CROSSOVER = 5120


def choose_form(size: int, platform: str, *, dense: bool = False) -> Form:
    if size > CROSSOVER and not dense:
        return "ranked"
    return "stream" if platform == "cpu" else "matrix"


def _dense(term: dense.Term, rows: Rows, form: Form, used: Array | int) -> Array:
    return dense.matrix(term, rows) if form == "matrix" else dense.stream(term, rows, used)


def cost(rows: Rows, form: Form, used: Array | int) -> Array:
    """Half of G_n: each pair once."""
    return ranked.cost(rows) if form == "ranked" else _dense(pairs.cost, rows, form, used).sum()


def pulls(rows: Rows, form: Form, used: Array | int) -> Array:
    """The derivative of `cost` in each residual."""
    return ranked.pulls(rows) if form == "ranked" else _dense(pairs.pull, rows, form, used)


def rough_pulls(rows: Rows, form: Form, used: Array | int) -> Array:
    """`pulls` in float32. It is always pairwise, since prefix sums need every digit of float64."""
    single = pairs.single_precision(rows)
    return _dense(pairs.pull, single, form, used).astype(rows.e.dtype)


def smooth_pulls(rows: Rows, width: Array, form: Form, used: Array | int) -> Array:
    """The derivative of the surrogate, whose kinks are rounded over `width`.

    Where the ranked form is used, kinks lie so close together that the loss is its own surrogate.
    """
    if form == "ranked":
        return ranked.pulls(rows)
    wider = rows._replace(above=rows.above + width / 2, below=rows.below + width / 2)
    single = pairs.single_precision(wider)
    term = partial(pairs.smooth_pull, width=width.astype(single.e.dtype))
    return _dense(term, single, form, used).astype(rows.e.dtype) / width


def inside(rows: Rows, form: Form, used: Array | int) -> Array:
    """The number of comparable pairs whose residuals differ."""
    return ranked.inside(rows) if form == "ranked" else _dense(pairs.inside, rows, form, used).sum()
