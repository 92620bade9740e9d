"""Coverage and width of the three kinds of 95% interval, on hard designs and on the paper's.

python experiments/interval_coverage.py [DESIGN ...] [--sets 1000]

It prints the table in docs/inference.md, which explains the columns.
"""

import itertools
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
from reporting import design_parser, print_header, print_row

import jaxdt
from jaxdt._rank import linear

PAPER = list(itertools.product(["independent", "dependent"], ["normal", "logistic", "extreme"]))
# Above this many rows the default is the sandwich, and resampling is left out.
RESAMPLED_ROWS = 3000
# A coverage below this is printed in bold.
POOR_COVERAGE = 0.92


def quasars(n, rng, evolution=-7.0):
    """Absolute magnitudes from a double power law, seen at apparent magnitudes 15 to 19.1."""
    log_z = rng.normal(0.37, 0.12, n).clip(0.05, 0.6)
    z = 10**log_z - 1
    distance_modulus = 43.2 + 5 * np.log10(z + z * z / 2.6) - 1.25 * log_z
    limits = np.array([15 - distance_modulus, (19.1 - distance_modulus).clip(max=-22)])
    magnitudes = np.arange(-35, -15, 0.0025)
    counts = (1 / (10 ** (-np.outer([0.88, 0.4], magnitudes + 23))).sum(0)).cumsum()
    drawn = rng.uniform(*np.interp(limits - evolution * log_z, magnitudes, counts))
    seen = np.interp(drawn, counts, magnitudes) + evolution * log_z
    return log_z[:, None], seen.clip(*limits), *limits


def three_covariates(n, rng, rising_limits=False, level=None):
    """Slopes 1, 0.5 and -0.3. With `level`, only so many rows have the binary covariate."""
    size = 80 * n
    dose, arm = rng.uniform(0, 2, size), rng.random(size) < 0.5
    X = np.column_stack([dose, arm, rng.normal(dose)])
    y = rng.normal(X @ [1, 0.5, -0.3])
    lower, upper = rng.uniform(-2, 1, size), rng.uniform(1, 4, size)
    if rising_limits:
        lower = rng.uniform(2 * dose - 1.2, 2 * dose - 0.8)
        upper = lower + 2.5
    rows = np.flatnonzero((lower < y) & (y < upper))
    if level:
        rows = np.concatenate([rows[arm[rows]][:level], rows[~arm[rows]]])
    return tuple(values[rows[:n]] for values in (X, y, lower, upper))


def paper(n, rng):
    """One of the paper's six designs, at random."""
    truncation, error = PAPER[rng.integers(len(PAPER))]
    return jaxdt.simulate(n, error=error, truncation=truncation, seed=rng)


# For each design: its label, how to draw it, its rows, the coefficient that is judged, and the true
# value of that coefficient.
DESIGNS = {
    "paper-400": ("The paper's designs", paper, 400, 1, 1.0),
    "paper-200": ("The paper's designs", paper, 200, 1, 1.0),
    "plain-40": ("Three covariates", three_covariates, 40, 0, 1.0),
    "small-level": ("A factor level with 8 rows", partial(three_covariates, level=8), 120, 1, 0.5),
    "flux-120": (
        "Limits steeper than the response",
        partial(three_covariates, rising_limits=True),
        120,
        0,
        1.0,
    ),
    "steep-1000": ("A steep luminosity function", quasars, 1000, 0, -7.0),
    "steep-3200": ("The same, by multistart search", quasars, 3200, 0, -7.0),
}


def measure(draw, n, k, sets):
    """The (sets, 2) intervals of each kind, and the status of each default fit."""
    data = [
        np.array(v)
        for v in zip(*(draw(n, np.random.default_rng([n, s])) for s in sets), strict=True)
    ]
    default = sandwich = jaxdt.fit_batch(*data, se="sandwich", progress=False)
    ends = {"sandwich": sandwich.conf_int(), "score": sandwich.conf_int(method="score")}
    if n <= RESAMPLED_ROWS:
        default = jaxdt.fit_batch(*data, seed=list(sets), progress=False)
        ends["resampled"] = default.conf_int()
    return {kind: values[:, k] for kind, values in ends.items()} | {"status": default.status}


def describe(coverage, width):
    share = f"**{coverage:.1%}**" if coverage < POOR_COVERAGE else f"{coverage:.1%}"
    median = "infinite" if np.isinf(width) else f"{width:.{2 if width < 10 else 0}f}"
    return f"{share} ({median})"


def report(name, count):
    label, draw, n, k, truth = DESIGNS[name]
    parts = [measure(draw, n, k, range(s, min(s + 50, count))) for s in range(0, count, 50)]
    found = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    status, cells, covered = found.pop("status"), [], {}
    for kind in ("resampled", "sandwich", "score"):
        if kind in found:
            low, high = found[kind].T
            covered[kind] = (low <= truth) & (truth <= high)
            cells.append(describe(covered[kind].mean(), np.median(high - low)))
        else:
            cells.append("")
    silent = ~covered.get("resampled", covered["sandwich"]) & (status == "ok")
    unbounded = np.isinf(found["score"]).any(1).mean()
    warned = np.mean(["wald_interval" in v for v in status])
    shares = f"{unbounded:.0%}", f"{warned:.0%}", f"{silent.mean():.1%}"
    print_row(f"{label} ({n:,})", *cells, *shares)


def main():
    arguments = design_parser(__doc__, DESIGNS).parse_args()
    warnings.simplefilter("ignore")  # every data set counts, whatever it warns of
    intervals = "Wald, resampled", "Wald, sandwich", "Score"
    print_header("Design (rows)", *intervals, "Unbounded", "Warned", "Missed silently")
    for name in arguments.designs:
        # Sorting every kink of 3,200 rows takes seconds, so that design uses the multistart search.
        with patch.object(linear, "MANY_ROWS", RESAMPLED_ROWS):
            report(name, arguments.sets)


if __name__ == "__main__":
    main()
