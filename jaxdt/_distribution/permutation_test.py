"""The permutation distribution of τ: enumerated for a few rows, or sampled by Markov chains."""

from typing import NamedTuple

import numpy as np

from .._core import permutation_chain
from .._runtime import compiling, threads
from .._runtime.out_of_memory import guarded
from .._runtime.planning import padded_size
from .._runtime.progress import progress_bar
from .._types import Floats, Ints
from .overlap import Ranked

# Every observable permutation is listed if there are no more rows and permutations than these,
# which takes about as long as sampling would.
_EXACT_ROWS, _EXACT_PERMUTATIONS = 12, 400_000
# Chains that run side by side: enough to fill the vector lanes, and few enough to stay in cache.
_CHAINS = 256
# Sweeps in a chain, for each bit of the number of rows, as a shuffle by random swaps needs. The
# p-value is valid with any number, and more only make the draws less alike.
_SWEEPS = 30


class NullDistribution(NamedTuple):
    observed: int
    values: Ints
    exact: bool

    @property
    def sd(self) -> float:
        return float(self.values.std())

    def tails(self) -> tuple[float, float]:
        """The p-values for "greater" and "less". A sample counts the data as one more draw."""
        extra = 0 if self.exact else 1
        above, below = (self.values >= self.observed).sum(), (self.values <= self.observed).sum()
        total = len(self.values) + extra
        return (above + extra) / total, (below + extra) / total


def _padded(ranked: Ranked, x: Floats) -> list[Ints]:
    """Each response's rank, each window's ends, and the ranks of x. Padding has empty windows."""
    columns = (*ranked[1:], np.unique(x, return_inverse=True)[1])
    return [np.pad(v, (0, padded_size(len(x)) - len(x))).astype(np.int32) for v in columns]


def statistic(ranked: Ranked, x: Floats) -> int:
    at, *rest = _padded(ranked, x)
    return int(compiling.call(permutation_chain.statistics, None, at[:, None], *rest)[0])


def _every_permutation(ranked: Ranked) -> Ints | None:
    """The ranks that each observable permutation gives the rows, or None if there are too many."""
    at, order = ranked.at, np.argsort(ranked.stop - ranked.start)
    chosen, free = np.empty((1, 0), np.int8), np.ones((1, len(at)), bool)
    for row in order:
        parent, pick = np.nonzero(free & (ranked.start[row] <= at) & (at < ranked.stop[row]))
        if len(pick) > _EXACT_PERMUTATIONS:
            return None
        chosen, free = np.column_stack([chosen[parent], at[pick].astype(np.int8)]), free[parent]
        free[np.arange(len(pick)), pick] = False
    return chosen[:, np.argsort(order)]


def _enumerated_statistics(positions: Ints, ranked: Ranked, x: Floats) -> Ints:
    """τ for many permutations of a few rows, in NumPy: the compiled kernel would mostly pad."""
    total = np.zeros(len(positions), int)
    for i, j in zip(*np.nonzero(x[:, None] > x), strict=True):
        low, high = max(ranked.start[[i, j]]), min(ranked.stop[[i, j]])
        a, b = positions[:, i], positions[:, j]
        total += np.sign(a - b) * ((np.minimum(a, b) >= low) & (np.maximum(a, b) < high))
    return total


def _pairings(ranked: Ranked, sweeps: int, rng: np.random.Generator) -> Ints:
    """Pair rows that drew neighbouring points from their windows: those can usually swap."""
    n = len(ranked.at)
    partners = np.tile(np.arange(padded_size(n), dtype=np.int32), (sweeps, 1))
    before = np.cumulative_sum(np.bincount(ranked.at), include_initial=True)
    for k, partner in enumerate(partners):
        order = np.argsort(rng.uniform(before[ranked.start], before[ranked.stop]))[k % 2 :]
        first, second = order[: len(order) // 2 * 2].reshape(-1, 2).T
        partner[first], partner[second] = second, first
    return partners


def null_distribution(
    ranked: Ranked, x: Floats, count: int, rng: np.random.Generator, progress: bool | None
) -> NullDistribution:
    """The observed τ and its distribution under independence.

    Sampling follows Besag and Clifford: one chain runs backward from the data, and the others all
    run forward from where it ends. The data are then exchangeable with the draws, so the p-value
    is valid however slowly the chains mix.
    """
    return guarded(lambda: _null_distribution(ranked, x, count, rng, progress), len(x), progress)


def _null_distribution(
    ranked: Ranked, x: Floats, count: int, rng: np.random.Generator, progress: bool | None
) -> NullDistribution:
    n, order = len(x), np.lexsort((*ranked[1:], x))  # so that the rows' order changes no draw
    ranked, x = Ranked(ranked.support, *(column[order] for column in ranked[1:])), x[order]
    if n <= _EXACT_ROWS and (every := _every_permutation(ranked)) is not None:
        return NullDistribution(
            int(_enumerated_statistics(ranked.at[None], ranked, x)[0]),
            _enumerated_statistics(every, ranked, x),
            True,
        )
    at, start, stop, ranks = _padded(ranked, x)
    partners = _pairings(ranked, _SWEEPS * len(at).bit_length(), rng)
    seeds = rng.integers(2**31, size=1 + -(-count // _CHAINS)).tolist()

    def run(positions: Ints, partners: Ints, seed: int) -> Ints:
        many = np.repeat(positions[:, None], _CHAINS, 1)
        arguments = many, start, stop, partners, np.uint32(seed)
        return np.asarray(compiling.call(permutation_chain.shuffle, None, *arguments))

    def draw(seed: int) -> Ints:
        threads.stop_if_abandoned()
        arguments = run(common_start, partners, seed), start, stop, ranks
        found = np.asarray(compiling.call(permutation_chain.statistics, None, *arguments))
        bar.update(min(_CHAINS, count - bar.n))
        return found

    common_start = run(at, partners[::-1], seeds[0])[:, 0]
    with progress_bar(count, "permutation", progress) as bar:
        values = [draw(seeds[1]), *threads.parallel_map(draw, seeds[2:])]
    return NullDistribution(statistic(ranked, x), np.concatenate(values)[:count], False)
