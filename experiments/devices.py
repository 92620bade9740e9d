"""Time the same fits on the default device and on the CPU, side by side.

    JAXDT_CACHE_MB=0 python experiments/devices.py [JOB ...] [--rounds 3]

That setting makes each first call compile. Warm times are medians, each on a new data set.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from objective import capped

import jaxdt
from jaxdt._runtime import device

Fit = Callable[[], Any]


def rank(n: int, replicates: int, seed: int) -> Fit:
    return partial(jaxdt.fit, *jaxdt.simulate(n, seed=seed), se="resample", n_resamples=replicates)


def pairs(seed: int) -> Fit:
    data = dict(zip(("x", "y", "lower", "upper"), jaxdt.simulate(1000, seed=seed), strict=True))
    return partial(jaxdt.fit_objective, capped, data, start=[0.0, 0.5], pairs=True, se="resample")


def lognormal(seed: int) -> Fit:
    X, *rest = jaxdt.simulate(10_000, seed=seed)
    y, lower, upper = np.exp(rest)
    table, options = {"x": X[:, 1], "y": y}, {"distribution": "lognormal", "se": "resample"}
    return partial(jaxdt.fit_parametric, "y ~ x", table, lower, upper, **options)


JOBS: dict[str, tuple[str, Callable[[int], Fit]]] = {
    "400": ("`fit`, 400 rows, 500 replicates", partial(rank, 400, 500)),
    "2000": ("`fit`, 2,000 rows, 500 replicates", partial(rank, 2000, 500)),
    "10000": ("`fit`, 10,000 rows, 500 replicates", partial(rank, 10_000, 500)),
    "100000": ("`fit`, 100,000 rows, 48 replicates", partial(rank, 100_000, 48)),
    "pairs": ("`fit_objective`, the pairs of 1,000 rows, 500 replicates", pairs),
    "lognormal": ("`fit_parametric`, 10,000 rows, 500 replicates", lognormal),
}


def timed(fit: Fit, on: Any) -> tuple[float, Any]:
    with jax.default_device(on):
        began, result = time.perf_counter(), fit()
    return time.perf_counter() - began, result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=", ".join(JOBS))
    parser.add_argument("--rounds", type=int, default=3)
    given = parser.parse_args()
    warnings.simplefilter("ignore", jaxdt.IdentificationWarning)
    both = jax.devices()[0], jax.devices("cpu")[0]
    print(f"jax {jax.__version__} on {device.description()}, with {device.cores()} CPU cores\n")
    print("| Job | First: device, CPU | Warm: device, CPU | Speed-up | Converged | bse differs |")
    print("|---|---|---|---|---|---|")
    for title, make in map(JOBS.__getitem__, given.jobs):
        runs = [[timed(fit, on) for on in both] for fit in map(make, range(given.rounds + 1))]
        first, *later = ([seconds for seconds, _ in run] for run in runs)
        there, here = np.median(later, axis=0)
        converged = np.mean([found.converged.mean() for (_, found), _ in runs])
        gap = max(np.abs(a.bse / b.bse - 1).max() for (_, a), (_, b) in runs)
        print(
            f"| {title} | {first[0]:.1f} s, {first[1]:.1f} s | {there:.3f} s, {here:.3f} s "
            f"| {here / there:.1f}× | {converged:.1%} | {gap:.2%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
