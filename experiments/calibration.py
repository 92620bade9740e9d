"""Check by simulation that the intervals cover, the tau test holds its level and LASSO selects.

python experiments/calibration.py sandwich|tau|lasso [--sets N]
"""

import argparse
import itertools
import time
import warnings

import numpy as np

import jaxdt

DESIGNS = list(itertools.product(("independent", "dependent"), ("normal", "logistic", "extreme")))


def sandwich(sets: int = 1000) -> None:
    """Coverage of 95% sandwich intervals on the paper's designs, at n = 400."""
    print("| Truncation | Error | Wilcoxon x1 | x2 | Log-rank x1 | x2 |\n|---|---|---|---|---|---|")
    for cell, (truncation, error) in enumerate(DESIGNS):
        draws = [
            jaxdt.simulate(400, error=error, truncation=truncation, seed=[cell, k])
            for k in range(sets)
        ]
        data, row = [np.array(part) for part in zip(*draws, strict=True)], [truncation, error]
        for weight in ("wilcoxon", "logrank"):
            found = jaxdt.fit_batch(*data, weight=weight, se="sandwich")
            low, high = found.conf_int().transpose(2, 0, 1)
            row += [f"{share:.1%}" for share in ((low <= [0, 1]) & (high >= [0, 1])).mean(0)]
        print(f"| {' | '.join(row)} |", flush=True)


def tau(sets: int = 1000) -> None:
    """How often the tests reject at 5% when y is independent of x but its limits are not."""
    from scipy.stats import kendalltau

    rejected = np.zeros(3)
    for seed in range(sets):
        X, y, *limits = jaxdt.simulate(
            100, beta=(0, 0), truncation="dependent", lost=(0.15, 0.08), seed=seed
        )
        x = X[:, 0] + X[:, 1] / 2
        found = jaxdt.tau_test(x, y, *limits, n_resamples=199, seed=seed)
        one_sided = (1 + np.sum(found.null_distribution >= found.statistic)) / 200
        rejected += np.array([found.pvalue, one_sided, kendalltau(x, y).pvalue]) <= 0.05
    print("two-sided {:.1%}, one-sided {:.1%}; Kendall's test {:.1%}".format(*rejected / sets))


def lasso(sets: int = 50) -> None:
    """How often the true support is chosen: 4 of 50 covariates, at n = 400."""
    truth = np.zeros(50)
    truth[[1, 2, 3, 4]] = 1.0, 0.8, -0.6, 0.5
    for adaptive in (False, True):
        tally, seconds = np.zeros(4), []
        for seed in range(sets):
            began = time.perf_counter()
            found = jaxdt.lasso(*jaxdt.simulate(400, beta=truth, seed=seed), adaptive=adaptive)
            seconds.append(time.perf_counter() - began)
            chosen, real = found.params.to_numpy() != 0, truth != 0
            missed, extra = (real & ~chosen).sum(), (chosen & ~real).sum()
            tally += missed + extra == 0, missed, extra, found.converged.mean()
        print(
            "adaptive={}: exact support {:.0%}, {:.2f} missed and {:.2f} extra on average, "
            "{:.1%} of penalties certified,".format(adaptive, *tally / sets),
            f"{np.median(seconds):.1f} s a path",
            flush=True,
        )


def main() -> None:
    checks = {"sandwich": sandwich, "tau": tau, "lasso": lasso}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=checks)
    parser.add_argument("--sets", type=int, help="data sets to simulate for each design")
    given = parser.parse_args()
    # Every data set counts, whatever it warns of.
    warnings.simplefilter("ignore", jaxdt.IdentificationWarning)
    checks[given.check](*filter(None, [given.sets]))


if __name__ == "__main__":
    main()
