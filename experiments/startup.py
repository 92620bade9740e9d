"""The first fit of a new process, with an empty cache and with a full one. Importing is left out.

python experiments/startup.py
"""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

FITS = {
    "One covariate": [(210, 1)],
    "Two covariates": [(400, 2)],
    "Eight sizes, from 90 to 1,200 rows": [
        (n, 2) for n in (90, 140, 200, 300, 420, 600, 850, 1200)
    ],
    "11,000 rows, one covariate": [(11_000, 1)],
    "40,000 rows, three covariates": [(40_000, 3)],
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


def main() -> None:
    print("| Fits | Empty cache | Full cache | Warm |\n|---|---|---|---|")
    for name, shapes in FITS.items():
        times = []
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(2):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                    times.append(fresh.submit(seconds, folder, shapes).result())
        (empty, _), (full, warm) = times
        print(f"| {name} | {empty:.2g} s | {full:.2g} s | {warm:.2g} s |", flush=True)


if __name__ == "__main__":
    main()
