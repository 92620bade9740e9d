"""Race jaxdt against a numba and a SciPy simplex search, on the same data and perturbations.

    python experiments/benchmark.py [--n 400] [--p 2] [--replicates 500] [--rounds 5]

Each round draws fresh data. jaxdt's time is the whole `fit` call, with the search for the estimate;
the peers are handed that estimate. It runs on whichever device JAX finds, and names it.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from peers import PairTable, numba_simplex, scipy_simplex

import jaxdt

# SciPy's time is scaled up from this many replicates.
SCIPY_REPLICATES = 2


def timed(work: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(*args), time.perf_counter() - began


def one_round(n: int, p: int, replicates: int, seed: int) -> dict[str, float]:
    data = jaxdt.simulate(n, beta=np.eye(p)[1], seed=seed)
    W = np.random.default_rng([seed, 1]).gamma(0.25, 2.0, (replicates, n))
    fit = partial(jaxdt.fit, *data, perturbations=W, progress=False)
    result, ours = timed(fit)
    _, logrank = timed(partial(fit, weight="logrank"))
    start, table = result.params.to_numpy(), PairTable(*data)
    theirs, compiled = timed(numba_simplex, start, *data, W)
    _, plain = timed(scipy_simplex, start, table, W[:SCIPY_REPLICATES])
    ratios = [
        table.loss(a, table.weights(w)) / table.loss(b, table.weights(w))
        for a, b, w in zip(result.replicates[:100], theirs, W, strict=False)
    ]
    return {
        "jaxdt, seconds": ours,
        "numba simplex / jaxdt": compiled / ours,
        "SciPy simplex / jaxdt": plain * replicates / SCIPY_REPLICATES / ours,
        "log-rank / Wilcoxon": logrank / ours,
        "passes a replicate": result._analysis.passes.mean(),
        "share certified": result.converged.mean(),
        "share within 1e-4 of the simplex's loss, or below": np.mean(np.less(ratios, 1.0001)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"n": 400, "p": 2, "replicates": 500, "rounds": 5}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    devices = jax.local_devices()
    print(f"n = {given.n}, p = {given.p}, {given.replicates} replicates")
    print(f"jax {jax.__version__} on {len(devices)} x {devices[0].device_kind}")
    first, *rounds = (
        one_round(given.n, given.p, given.replicates, seed) for seed in range(given.rounds + 1)
    )
    print(f"first call, compilation included: {first['jaxdt, seconds']:.1f} s")
    print(f"warm, median (range) of {given.rounds} rounds:")
    for name in first:
        low, middle, high = np.quantile([found[name] for found in rounds], [0, 0.5, 1])
        print(f"  {name}: {middle:.3g} ({low:.3g} to {high:.3g})")


if __name__ == "__main__":
    main()
