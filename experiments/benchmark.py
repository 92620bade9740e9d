"""Race jaxdt against a numba and a SciPy simplex search, on the same data and perturbations.

    python experiments/benchmark.py [CASE ...] [--replicates 500] [--rounds 5]

The cases are real, tied, small and simulated tables, or N,P for the paper's design at any size.
jaxdt's time is the whole `fit` call, with the search for the estimate; the peers are handed that
estimate. It runs on whichever device jaxdt uses, and names it. The case "surpyval" races that
package's rank and lognormal fits. Set JAXDT_CACHE_MB=0 for first calls that compile.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from peers import Floats, PairTable, numba_simplex, scipy_simplex

import jaxdt
from jaxdt import datasets
from jaxdt._runtime import device

Data = tuple[Floats, ...]

# SciPy's time is scaled up from this many replicates.
SCIPY_REPLICATES = 1


def real(table: pd.DataFrame, X: Any, names: tuple[str, ...] = ("X", "U", "V")) -> Data:
    kept = table[list(names)].notna().all(axis=1).to_numpy()
    columns = (table[name].to_numpy(float)[kept] for name in names)
    return np.asarray(X, float).reshape(len(table), -1)[kept], *columns


def quasars(degree: int, seed: int) -> Data:
    table = datasets.quasars()
    return real(
        table,
        np.log1p(table[["z"]].to_numpy()) ** np.arange(1, degree + 1),
        ("y", "lower", "upper"),
    )


def aids(seed: int) -> Data:
    return real(table := datasets.aids(), table["AGE"])


def parkinson(seed: int) -> Data:
    table = datasets.parkinson_early()
    return real(table, pd.get_dummies(table.filter(like="SNP"), drop_first=True))


def simulated(n: int, p: int, seed: int) -> Data:
    X, *rest = jaxdt.simulate(n, beta=np.eye(max(p, 2))[1], seed=seed)
    return X[:, -p:], *rest


def whole_numbers(seed: int) -> Data:
    X, y, lower, upper = simulated(400, 2, seed)
    return np.round(X * [1, 2]), np.round(3 * y), np.floor(3 * lower), np.ceil(3 * upper)


CASES: dict[str, Callable[[int], Data]] = {
    "quasars": partial(quasars, 1),
    "aids": aids,
    "quadratic": partial(quasars, 2),
    "parkinson": parkinson,
    "whole": whole_numbers,
}
SIZES = ["30,2", "50,2", "100,2", "400,2", "2000,2", "400,10"]


def timed(work: Callable[..., Any], *args: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(*args), time.perf_counter() - began


def one_round(data: Data, replicates: int, seed: int) -> list[float]:
    W = np.random.default_rng([seed, 1]).gamma(0.25, 2.0, (replicates, len(data[1])))
    fit = partial(jaxdt.fit, *data, perturbations=W, progress=False)
    result, ours = timed(fit)
    _, logrank = timed(partial(fit, weight="logrank"))
    start = result.params.to_numpy()
    _, compiled = timed(numba_simplex, start, *data, W)
    _, plain = timed(scipy_simplex, start, PairTable(*data), W[:SCIPY_REPLICATES])
    time.sleep(0.2)  # numba's threads spin for a while
    plain *= replicates / SCIPY_REPLICATES
    return [ours, compiled / ours, plain / ours, logrank / ours, result.converged.mean()]


def against_surpyval(replicates: int, rounds: int) -> None:
    """SurPyval's rank fit has its own standard errors. Its lognormal refits are scaled up."""
    try:
        import surpyval
    except ImportError:
        print("SurPyval is not installed, so it is left out.")
        return

    def censored(n: int, seed: int) -> list[Callable[[], Any]]:
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, 2))
        y, end = X @ [0.5, -1] + rng.normal(size=n), rng.normal(1.5, 1, n)
        seen = np.minimum(y, end)
        return [
            lambda: jaxdt.fit(X, seen, event=y <= end, se="sandwich").bse,
            lambda: surpyval.RankAFT.fit(np.exp(seen), X, 1 * (y > end)).param_cb(),
        ]

    def lognormal(seed: int) -> list[Callable[[], Any]]:
        y, lower, upper = np.exp(jaxdt.simulate(400, beta=[0, 0], seed=seed)[1:])
        options = {"distribution": "lognormal", "n_resamples": replicates}
        return [
            lambda: jaxdt.fit_parametric("y ~ 1", {"y": y}, lower, upper, **options),
            lambda: surpyval.LogNormal.fit(y, tl=lower, tr=upper),
        ]

    print("\n| Job | First call: ours, SurPyval's | Warm: ours, SurPyval's | Warm speed-up |")
    print("|---|---|---|---|")
    jobs = {f"Right-censored rank fit, {n:,} rows": (partial(censored, n), 1) for n in (400, 4000)}
    jobs[f"Lognormal, 400 rows, {replicates} refits"] = lognormal, replicates
    for name, (make, times) in jobs.items():
        first, *later = ([timed(job)[1] for job in make(k)] for k in range(rounds + 1))
        ours, theirs = np.median(later, axis=0) * [1, times]
        print(
            f"| {name} | {first[0]:.2g} s, {first[1]:.2g} s | {ours:.2g} s, {theirs:.2g} s "
            f"| {theirs / ours:,.0f}× |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=["surpyval", *CASES, *SIZES])
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--rounds", type=int, default=5, help="warm ones; figures are medians")
    given = parser.parse_args()
    warnings.simplefilter("ignore", jaxdt.IdentificationWarning)
    print(f"jax {jax.__version__} on {device.description()}, with {device.cores()} CPU cores")
    if "surpyval" in given.cases:  # first, so that its first calls compile
        given.cases.remove("surpyval")
        against_surpyval(given.replicates, given.rounds)
    print("\n| Case | n, p | Warm | Against numba | Against SciPy | Log-rank over it | Certified |")
    print("|---|---|---|---|---|---|---|")
    for name in given.cases:
        make = CASES.get(name) or partial(simulated, *map(int, name.split(",")))
        n, p = make(0)[0].shape
        one_round(make(0), 32, 0)  # to compile
        count = given.rounds if n * p < 4000 else 2
        rounds = np.array([one_round(make(k), given.replicates, k) for k in range(1, count + 1)])
        ours, compiled, plain, logrank, _ = np.median(rounds, axis=0)
        print(
            f"| {name if name in CASES else 'simulated'} | {n:,}, {p} | {1000 * ours:,.0f} ms "
            f"| {compiled:.1f}× | {float(f'{plain:.2g}'):,.0f}× | {logrank:.1f} "
            f"| {rounds[:, 4].mean():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
