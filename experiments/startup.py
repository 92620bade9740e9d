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
}


def seconds(folder: str, shapes: list[tuple[int, int]]) -> float:
    os.environ["JAXDT_CACHE_DIR"] = folder
    from jaxdt import fit, simulate

    sets = [(p, simulate(n)) for n, p in shapes]
    began = time.perf_counter()
    for p, (X, *rest) in sets:
        fit(X[:, -p:], *rest)
    return time.perf_counter() - began


def main() -> None:
    print("| Fits | Empty cache | Full cache |\n|---|---|---|")
    for name, shapes in FITS.items():
        times = []
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(2):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
                    times.append(fresh.submit(seconds, folder, shapes).result())
        print(f"| {name} | {times[0]:.2g} s | {times[1]:.2g} s |", flush=True)


if __name__ == "__main__":
    main()
