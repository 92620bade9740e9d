"""Bias, precision and coverage of jaxdt beside a truncated normal likelihood.

    python experiments/likelihood.py [LIMITS ...] [--sets 1000] [--rows 500]

The model is y = x + error, with x uniform on [0, 2]. Every error distribution has mean 0 and
variance 1, and the likelihood assumes the first of them. Both methods fit the same data sets, and
none is left out.
"""

import argparse
import warnings

import numpy as np
from scipy import stats

import jaxdt

SLOPE, WIDTH = 1.0, 3.0
ERRORS = {
    "Normal": lambda rng, m: rng.normal(size=m),
    "Heavy-tailed": lambda rng, m: rng.standard_t(3, m) / np.sqrt(3),
    "Skewed": lambda rng, m: (np.euler_gamma - rng.gumbel(size=m)) * np.sqrt(6) / np.pi,
}
# The lower limit is independent of x, as in a registry, or rises with it, as in a survey.
LOWER_LIMITS = {
    "Random": lambda rng, x: rng.uniform(-2, 1, len(x)),
    "Rising": lambda rng, x: 2 * x - 2,
    # This one was chosen as a case in which the likelihood is biased.
    "Steep": lambda rng, x: 3 * x - 2,
}


def draw(limits, error, rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 2, 4 * rows)
    y, lower = SLOPE * x + ERRORS[error](rng, len(x)), LOWER_LIMITS[limits](rng, x)
    seen = np.flatnonzero((lower <= y) & (y <= lower + WIDTH))[:rows]
    return x[seen], y[seen], lower[seen], lower[seen] + WIDTH


def truncated_normal(x, y, lower, upper):
    """The slope, its standard error by the observed information, and whether the fit warned."""
    found = jaxdt.fit_parametric("y ~ x", {"x": x, "y": y}, lower, upper, se="information")
    return found.params["x"], found.bse["x"], bool(found.warnings)


def summarise(estimates, errors):
    """Bias, standard deviation and coverage in percent, each with its Monte Carlo error."""
    root, sd = np.sqrt(len(estimates)), estimates.std(ddof=1)
    covered = 100 * (np.abs(estimates - SLOPE) <= stats.norm.ppf(0.975) * errors)
    sd_error = ((estimates - estimates.mean()) ** 2).std() / (2 * sd * root)
    return [
        f"{estimates.mean() - SLOPE:.3f} ({sd / root:.3f})",
        f"{sd:.3f} ({sd_error:.3f})",
        f"{covered.mean():.1f} ({covered.std() / root:.1f})",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "limits", nargs="*", default=list(LOWER_LIMITS), help=", ".join(LOWER_LIMITS)
    )
    parser.add_argument("--sets", type=int, default=1000, help="data sets for each design")
    parser.add_argument("--rows", type=int, default=500, help="rows in each, after truncation")
    given = parser.parse_args()
    warnings.simplefilter("ignore", jaxdt.IdentificationWarning)  # they are counted instead
    columns = ["Limits", "Errors", "Method", "Bias", "SD", "Coverage, %", "Warned"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for limits in given.limits:
        for error in ERRORS:
            sets = [draw(limits, error, given.rows, [1, k]) for k in range(given.sets)]
            x, *rest = map(np.array, zip(*sets, strict=True))
            ours = jaxdt.fit_batch(x[..., None], *rest, se="sandwich")
            *theirs, failed = np.transpose([truncated_normal(*data) for data in sets])
            warned = f"{np.mean(ours.status != 'ok'):.1%}"
            for row in (
                ["jaxdt", *summarise(np.ravel(ours.params), np.ravel(ours.bse)), warned],
                ["Likelihood", *summarise(*theirs), f"{failed.mean():.1%}"],
            ):
                print(f"| {' | '.join([limits, error, *row])} |", flush=True)


if __name__ == "__main__":
    main()
