"""Solves a second on the paper's study: `study`, a loop over `fit`, and the numba simplex.

    python experiments/throughput.py [--replicates 100 500] [--datasets 8]

A replicate counts as five solves: one naive, one Wilcoxon, and three for log-rank. The simplex is
timed on Wilcoxon replicates alone, from an estimate that it is handed.
"""

import argparse
import time
from collections import Counter
from functools import partial

import numpy as np
from peers import numba_simplex

import jaxdt

SOLVES = 5
SIZES = (200, 300, 400)
PAPER_SOLVES = 18 * 1000 * 500 * SOLVES


def by_study(n: int, datasets: int, replicates: int) -> float:
    """Seconds a solve, as for the other two."""
    began = time.perf_counter()
    jaxdt.study(n, n_datasets=datasets, n_resamples=replicates, progress=False)
    return (time.perf_counter() - began) / (datasets * replicates * SOLVES)


def by_loop(n: int, datasets: int, replicates: int) -> float:
    began = time.perf_counter()
    for k in range(datasets):
        data = jaxdt.simulate(n, seed=[0, n, k])
        fit = partial(jaxdt.fit, n_resamples=replicates, seed=[0, n, k, 1], progress=False)
        fit(*data, naive=True)
        fit(*data, weight="logrank")
    return (time.perf_counter() - began) / (datasets * replicates * SOLVES)


def by_simplex(n: int, datasets: int, replicates: int) -> float:
    seconds = 0.0
    for k in range(datasets):
        data = jaxdt.simulate(n, seed=[0, n, k])
        start = jaxdt.fit(*data, se=None).params.to_numpy()
        W = np.random.default_rng([0, n, k, 1]).gamma(0.25, 2.0, (replicates, n))
        began = time.perf_counter()
        numba_simplex(start, *data, W)
        seconds += time.perf_counter() - began
    return seconds / (datasets * replicates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, nargs="+", default=[100, 500])
    parser.add_argument("--datasets", type=int, default=8)
    given, seconds = parser.parse_args(), Counter[tuple[str, int]]()
    ways = {"`study`": by_study, "A loop over `fit`": by_loop, "numba simplex": by_simplex}
    for n in SIZES:
        for way in ways.values():
            way(n, 4, 8)  # to compile
        for replicates in given.replicates:
            datasets = given.datasets * max(given.replicates) // replicates
            for name, way in ways.items():
                seconds[name, replicates] += way(n, datasets, replicates) / len(SIZES)
    print("| How | Replicates | Solves a second | 45 million solves |\n|---|---|---|---|")
    for (name, replicates), each in seconds.items():
        print(f"| {name} | {replicates} | {1 / each:,.0f} | {PAPER_SOLVES * each / 3600:.1f} h |")


if __name__ == "__main__":
    main()
