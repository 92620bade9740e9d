"""The sums of `dense`, by sorting, in O(n log n).

Each sum over the rows below a row has a mirror image over the rows above it, so one routine
serves both, on negated residuals. Strata are sorted one after another.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from . import pairs
from .dominance import both, inverse, order_of, position, quadrant_sums, running, take
from .pairs import Levels, Rows


def _sorted(rows: Rows) -> tuple[Rows, Array]:
    order = order_of(rows.e, rows.stratum)
    return jax.tree.map(lambda v: take(v, order), rows), order


def _mirror(rows: Rows) -> Rows:
    """Sorted rows, upside down and still sorted."""
    r = jax.tree.map(jnp.flip, rows)
    stratum = None if r.stratum is None else -r.stratum
    return Rows(-r.e, -r.bottom, -r.top, r.below, r.above, r.w, r.frozen, stratum, r.mass)


def _mass(rows: Rows) -> Array:
    return jnp.ones_like(rows.e) if rows.mass is None else rows.mass


def _less_earlier_strata(rows: Rows, sums: Array, prefixes: Array) -> Array:
    """Sums that began at the first row, less the `prefixes` where each row's stratum begins."""
    if rows.stratum is None:
        return sums
    return sums - take(prefixes, position(rows.stratum, rows.stratum, inclusive=False))


def _level(rows: Rows) -> Array:
    return rows.frozen.weight if isinstance(rows.frozen, Levels) else jnp.ones_like(rows.e)


def _inside_sums(rows: Rows, load: Array) -> Array:
    """For each of the sorted rows, the load of the lower rows that it lies inside."""
    load = jnp.where((rows.top > rows.e)[:, None], load, 0)
    lower = position(rows.e, rows.e, inclusive=False, major=rows.stratum)
    unseen = position(rows.e, rows.bottom, inclusive=True, major=rows.stratum)
    by_top = order_of(rows.top, rows.stratum)
    closed = position(take(rows.top, by_top), rows.e, inclusive=True, major=rows.stratum)
    sums, top_load = running(load), take(load, by_top)
    # The rows in range, less those whose window closes below e_i, plus those taken off twice.
    # An earlier stratum is in all four terms, and cancels.
    total = take(sums, lower) - take(sums, unseen) - take(running(top_load), closed)
    total += quadrant_sums(by_top, top_load, closed, unseen)
    return jnp.where((rows.bottom < rows.e)[:, None], total, 0)


def slopes(rows: Rows) -> Array:
    """Row sums of `pairs.slope`."""
    rows, order = _sorted(rows)
    level, mass = _level(rows), _mass(rows)
    plain = jnp.stack([mass, mass * rows.w], 1)
    mirrored = _mirror(rows), jnp.flip(plain, 0)
    down, up = both(_inside_sums, (rows, plain * level[:, None]), mirrored)
    up = jnp.flip(up, 0)
    total = mass * (rows.w * down[:, 0] + down[:, 1] - level * (rows.w * up[:, 0] + up[:, 1]))
    if isinstance(rows.frozen, Levels):
        total += _swapped(rows, loss=False)
    return take(total, inverse(order))


def inside(rows: Rows) -> Array:
    """The total of `pairs.inside`."""
    rows, _ = _sorted(rows)
    return (_mass(rows) * _inside_sums(rows, _mass(rows)[:, None])[:, 0]).sum()


def _excess(rows: Rows, own: Array, other: Array, on_ties: Array) -> Array:
    """The sum of ``(bottom_i - e_j)+`` over the pairs whose cap is ``below_i``.

    A pair's weight is ``own_i * other_j * (w_i + w_j)``. `on_ties` says whether pairs with
    ``below_i == above_j`` belong here or in the mirror image.
    """
    by_room, moments = order_of(-rows.above, rows.stratum), _moments(rows, other)
    rooms = take(-rows.above, by_room)
    roomier = position(rooms, -rows.below, inclusive=on_ties, major=rows.stratum)
    passed = position(rows.e, rows.bottom, inclusive=True, major=rows.stratum)
    sums = quadrant_sums(by_room, take(moments, by_room), roomier, passed)
    sums = _less_earlier_strata(rows, sums, running(moments))
    # A row with nothing of its stratum beyond its limit adds nothing, and that limit may be -inf.
    counted = _less_earlier_strata(rows, passed, jnp.arange(len(passed), dtype=jnp.int32)) > 0
    return _gaps(jnp.where(counted, rows.bottom, 0), rows.w, jnp.where(counted, own, 0), sums)


def _moments(rows: Rows, factor: Array) -> Array:
    weighted = factor * rows.w
    return jnp.stack([factor, weighted, factor * rows.e, weighted * rows.e], 1)


def _gaps(height: Array, w: Array, factor: Array, sums: Array) -> Array:
    """The sum of ``factor_i * (w_i + w_j) * (height_i - e_j)``, from sums of `_moments` over j."""
    return jnp.sum(factor * (height * (w * sums[:, 0] + sums[:, 1]) - w * sums[:, 2] - sums[:, 3]))


def cost(rows: Rows) -> Array:
    """The total of `pairs.cost`: all gaps between residuals, less their excess over the caps."""
    rows, _ = _sorted(rows)
    as_higher = jnp.where(rows.below > 0, _mass(rows), 0)
    as_lower = jnp.where(rows.above > 0, _level(rows) * _mass(rows), 0)
    lower = position(rows.e, rows.e, inclusive=False, major=rows.stratum)
    moments = running(_moments(rows, as_lower))
    sums = _less_earlier_strata(rows, take(moments, lower), moments)
    total = _gaps(rows.e, rows.w, as_higher, sums)
    mirrored = _mirror(rows), jnp.flip(as_lower), jnp.flip(as_higher), True
    total -= both(_excess, (rows, as_higher, as_lower, False), mirrored).sum()
    if isinstance(rows.frozen, Levels):
        total += _swapped(rows, loss=True).sum()
    return total


def _swapped(rows: Rows, *, loss: bool) -> Array:
    """Correct sorted rows' sums for the pairs whose order has changed since the levels froze.

    The sums above give a pair the level of the row that is lower now. Pairs that were the other
    way round are near neighbours, about √n apart after a step of one standard error, so they are
    visited a distance at a time.
    """
    assert isinstance(rows.frozen, Levels)
    size = len(rows.e)
    index = jnp.arange(size, dtype=jnp.int32)
    rank = rows.frozen.order
    reach = jnp.max(position(lax.cummin(rank, reverse=True), rank, inclusive=False) - 1 - index)
    twice = jax.tree.map(lambda v: jnp.concatenate([v, v]), rows)

    def correction(high: Rows, low: Rows) -> Array:
        assert isinstance(high.frozen, Levels) and isinstance(low.frozen, Levels)
        change = jnp.where(
            high.frozen.order < low.frozen.order, high.frozen.weight - low.frozen.weight, 0
        )
        term = pairs.cost if loss else pairs.slope
        return change * term(high._replace(frozen=None), low._replace(frozen=None))

    def visit(k: Array, total: Array) -> Array:
        ahead = jax.tree.map(lambda v: lax.dynamic_slice_in_dim(v, k, size), twice)
        found = jnp.where(index + k < size, correction(ahead, rows), 0)
        if loss:
            return total + found
        return total - found + jnp.roll(found, k)

    return lax.fori_loop(jnp.int32(1), reach + 1, visit, jnp.zeros_like(rows.e))
