"""Time and peak memory of a fit, as the rows grow.

    python experiments/scaling.py [--rows 1000 10000 100000] [--plot docs/scaling.png]
        [--weight logrank] [--replicates 20] [--distribution lognormal]

Each size runs in a process of its own: once to compile, then again on fresh data. Standard errors
are by the sandwich, unless there are replicates.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def measure(
    n: int, weight: str, replicates: int, distribution: str | None
) -> tuple[float, float, float]:
    """Seconds for the first and the second fit, and the peak resident memory in GB."""
    from jaxdt import fit, fit_parametric, simulate

    seconds = []
    for seed in range(2):
        data, began = simulate(n, seed=seed), time.perf_counter()
        errors = {"se": "resample", "n_resamples": replicates} if replicates else {"se": "sandwich"}
        if distribution:
            (X, *rest), options = data, {"distribution": distribution, **errors}
            y, lower, upper = np.exp(rest) if distribution.startswith("log") else rest
            table = {"y": y, "a": X[:, 0], "b": X[:, 1]}
            result = fit_parametric("y ~ a + b", table, lower, upper, **options)
        else:
            result = fit(*data, weight=weight, **errors)
        if not ((result.success if distribution else result.certified) and result.converged.all()):
            raise RuntimeError(f"The fit of {n} rows was not certified.")
        seconds.append(time.perf_counter() - began)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds[0], seconds[1], peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--weight", default="wilcoxon")
    parser.add_argument("--replicates", type=int, default=0)
    parser.add_argument("--distribution", help="time fit_parametric instead")
    parser.add_argument("--plot", help="draw the warm times into this file")
    given, times = parser.parse_args(), []
    print("| Rows | First call | Warm | Peak memory |\n|---|---|---|---|")
    for n in given.rows:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            first, warm, memory = fresh.submit(
                measure, n, given.weight, given.replicates, given.distribution
            ).result()
        times.append(warm)
        print(f"| {n:,} | {first:.3g} s | {warm:.3g} s | {memory:.2f} GB |", flush=True)
    if given.plot:
        from matplotlib.figure import Figure

        ax = Figure(figsize=(5.5, 3.6), layout="constrained").add_subplot()
        ax.loglog(given.rows, times, "o-", color="#D55E00", label="warm fit")
        linear = [times[-1] * n / given.rows[-1] for n in given.rows]
        ax.loglog(given.rows, linear, ":", color="#999999", label="proportional to n")
        ax.set(xlabel="rows", ylabel="seconds")
        ax.legend()
        ax.figure.savefig(given.plot, dpi=100)


if __name__ == "__main__":
    main()
