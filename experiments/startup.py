"""The first fit of a new process, with an empty cache and with a full one. Importing is left out.

python experiments/startup.py
"""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

FITS = {
    "One covariate": [(210, 1)],
    "Two covariates": [(400, 2)],
    "11,000 rows, one covariate": [(11_000, 1)],
}


def seconds(folder: str, shapes: list[tuple[int, int]]) -> list[float]:
    """The time of the fits, and of the same fits again."""
    os.environ["JAXDT_CACHE_DIR"] = folder
    from jaxdt import fit, simulate

    sets = [(p, simulate(n, beta=[0, 1, 0][: max(p, 2)])) for n, p in shapes]
    times = []
    for _ in range(2):
        began = time.perf_counter()
        for p, (X, *rest) in sets:
            fit(X[:, -p:], *rest)
        times.append(time.perf_counter() - began)
    return times


def seven_models(folder: str, n: int) -> list[float]:
    """The same for models of one table that differ in their covariates, strata and weights."""
    os.environ["JAXDT_CACHE_DIR"] = folder
    from jaxdt import fit, simulate

    X, *rest = simulate(n, beta=np.eye(8)[1])
    models = [(p, {}) for p in (2, 3, 4, 7, 8)]
    models += [(3, {"strata": np.arange(n) % 6}), (3, {"sample_weight": 1 + np.arange(n) % 3})]
    times = []
    for _ in range(2):
        began = time.perf_counter()
        for p, options in models:
            fit(X[:, :p], *rest, **options)
        times.append(time.perf_counter() - began)
    return times


def main() -> None:
    jobs = {name: (seconds, shapes) for name, shapes in FITS.items()}
    jobs |= {f"Seven models of {n:,} rows": (seven_models, n) for n in (1000, 20_000)}
    print("| Fits | Empty cache | Full cache | Warm |\n|---|---|---|---|")
    for name, (job, argument) in jobs.items():
        times = []
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(2):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                    times.append(fresh.submit(job, folder, argument).result())
        (empty, _), (full, warm) = times
        print(f"| {name} | {empty:.2g} s | {full:.2g} s | {warm:.2g} s |", flush=True)


if __name__ == "__main__":
    main()
