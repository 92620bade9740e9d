"""Find the number of rows at which sorting overtakes the pairwise sums.

    python experiments/crossover.py [--rows 3584 5120 7168 10240] [--replicates 24]

Both forms solve the same replicates, warm and in turn.
"""

import argparse
import time
from unittest.mock import patch

import numpy as np

import jaxdt
from jaxdt._kernels import sums
from jaxdt._solver.batch import make_plan


def seconds(n: int, crossover: int, replicates: int, seed: int) -> float:
    data = jaxdt.simulate(n, seed=seed)
    make_plan.cache_clear()
    with patch.object(sums, "CROSSOVER", crossover):
        began = time.perf_counter()
        jaxdt.fit(*data, start=[0, 1], se="resample", n_resamples=replicates, progress=False)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[3584, 5120, 7168, 10240])
    parser.add_argument("--replicates", type=int, default=24)
    given = parser.parse_args()
    print("| Rows | Pairwise | Sorting | Ratio |\n|---|---|---|---|")
    for n in given.rows:
        rounds = [[seconds(n, at, given.replicates, k) for at in (2 * n, 0)] for k in range(4)]
        pairwise, sorting = np.median(rounds[1:], axis=0)
        row = f"| {n:,} | {pairwise:.2f} s | {sorting:.2f} s | {pairwise / sorting:.2f} |"
        print(row, flush=True)


if __name__ == "__main__":
    main()
