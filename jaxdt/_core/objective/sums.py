"""Sum a function over rows or over ordered pairs, a tile at a time, so that memory grows with n."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

T = TypeVar("T")
Columns = tuple[Array, ...]
# The first row of a tile along each of its axes: one axis for rows, and two for pairs.
Corner = tuple[Array, ...]


class Summand(NamedTuple):
    """Functions of the parameters, and then of one row's columns or of two rows'."""

    value: Callable[..., Array] | None  # None if a whole tile cannot be differentiated at once
    with_gradient: Callable[..., Array]  # the value, followed by its gradient
    tile: tuple[int, ...]


class PaddedRows(NamedTuple):
    """The rows in order of stratum, and then copies of the first that have no weight."""

    columns: Columns
    size: Array  # the count times the sampling weight
    with_itself: Array  # the weight of the pairs among the copies that a row's count stands for
    stratum: Array


class Tiles(NamedTuple):
    corners: Array
    used: Array  # how many of them


def _slices(summand: Summand, corner: Corner, values: T) -> list[T]:
    return [
        jax.tree.map(partial(lax.dynamic_slice_in_dim, start_index=k, slice_size=length), values)
        for k, length in zip(corner, summand.tile, strict=True)
    ]


def _on_tile(function: Callable[..., Array], theta: Array, columns: list[Columns]) -> Array:
    one = partial(function, theta)
    if len(columns) == 1:
        return jax.vmap(one)(*columns)
    return jax.vmap(jax.vmap(one, (None, 0)), (0, None))(*columns)


def _sizes(summand: Summand, corner: Corner, rows: PaddedRows) -> Array:
    sizes = _slices(summand, corner, rows.size)
    if len(corner) == 1:
        return sizes[0]
    i, j = (k + jnp.arange(length) for k, length in zip(corner, summand.tile, strict=True))
    left, right = _slices(summand, corner, rows.stratum)
    own = _slices(summand, corner, rows.with_itself)[0]
    both = jnp.where(i[:, None] == j, own[:, None], sizes[0][:, None] * sizes[1])
    return jnp.where(left[:, None] == right, both, 0)


def _terms(summand: Summand, corner: Corner, rows: PaddedRows, theta: Array, w: Array) -> Array:
    """The weighted value and gradient of each entry. One with no weight is zero, even if NaN."""
    found = _on_tile(summand.with_gradient, theta, _slices(summand, corner, rows.columns))
    return jnp.where(w[..., None] > 0, w[..., None] * found, 0)


def _over_tiles(tiles: Tiles, add: Callable[[Corner, Array], Array], total: Array) -> Array:
    """One flat loop. XLA would hoist whole tiles out of an inner one, and run at half the speed."""
    return lax.fori_loop(0, tiles.used, lambda k, total: add(tuple(tiles.corners[k]), total), total)


def weighted_sum(summand: Summand, rows: PaddedRows, tiles: Tiles, theta: Array, w: Array) -> Array:
    """The sum over some tiles, and then its gradient. A pair has the weight w_i + w_j."""

    def add(corner: Corner, total: Array) -> Array:
        own = _slices(summand, corner, w)
        weights = _sizes(summand, corner, rows) * (
            own[0] if len(own) == 1 else own[0][:, None] + own[1]
        )
        if (value := summand.value) is None:
            return total + _terms(summand, corner, rows, theta, weights).sum(range(len(corner)))

        def of_tile(theta: Array) -> Array:
            found = _on_tile(value, theta, _slices(summand, corner, rows.columns))
            return (weights * found).sum(0).sum()

        return total + jnp.append(*jax.value_and_grad(of_tile)(theta))

    return _over_tiles(tiles, add, jnp.zeros(1 + len(theta)))


def row_shares(summand: Summand, rows: PaddedRows, tiles: Tiles, theta: Array) -> Array:
    """The (rows, 1 + p) array that a vector of weights multiplies to give `weighted_sum`."""

    def add(corner: Corner, shares: Array) -> Array:
        terms = _terms(summand, corner, rows, theta, _sizes(summand, corner, rows))
        parts = [terms] if len(corner) == 1 else [terms.sum(1), terms.sum(0)]
        for first, part in zip(corner, parts, strict=True):
            so_far = lax.dynamic_slice_in_dim(shares, first, len(part))
            shares = lax.dynamic_update_slice_in_dim(shares, so_far + part, first, 0)
        return shares

    return _over_tiles(tiles, add, jnp.zeros((len(rows.size), 1 + len(theta))))
