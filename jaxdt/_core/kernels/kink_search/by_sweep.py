"""Find every kink that crosses the trust region, from the order that the last pass found.

Within the region each residual, and each residual limit, stays in a short interval. A kink is
where a residual's interval overlaps another's or a limit's. So a scalar loop steps outward from
each one's place among the sorted residuals, for as long as any beyond could overlap it.
"""

import jax.numpy as jnp
from jax import Array, lax

from ..indexing import get, loop, put, take
from ..pairs import Rows
from ..sorted_sums import Positions
from .result import NearKinks

# The search gives up after this many steps for each row and each place in the working set. Only
# heavy ties take so many.
_MOST_STEPS = 24


def _next_further(ends: Array, stratum: Array, used: Array) -> Array:
    """For each row, the nearest of its stratum whose interval extends further, or else -1.

    Entry 2j looks down from row j for a higher upper end, and entry 2j + 1 up for a lower one.
    """

    def link(k: Array, links: Array) -> Array:
        up = (k >= used).astype(jnp.int32)
        row = jnp.where(k < used, k, 2 * used - 1 - k)
        own = get(ends, 2 * row + up)
        found = lax.while_loop(
            lambda j: (j >= 0) & (get(ends, 2 * j + up) <= own),
            lambda j: get(links, 2 * j + up),
            _within(stratum, used, row - 1 + 2 * up, row),
        )
        return put(links, 2 * row + up, found)

    return loop(2 * used, link, jnp.zeros(len(ends), jnp.int32))


def _within(stratum: Array, used: Array, j: Array, row: Array) -> Array:
    """`j` if it is in the stratum of `row`, and else -1."""
    return jnp.where((j < used) & (get(stratum, j) == get(stratum, row)), j, -1)


def by_sweep(
    rows: Rows, X: Array, radius: Array, capacity: int, used: Array, positions: Positions
) -> NearKinks:
    """`positions` may be those of any nearby point: they affect only the time that this takes."""
    order, (low, high) = positions
    e, upper_margin, lower_margin, reach, stratum = (
        take(v, order)
        for v in (
            rows.e,
            rows.upper_margin,
            rows.lower_margin,
            radius * jnp.sqrt((X * X).sum(0)),
            jnp.zeros_like(rows.e) if rows.stratum is None else rows.stratum,
        )
    )
    ends = jnp.stack([e + reach, reach - e], 1).ravel()
    links, most = _next_further(ends, stratum, used), _MOST_STEPS * (used + capacity)

    def covariates(k: Array) -> Array:
        return lax.dynamic_index_in_dim(X, get(order, k), 1, allow_negative_indices=False)

    def search(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Go one way from a row's residual, upper limit or lower limit: kinds 0, 1 and 2."""
        turn, steps, entries, count = state
        i, kind, up = turn >> 3, turn >> 1 & 3, turn & 1
        above, below = get(upper_margin, i), get(lower_margin, i)
        shift = lax.select_n(kind, jnp.zeros_like(above), above, -below)
        value = get(e, i) + shift
        least = jnp.where(up > 0, -value, value) - get(reach, i)

        def next_overlap(j: Array) -> Array:
            return lax.while_loop(
                lambda j: (j >= 0) & (get(ends, 2 * j + up) < least),
                lambda j: get(links, 2 * j + up),
                _within(stratum, used, j, i),
            )

        def note(state: tuple[Array, ...]) -> tuple[Array, ...]:
            j, steps, entries, count = state
            over, under = get(upper_margin, j), get(lower_margin, j)
            # A limit gives a kink only if its margin is the pair's cap. Equal ones count once.
            convex = ((above > 0) & (under > 0)) | ((below > 0) & (over > 0))
            exists = lax.select_n(kind, convex, above <= under, below < over)
            apart = ((covariates(i) - covariates(j)) ** 2).sum()
            crosses = exists & ((get(e, j) - value) ** 2 < radius**2 * apart)
            entries = put(entries, count, turn.astype(jnp.int64) << 32 | j.astype(jnp.int64))
            return (
                next_overlap(j - 1 + 2 * up),
                steps + 1,
                entries,
                count + crosses.astype(count.dtype),
            )

        place = lax.select_n(kind, i + 1, get(high, i), get(low, i))
        first = next_overlap(jnp.where((kind > 0) & (shift == 0), -1, place - 1 + up))
        begun: tuple[Array, ...] = first, steps, entries, count
        _, *found = lax.while_loop(lambda s: s[0] >= 0, note, begun)
        return turn + jnp.where(turn & 7 == 5, 4, 1), *found

    zero = jnp.int32(0)
    # What does not fit is written to one spare entry. Two residuals' kink is found from the lower.
    start: tuple[Array, ...] = zero + 1, zero, jnp.zeros(capacity + 1, jnp.int64), zero
    turns, _, entries, count = lax.while_loop(
        lambda state: (state[0] < 8 * used) & (state[1] < most), search, start
    )
    turn, j = (entries[:capacity] >> 32).astype(jnp.int32), entries[:capacity].astype(jnp.int32)
    kind, i, j = turn >> 1 & 3, take(order, turn >> 3), take(order, j)
    high, low = jnp.where(kind == 2, i, j), jnp.where(kind == 2, j, i)
    return NearKinks(high, low, kind == 0, count, turns >= 8 * used)
