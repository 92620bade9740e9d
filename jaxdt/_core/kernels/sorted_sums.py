"""The sums over all pairs by sorting, in O(n log n) time and O(n) memory.

Each sum over the rows below a row has a mirror image over the rows above it. So one routine serves
both, the second time on negated residuals. Strata are sorted one after another.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..sharding import vary_together
from . import pairs
from .indexing import take
from .pairs import RankWeights, Rows
from .parallel import Parallel

# With more residuals than this at one limit, a working set would lack some of their kinks anyway.
_MOST_TIED = 8


class Positions(NamedTuple):
    order: Array  # of the residuals, within strata
    places: Array  # (2, size) of each sorted row's lower and upper limits among the residuals


class Slopes(NamedTuple):
    slopes: Array  # the row sums of `pairs.slope`
    comparable: Array  # the total of `pairs.inside`, if no weights are frozen
    concave_ties: Array | None  # the pairs at a concave kink, if they were asked for
    positions: Positions


def _index(values: Array) -> Array:
    return jnp.arange(len(values), dtype=jnp.int32)


def _both(
    function: Callable[..., Array], one: tuple[object, ...], other: tuple[object, ...]
) -> Array:
    """The results of two calls, stacked. As a loop, the function is compiled once."""
    stacked = jax.tree.map(lambda *v: jnp.stack(v), one, other)
    return lax.map(lambda arguments: function(*arguments), stacked)


def _sorted(ops: Parallel, rows: Rows) -> tuple[Rows, Array]:
    order = ops.argsort(rows.e, rows.stratum)
    return jax.tree.map(lambda v: take(v, order), rows), order


def _reverse(ops: Parallel, values: Array) -> Array:
    """Reverse the rows in use, and leave the padding at the end."""
    index = _index(values)
    return take(values, jnp.where(index < ops.used, ops.used - 1 - index, index))


def _frequency(rows: Rows) -> Array:
    return jnp.ones_like(rows.e) if rows.frequency is None else rows.frequency


def _rank_weight(rows: Rows) -> Array:
    return rows.frozen.weight if isinstance(rows.frozen, RankWeights) else jnp.ones_like(rows.e)


def _run_starts(ops: Parallel, *columns: Array | None) -> Array:
    """For each row, the first of its run of rows that are equal in the columns that exist."""
    present = [v for v in columns if v is not None]
    index = _index(present[0])
    before = jnp.maximum(index - 1, 0)
    changes = sum((v != take(v, before)).astype(jnp.int32) for v in present)
    return jnp.maximum(ops.cummax(jnp.where(changes > 0, index, 0)), 0)


def _concave_ties(ops: Parallel, rows: Rows, places: Array, width: Array) -> Array:
    """At least the total of `pairs.at_cap`, and equal to it unless ties are heavy or weights zero.

    At a concave kink one row's residual limit meets another's residual. So step outward from each
    limit's place among the residuals, for as long as any of those is within `width` of its limit.
    """
    group, limits = rows.group, jnp.stack([rows.lower_limit, rows.upper_limit])
    assert group is not None
    margins = jnp.stack([rows.lower_margin, rows.upper_margin])

    def count(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, total, _ = state
        beside = jnp.stack([places - 1 - k, places + k])
        other = jnp.clip(beside, 0, ops.used - 1)
        near = (jnp.abs(take(rows.e, other) - limits) <= width) & (other == beside) & (margins > 0)
        # A limit gives a kink only if its margin is the pair's cap. Equal ones count once.
        lower = rows.lower_margin < take(rows.upper_margin, other[:, 0])
        upper = rows.upper_margin <= take(rows.lower_margin, other[:, 1])
        kinks = near & jnp.stack([lower, upper], 1) & (take(group, other) != group)
        return k + 1, total + kinks.sum(dtype=total.dtype), near.any()

    start = vary_together((jnp.int32(0), 0 * width, width >= 0))  # a negative width skips the count
    _, total, more = lax.while_loop(lambda s: s[2] & (s[0] <= _MOST_TIED), count, start)
    return jnp.where(more, jnp.inf, total)


def _comparable_sums(
    ops: Parallel, rows: Rows, places: Array, load: Array, load_above: Array
) -> Array:
    """For each sorted row, sum `load` over comparable rows below it, and `load_above` above it.

    A higher row i is comparable with a lower row j if ``low[i] <= j`` and ``i < high[j]``, where
    `low` and `high` are the `places` of a row's two residual limits among the residuals.
    """
    low, high = places

    def from_below(e: Array, stratum: Array | None, low: Array, high: Array, load: Array) -> Array:
        index, first = _index(e), _run_starts(ops, e, stratum)
        sums = ops.cumsum(load)
        # All the rows between a row's lower limit and itself, less those whose upper limit it has
        # reached. Rows of another stratum fail one of the two conditions.
        beyond = ops.dominance_sums(high, load, low, jnp.minimum(index + 1, ops.used))
        return take(sums, first) - take(sums, low) - beyond

    # A row with no margin on one side is comparable with no row on that side.
    up, down = (rows.upper_limit > rows.e)[:, None], (rows.lower_limit < rows.e)[:, None]
    mirrored = rows.e, rows.stratum, ops.used - high, ops.used - low, jnp.where(down, load_above, 0)
    below, above = _both(
        from_below,
        (rows.e, rows.stratum, low, high, jnp.where(up, load, 0)),
        jax.tree.map(lambda v: _reverse(ops, v), mirrored),
    )
    return jnp.stack([jnp.where(down, below, 0), jnp.where(up, _reverse(ops, above), 0)])


def slopes(
    ops: Parallel, rows: Rows, tie_width: Array | None = None, rough: Array | bool = False
) -> Slopes:
    """The derivative in each residual, and what else the same sort tells at little cost.

    A `rough` one takes O(n log n) time with frozen rank weights too; see `_reordered_pairs`.
    """
    rows, order = _sorted(ops, rows)
    places = _both(
        lambda limit, inclusive: ops.searchsorted(rows.e, limit, inclusive, rows.stratum),
        (rows.lower_limit, True),
        (rows.upper_limit, False),
    )
    rank_weight, frequency = _rank_weight(rows), _frequency(rows)
    plain = jnp.stack([frequency, frequency * rows.w], 1)
    down, up = _comparable_sums(ops, rows, places, plain * rank_weight[:, None], plain)
    total = frequency * (
        rows.w * down[:, 0] + down[:, 1] - rank_weight * (rows.w * up[:, 0] + up[:, 1])
    )
    if isinstance(rows.frozen, RankWeights):
        total += _reordered_pairs(ops, rows, loss=False, rough=rough)
    ties = None if tie_width is None else _concave_ties(ops, rows, places, tie_width)
    comparable = (frequency * up[:, 0]).sum()
    return Slopes(ops.scatter(order, total), comparable, ties, Positions(order, places))


def _moments(e: Array, w: Array, factor: Array) -> Array:
    return jnp.stack([factor, factor * w, factor * e, factor * w * e], 1)


def _gaps(height: Array, w: Array, factor: Array, sums: Array) -> Array:
    """The sum of ``factor_i * (w_i + w_j) * (height_i - e_j)``, from sums of `_moments` over j."""
    return jnp.sum(factor * (height * (w * sums[:, 0] + sums[:, 1]) - w * sums[:, 2] - sums[:, 3]))


def cost(ops: Parallel, rows: Rows) -> Array:
    """The total of `pairs.cost`: all gaps between residuals, less their excess over the caps."""
    rows, _ = _sorted(ops, rows)
    as_higher = jnp.where(rows.lower_margin > 0, _frequency(rows), 0)
    as_lower = jnp.where(rows.upper_margin > 0, _rank_weight(rows) * _frequency(rows), 0)

    def half(
        e: Array,
        stratum: Array | None,
        upper_margin: Array,
        lower_margin: Array,
        w: Array,
        own: Array,
        other: Array,
        mirrored: Array,
    ) -> Array:
        """Half of the gaps, less their excess over the cap where that is i's lower margin.

        A pair's weight is ``own_i * other_j * (w_i + w_j)``. Pairs in which i's lower margin equals
        j's upper margin are left to the mirror image.
        """
        first = jnp.zeros_like(_index(e)) if stratum is None else _run_starts(ops, stratum)
        moments, by_margin = _moments(e, w, other), ops.argsort(upper_margin, stratum)
        sums = ops.cumsum(moments)
        wider, passed = _both(
            lambda ordered, queries, inclusive: ops.searchsorted(
                ordered, queries, inclusive, stratum
            ),
            (take(upper_margin, by_margin), lower_margin, ~mirrored),
            (e, e - lower_margin, jnp.bool(True)),
        )
        excess = ops.dominance_sums(by_margin, take(moments, by_margin), wider, passed)
        # A row with no row of its stratum beyond its limit adds nothing. That limit may be -inf.
        counted = passed > first
        lower_limit, own_beyond = (
            jnp.where(counted, e - lower_margin, 0),
            jnp.where(counted, own, 0),
        )
        gaps = _gaps(e, w, own, sums[:-1] - take(sums, first))
        return gaps / 2 - _gaps(lower_limit, w, own_beyond, excess)

    upright = (
        rows.e,
        rows.stratum,
        rows.upper_margin,
        rows.lower_margin,
        rows.w,
        as_higher,
        as_lower,
    )
    stratum = None if rows.stratum is None else rows.stratum.max() - rows.stratum
    mirrored = -rows.e, stratum, rows.lower_margin, rows.upper_margin, rows.w, as_lower, as_higher
    mirrored = jax.tree.map(lambda v: _reverse(ops, v), mirrored)
    total = _both(half, (*upright, False), (*mirrored, True)).sum()
    if isinstance(rows.frozen, RankWeights):
        total += _reordered_pairs(ops, rows, loss=True).sum()
    return total


def _reordered_pairs(
    ops: Parallel, rows: Rows, *, loss: bool, rough: Array | bool = False
) -> Array:
    """Correct sorted rows' sums for the pairs whose order has changed since the weights froze.

    The sums above give a pair the rank weight of the row that is lower now. Pairs that were the
    other way round are near neighbours, about √n apart after a step of one standard error, so they
    are visited one distance at a time. A `rough` sum samples the distances, ever more sparsely.
    """
    assert isinstance(rows.frozen, RankWeights)
    size, index = len(rows.e), _index(rows.e)
    # Two rows are no further apart than the sum of the distances that they have moved.
    moved = ops.argsort(rows.frozen.order, rows.stratum) - index
    reach = moved.max() - moved.min()
    twice = jax.tree.map(lambda v: jnp.concatenate([v, v]), rows)

    def correction(high: Rows, low: Rows) -> Array:
        assert isinstance(high.frozen, RankWeights) and isinstance(low.frozen, RankWeights)
        change = jnp.where(
            high.frozen.order < low.frozen.order, high.frozen.weight - low.frozen.weight, 0
        )
        term = pairs.cost if loss else pairs.slope
        return change * term(high._replace(frozen=None), low._replace(frozen=None))

    def visit(state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, total = state
        stride = jnp.where(rough, jnp.maximum(first >> 3, 1), 1)
        k = first + (stride >> 1)
        ahead = jax.tree.map(lambda v: lax.dynamic_slice_in_dim(v, k, size), twice)
        found = jnp.where(index + k < size, stride * correction(ahead, rows), 0)
        return first + stride, total + found if loss else total - found + jnp.roll(found, k)

    start = vary_together((jnp.int32(1), jnp.zeros_like(rows.e), reach))[:2]
    return lax.while_loop(lambda state: state[0] <= reach, visit, start)[1]
