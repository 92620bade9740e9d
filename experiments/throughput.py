"""The rate of the paper's study: by `study`, by a loop over `fit`, and by the numba simplex.

    python experiments/throughput.py [--replicates 0 100 500] [--datasets 8] [--rounds 3]

A replicate counts as five solves: one naive, one Wilcoxon, and three for log-rank. The simplex is
timed on Wilcoxon replicates alone, from an estimate that it is handed. No replicates means sandwich
standard errors.
"""

import argparse
import time
import warnings
from collections import defaultdict
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from peers import numba_simplex

import jaxdt

SOLVES = 5
SIZES = (200, 300, 400)
PAPER_DATASETS = 18 * 1000


def options(replicates: int) -> dict[str, Any]:
    return {"progress": False} | ({"n_resamples": replicates} if replicates else {"se": "sandwich"})


def by_study(n: int, datasets: int, replicates: int, seed: int) -> float:
    """Seconds a data set, as for the other two."""
    began = time.perf_counter()
    jaxdt.study(n, n_datasets=datasets, seed=seed, **options(replicates))
    return (time.perf_counter() - began) / datasets


def by_loop(n: int, datasets: int, replicates: int, seed: int) -> float:
    began = time.perf_counter()
    for k in range(datasets):
        data = jaxdt.simulate(n, seed=[seed, n, k])
        fit = partial(jaxdt.fit, seed=[seed, n, k, 1], **options(replicates))
        fit(*data, naive=True)
        fit(*data, weight="logrank")
    return (time.perf_counter() - began) / datasets


def by_simplex(n: int, datasets: int, replicates: int, seed: int) -> float:
    seconds = 0.0
    for k in range(datasets):
        data = jaxdt.simulate(n, seed=[seed, n, k])
        start = jaxdt.fit(*data, se=None).params.to_numpy()
        W = np.random.default_rng([seed, n, k, 1]).gamma(0.25, 2.0, (replicates, n))
        began = time.perf_counter()
        numba_simplex(start, *data, W)
        seconds += time.perf_counter() - began
    return SOLVES * seconds / datasets


def main() -> None:
    warnings.simplefilter("ignore", jaxdt.IdentificationWarning)
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, nargs="+", default=[0, 100, 500])
    parser.add_argument("--datasets", type=int, default=8, help="of each size, at 500 replicates")
    parser.add_argument("--rounds", type=int, default=3, help="figures are medians over them")
    given = parser.parse_args()
    ways = {"`study`": by_study, "A loop over `fit`": by_loop, "numba simplex": by_simplex}
    for n, way, replicates in product(SIZES, ways.values(), (0, 8)):
        way(n, 4, replicates, 0)  # to compile
    seconds: dict[tuple[int, str], Any] = defaultdict(lambda: np.zeros(given.rounds))
    for seed, n, replicates, name in product(range(given.rounds), SIZES, given.replicates, ways):
        if replicates or ways[name] is not by_simplex:
            datasets = max(given.datasets * 500 // max(replicates, 60), 1)
            each = ways[name](n, datasets, replicates, seed)
            seconds[replicates, name][seed] += each / len(SIZES)
    print("| Replicates | How | Data sets a second | Solves a second | Slower | 18,000 data sets |")
    print("|---|---|---|---|---|---|")
    for (replicates, name), rounds in seconds.items():
        each, ratio = np.median(rounds), np.median(rounds / seconds[replicates, "`study`"])
        solves = f"{SOLVES * replicates / each:,.0f}" if replicates else ""
        print(
            f"| {replicates} | {name} | {1 / each:.2f} | {solves} | {ratio:.1f}× "
            f"| {PAPER_DATASETS * each / 3600:.2f} h |"
        )


if __name__ == "__main__":
    main()
