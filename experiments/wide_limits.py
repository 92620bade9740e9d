"""How often the warnings about wide limits and exponential tails fire, rightly and wrongly.

    python experiments/wide_limits.py [DESIGN ...] [--sets 1000] [--rows 60 400 5000]

The first designs have right limits, and the last ones were cut or have an exponential tail. A table
is fitted only if its screening could lead to one of the two warnings.
"""

import warnings

import numpy as np
import pandas as pd
from reporting import design_parser, print_header, print_row

import jaxdt
from jaxdt._data.formula.to_sample import Source, formula_sample
from jaxdt._data.sampling import SamplingOptions
from jaxdt._rank.diagnostics.exponential_tail import fit_exponential


def first(table, n):
    return table[:n].reset_index(drop=True)


def paper(n, rng, **design):
    X, y, lower, upper = jaxdt.simulate(n, seed=rng, **design)
    return "y ~ x", pd.DataFrame({"x": X[:, 1], "y": y, "L": lower, "R": upper}), "L", "R", {}


def registry(n, rng):
    x, birth = rng.normal(0, 3, 12 * n), rng.uniform(1910, 1921, 12 * n)
    table = pd.DataFrame({"x": x, "birth": birth})
    table["death"] = birth + 80 + 0.5 * x + 10 * rng.normal(size=12 * n)
    return table.query("1988 <= death < 2006")


def deaths(n, rng, kept="death < 2006"):
    return "death - birth ~ x", first(registry(n, rng).query(kept), n), 1988, 2006, {}


def whole_years(n, rng, upper=2005):
    table = first(registry(n, rng), n).eval("death = death // 1")
    return "death - birth ~ x", table, 1988, upper, {"resolution": 1}


def survey(n, rng, stated=19.0):
    x = rng.uniform(0.1, 0.5, 30 * n)
    table = pd.DataFrame({"x": x, "DM": 41 + 9 * x})
    table["mag"] = -23 - 5 * x + rng.normal(size=30 * n) + table.DM
    return "mag - DM ~ x", first(table.query("15 <= mag <= 19"), n), 15, stated, {}


def outbreak(n, rng):
    onset = np.log1p(rng.random(3 * n) * np.expm1(3)) / 0.1
    x = rng.integers(0, 2, 3 * n)
    report = onset + 3 * np.exp(0.3 * x + 0.6 * rng.normal(size=3 * n))
    table = pd.DataFrame({"onset": onset // 1, "report": report // 1, "x": x})
    return (
        "log(report - onset) ~ x",
        first(table.query("report < 30"), n),
        None,
        29,
        {"resolution": 1},
    )


def uncut(n, rng, errors):
    x = rng.normal(size=n)
    y = x + errors(rng, n)
    return "y ~ x", {"x": x, "y": y}, y.min() - 2, y.max() + 2, {}


def pareto(n, rng):
    year = rng.integers(0, 20, n)
    return "log(loss) ~ x", {"x": year, "loss": 500 * (1 + rng.pareto(1.3, n))}, 500, None, {}


DESIGNS = {
    "paper": paper,
    "paper-skewed": lambda n, rng: paper(n, rng, error="extreme", truncation="dependent"),
    "deaths": deaths,
    "whole-years": whole_years,
    "survey": survey,
    "outbreak": outbreak,
    "uncut-normal": lambda n, rng: uncut(n, rng, lambda rng, n: rng.normal(size=n)),
    "uncut-uniform": lambda n, rng: uncut(n, rng, lambda rng, n: rng.uniform(-3, 3, n)),
    "cut-six-years-early": lambda n, rng: deaths(n, rng, "death < 2000"),
    "cut-at-age-75": lambda n, rng: deaths(n, rng, "death - birth >= 75"),
    "limit-one-year-late": lambda n, rng: whole_years(n, rng, 2006),
    "limit-too-faint": lambda n, rng: survey(n, rng, 19.7),
    "pareto": pareto,
}
KINDS = ("wide_limits", "exponential_tail")


def kinds(formula, table, lower, upper, options):
    rows = SamplingOptions(**options)
    sample = formula_sample(formula, Source(table, lower, upper, sampling=rows))[0]
    pvalue, fall = fit_exponential(sample)
    if not sample.wide_limits and (pvalue < 0.001 or (fall < 1 and len(sample.y) < 1000)):
        return {}
    return jaxdt.fit_formula(formula, table, lower, upper, se="sandwich", **options).warnings


def main():
    parser = design_parser(__doc__, DESIGNS)
    parser.add_argument("--rows", type=int, nargs="+", default=[60, 400, 5000])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print("Each cell is the percentage that warned of", " / ".join(KINDS))
    print_header("Design", *(f"{n:,} rows" for n in arguments.rows))
    for name in arguments.designs:
        cells = []
        for n in arguments.rows:
            draws = (DESIGNS[name](n, np.random.default_rng([n, k])) for k in range(arguments.sets))
            found = [kinds(*drawn) for drawn in draws]
            shares = (100 * np.mean([kind in each for each in found]) for kind in KINDS)
            cells.append(" / ".join(f"{share:.1f}" for share in shares))
        print_row(name, *cells)


if __name__ == "__main__":
    main()
