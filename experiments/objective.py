"""The coverage of `fit_objective`'s 95% intervals, and its speed beside `fit`.

    python experiments/objective.py [DESIGN ...] [--sets 1000] [--se resample] [--speed]

Each design is a study of one objective.
"""

import os
import tempfile
import time
import warnings
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from reporting import design_parser, print_header, print_row

import jaxdt

REPLICATES = 200


def capped(beta, i, j):
    gap = (i["y"] - i["x"] @ beta) - (j["y"] - j["x"] @ beta)
    return jnp.clip(gap, 0, jnp.minimum(i["y"] - i["lower"], j["upper"] - j["y"]))


def censored(beta, i, j):
    gap = (i["y"] - i["x"] @ beta) - (j["y"] - j["x"] @ beta)
    a, b = i["y"] - i["lower"], j["upper"] - j["y"]
    return jnp.where((a > 0) & (b > 0), jnp.clip(gap, 0, a + b), 0)


def truncated_normal(theta, row):
    mean, scale = theta[-2] + row["x"] @ theta[:-2], jnp.exp(theta[-1])
    seen = norm.cdf(row["upper"], mean, scale) - norm.cdf(row["lower"], mean, scale)
    return jnp.log(seen) - norm.logpdf(row["y"], mean, scale)


def absolute(theta, row):
    return jnp.abs(row["y"] - theta[-1] - row["x"] @ theta[:-1])


def paper(n, rng):
    return jaxdt.simulate(n, seed=rng)


def two_sided(n, rng):
    X = rng.normal(size=(n, 2))
    return X, np.clip(X[:, 1] + rng.normal(size=n), -0.8, 0.9), np.full(n, -0.8), np.full(n, 0.9)


def clustered(n, rng):
    """Clusters of 5 share a covariate and half of their errors' variance."""
    cluster = np.arange(n) // 5
    X = np.column_stack([rng.normal(size=n)[cluster], rng.normal(size=n)])
    error = (rng.normal(size=n)[cluster] + rng.normal(size=n)) / 2**0.5
    return X, X[:, 1] + error, None, None, {"cluster": cluster}


# The objective, whether it is of pairs, its further parameters, the generator and the rows.
DESIGNS = {
    "paper-loss": (capped, True, 0, paper, 200),
    "two-sided-censoring": (censored, True, 0, two_sided, 200),
    "truncated-normal": (truncated_normal, False, 2, paper, 400),
    "clustered-median": (absolute, False, 1, clustered, 400),
}


def estimator(objective, pairs, more, se, X, y, lower, upper, *, seed, **row_options):
    data = {"x": X, "y": y, "lower": lower, "upper": upper}
    start = [*np.linalg.lstsq(X - X.mean(0), y)[0], *[0] * more]
    options = {"pairs": pairs, "se": se, "n_resamples": REPLICATES, "seed": seed}
    result = jaxdt.fit_objective(objective, data, start, **options, **row_options)
    return result.params[:2], result.bse[:2]


def coverage(names, sets, errors):
    print_header("Objective", "Rows", "Errors", "Bias of x2", "Coverage, x1", "x2", "Failed")
    for name in names:
        *model, generator, n = DESIGNS[name]
        kinds = {se: partial(estimator, *model, se) for se in errors}
        table = jaxdt.study(n, generator=generator, beta=[0, 1], estimators=kinds, n_datasets=sets)
        for se, rows in table.groupby("estimator"):
            covered = [f"{100 * share:.1f}" for share in rows["coverage"]]
            last = rows.iloc[-1]
            print_row(name, str(n), se, f"{last['bias']:.3f}", *covered, str(last["failed"]))


def speed():
    X, y, lower, upper = jaxdt.simulate(400, seed=1)
    data = {"x": X, "y": y, "lower": lower, "upper": upper}
    jobs = {
        "The paper's loss": lambda: jaxdt.fit_objective(capped, data, [0, 0.5], pairs=True),
        "Truncated normal": lambda: jaxdt.fit_objective(truncated_normal, data, [0] * 4),
        "fit": lambda: jaxdt.fit(X, y, lower, upper),
    }

    def seconds(job):
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    times = np.array([[seconds(job) for job in jobs.values()] for _ in range(16)])
    print_header("Job", "First call, s", "Warm, s", "Warm, over fit")
    warm = np.median(times[1:], axis=0)
    for name, first, again in zip(jobs, times[0], warm, strict=True):
        print_row(name, f"{first:.2f}", f"{again:.3f}", f"{again / warm[-1]:.2f}")


def main():
    parser = design_parser(__doc__, DESIGNS)
    parser.add_argument("--speed", action="store_true", help="time it instead, from an empty cache")
    parser.add_argument("--se", nargs="+", default=["resample", "sandwich"], help="the kinds")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if not arguments.speed:
        return coverage(arguments.designs, arguments.sets, arguments.se)
    with tempfile.TemporaryDirectory() as os.environ["JAXDT_CACHE_DIR"]:
        return speed()


if __name__ == "__main__":
    main()
