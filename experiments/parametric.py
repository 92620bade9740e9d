"""The coverage of `fit_parametric`'s default intervals, the size of its checks, and its warnings.

    python experiments/parametric.py [DESIGN ...] [--sets 1000] [--se auto]

"early" is the first 12 days of an outbreak. It counts the fits that miss the true median delay and
give no warning.
"""

import warnings

import numpy as np
import pandas as pd
from outbreak import EFFECT, MEDIAN, SCALE, line_list
from reporting import design_parser, print_header, print_row

import jaxdt

ROWS = 400


def deaths(rng):
    x, birth = rng.normal(size=5 * ROWS), rng.uniform(1895, 1920, 5 * ROWS)
    table = pd.DataFrame({"x": x, "birth": birth})
    table["death"] = birth + 80 + 2 * x - 8 * rng.gumbel(size=len(x))
    table = table[table.death.between(1975, 2005)][:ROWS]
    model = "death - birth ~ x", table, 1975, 2005
    return model, {"distribution": "gompertz"}, [80, 2, np.log(8)]


def delays(rng):
    table = line_list(rng, 2 * ROWS, 30).query("report < 30")
    options = {"distribution": "lognormal", "resolution": 1}
    return ("report - onset ~ x", table, None, 29), options, [np.log(MEDIAN), EFFECT, np.log(SCALE)]


def spread(rng):
    x, lower = rng.uniform(-1, 1, 3 * ROWS), rng.uniform(-5, 0, 3 * ROWS)
    y = 1 + x + np.exp(-0.5 + 0.4 * x) * rng.logistic(size=len(x))
    table = pd.DataFrame({"x": x, "y": y, "L": lower, "R": lower + 7}).query("L < y < R")[:ROWS]
    return (
        ("y ~ x", table, "L", "R"),
        {"distribution": "logistic", "scale": "~ x"},
        [1, 1, -0.5, 0.4],
    )


DESIGNS = {"deaths": deaths, "delays": delays, "spread": spread}


def coverage(name, sets, se):
    covered, rejected, warned = [], [], []
    for seed in range(sets):
        model, options, truth = DESIGNS[name](np.random.default_rng([1, seed]))
        result = jaxdt.fit_parametric(*model, **options, se=se, seed=seed)
        low, high = result.conf_int().to_numpy().T
        covered.append((low <= truth) & (truth <= high))
        rejected.append(result.check().pvalue < 0.05)
        warned.append(bool(result.warnings))
    shares = (", ".join(f"{100 * v:.1f}" for v in np.mean(each, 0)) for each in (covered, rejected))
    print_row(name, *shares, f"{100 * np.mean(warned):.1f}")


def early(sets, se):
    for cases in (100, 400):
        found = []
        for seed in range(sets):
            table = line_list(np.random.default_rng([2, seed]), cases, 12, 0).query("report < 12")
            options = {"distribution": "lognormal", "resolution": 1, "se": se, "seed": seed}
            result = jaxdt.fit_parametric("report - onset ~ 1", table, upper=11, **options)
            (low, high), *_ = result.conf_int().to_numpy()
            found.append((not low <= np.log(MEDIAN) <= high, bool(result.warnings)))
        missed, warned = np.transpose(found)
        print(
            f"{cases} cases: {missed.mean():.1%} miss, {warned.mean():.1%} warn, and "
            f"{(missed & ~warned).mean():.1%} miss with no warning.",
            flush=True,
        )


def main() -> None:
    parser = design_parser(__doc__, [*DESIGNS, "early"])
    parser.add_argument("--se", default="auto")
    given = parser.parse_args()
    warnings.simplefilter("ignore")  # they are counted instead
    print_header("Design", "Coverage of each parameter, %", "Each check rejects, %", "Warned, %")
    for name in given.designs:
        if name == "early":
            early(given.sets, given.se)
        else:
            coverage(name, given.sets, given.se)


if __name__ == "__main__":
    main()
