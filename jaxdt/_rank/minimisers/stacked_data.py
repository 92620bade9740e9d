"""Data sets in the solver's coordinates, on the host."""

from typing import NamedTuple, TypeVar

import jax
import numpy as np

from ..._types import Flags, Floats, Ints

T = TypeVar("T")

# Above this many rows a pass is costly, sorting every kink of one covariate takes gigabytes, and
# single pairs and shallow minima are negligible.
MANY_ROWS = 3584
# OpenBLAS gives a product of more terms than this to threads of its own, which fight with ours.
_BLAS_TERMS = 2**18
_BLAS_ROWS = 16


class Data(NamedTuple):
    """Stacked along a first axis, and not padded. The fields are those of `Problem`."""

    X: Floats
    y: Floats
    upper_margin: Floats
    lower_margin: Floats
    group: Ints
    tolerance: Floats
    used: Ints
    stratum: Floats | None = None  # equal values are consecutive
    frequency: Floats | None = None  # scaled so that all ordered pairs together weigh n²


def run_starts(*columns: Floats | Ints | None) -> Ints:
    """For each row, the first of its run of rows that are equal in the columns that exist."""
    new = np.any([np.diff(v, prepend=np.nan) != 0 for v in columns if v is not None], axis=0)
    return np.maximum.accumulate(new * np.arange(len(new)))


def distinct_rows(data: Data) -> Ints:
    """The first of each run of rows of one data set that are equal in covariates, y and limits."""
    changes = [v[1:] != v[:-1] for v in (data.group, data.y, data.upper_margin, data.lower_margin)]
    return np.flatnonzero(np.concatenate([[True], np.any(changes, axis=0)]))


def select(tree: T, index: int | slice | Ints | Flags) -> T:
    picked: T = jax.tree.map(lambda v: v[index], tree)
    return picked


def assign(tree: T, index: Ints | Flags, values: T) -> None:
    for whole, part in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        whole[index] = part


def times(rows: Floats, matrix: Floats) -> Floats:
    """``rows @ matrix`` in blocks of one shape, so that no row's rounding depends on the others."""
    count, inner = rows.shape
    blocks = np.zeros((-(-count // _BLAS_ROWS) * _BLAS_ROWS, inner))
    blocks[:count] = rows
    stacked = blocks.reshape(-1, _BLAS_ROWS, inner)
    product = np.empty((len(stacked), _BLAS_ROWS, matrix.shape[1]))
    columns = max(8, _BLAS_TERMS // (_BLAS_ROWS * inner) // 8 * 8)
    for start in range(0, matrix.shape[1], columns):
        part = slice(start, start + columns)
        np.matmul(stacked, matrix[:, part], out=product[:, :, part])
    return product.reshape(len(blocks), -1)[:count]
