"""How often the warnings about suspicious input fire on clean tables, and how often on spoilt ones.

    python experiments/false_alarms.py [--rows 100 10000 100000] [--tables 1000] [--real FOLDER]

There are three families of clean table. A continuous one has one to four covariates, each from a
light-tailed or heavy-tailed distribution, kept in full or printed to a few decimals. In a
whole-number one, every column is a count, a rating or a rounded measurement. A steep one is a
survey with a flux limit, whose responses crowd against that limit. Each table is screened as arrays
and through a formula, with its covariates and without them. Nothing is fitted.
"""

import argparse
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import jaxdt
from jaxdt._data.formula.to_sample import Source, formula_sample, observe_response
from jaxdt._data.from_arrays import given_sample

LIGHT = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.uniform(0, 2, n),
    "logistic": lambda rng, n: rng.logistic(size=n),
    "gumbel": lambda rng, n: rng.gumbel(size=n),
    "gamma": lambda rng, n: rng.gamma(2, size=n),
}
HEAVY = {
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "t2": lambda rng, n: rng.standard_t(2, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 2, n),
    "pareto": lambda rng, n: rng.pareto(1.1, n),
}
COUNTED = {
    "binary": lambda rng, n: rng.integers(0, 2, n) + rng.integers(2),
    "signs": lambda rng, n: rng.integers(-1, 2, n),
    "rating": lambda rng, n: rng.integers(1, rng.integers(4, 12), n),
    "poisson": lambda rng, n: rng.poisson(rng.uniform(0.5, 20), n),
    "overdispersed": lambda rng, n: rng.negative_binomial(0.5, rng.uniform(0.02, 0.5), n),
    "age": lambda rng, n: rng.integers(18, 100, n),
    "year": lambda rng, n: rng.integers(1950, 2020, n),
    "dose": lambda rng, n: rng.choice([0, 1, 10, 100, 1000][: rng.integers(3, 6)], n),
}
REAL = {
    "quasars": ("y ~ z", "lower", "upper"),
    **dict.fromkeys(("aids", "child_cancer", "coronary"), ("X ~ .", "U", "V")),
    **dict.fromkeys(("parkinson_early", "parkinson_late"), ("X ~ .", "U", "V")),
    **dict.fromkeys(("stanford", "pbc"), ("time ~ .", None, None)),
    "telephone": ("calls ~ year", None, None),
    "baseball": ("weight ~ height", None, None),
    "channing": ("age ~ .", "ageentry", None),
}


FAMILIES = ("continuous", "whole", "steep")
SCREENING = ("summary_row", "missing_code", "distant_limits", "compact_dates")


def draw(rng, distributions, n):
    name = rng.choice(list(distributions))
    return name, distributions[name](rng, n).astype(float)


def recorder(rng, whole):
    """Apply a unit, an origin and a number of decimals, as an instrument might."""
    scale, origin = rng.choice([1, 3, 10, 100]), rng.choice([0, 0, 5, 50])
    decimals = 0 if whole else rng.choice([1, 3, 15])
    return lambda values: np.round(scale * values + origin, decimals)


def limits(rng, y):
    low, high = np.quantile(y, [rng.uniform(0, 0.3), rng.uniform(0.7, 1)])
    width, m = np.ptp(np.quantile(y, [0.1, 0.9])), len(y)
    start = rng.uniform(low - width, high, m)
    kinds = [
        (np.full(m, low), np.full(m, high)),
        (low - width * rng.exponential(size=m), high + width * rng.exponential(size=m)),
        (start, start + width),
        (low + width * rng.uniform(-1, 0.3, m), np.full(m, np.inf)),
        (np.full(m, -np.inf), high + width * rng.uniform(-0.3, 1, m)),
    ]
    return kinds[rng.integers(len(kinds))]


def regression_table(rng, n, whole):
    """At most n rows of a truncated linear model."""
    columns, trend, drawn = {}, 0.0, 3 * n
    for k in range(rng.integers(1, 5)):
        name, values = draw(rng, LIGHT | HEAVY | (COUNTED if whole else {}), drawn)
        trend = trend + rng.normal(0, 0.5) * (values - values.mean()) / values.std()
        columns[f"x{k}"] = values if name in COUNTED else recorder(rng, whole)(values)
    response = trend + draw(rng, LIGHT | HEAVY, drawn)[1]
    y, lower, upper = map(recorder(rng, whole), (response, *limits(rng, response)))
    seen = np.flatnonzero((lower <= y) & (y <= upper))[:n]
    columns |= {"y": y, "L": lower, "R": upper}
    return pd.DataFrame({name: values[seen] for name, values in columns.items()})


def steep_table(rng, n):
    """Absolute magnitudes whose counts rise as a power law toward the survey's faint limit."""
    z, rate = rng.uniform(0.1, 3, n), rng.uniform(0.9, 2.1)
    modulus = 43.2 + 5 * np.log10(z * (1 + z / 2.6))
    apparent = 19.1 + np.log(rng.uniform(np.exp(-4.1 * rate), 1, n)) / rate
    columns = {"y": apparent - modulus, "L": 15 - modulus, "R": 19.1 - modulus}
    return pd.DataFrame({"x0": np.log10(1 + z), **columns}).round(rng.choice([2, 3, 15]))


def clean_table(rng, n, family):
    """A table of n rows that can be fitted, and the warnings that it draws."""
    while True:
        steep, whole = family == "steep", family == "whole"
        table = steep_table(rng, n) if steep else regression_table(rng, n, whole)
        if len(table) == n:
            with suppress(jaxdt.DataError):  # such as for a constant column
                return table, kinds(table)


def kinds(table):
    """The screening warnings of `fit`, of `fit_formula`, and of `npmle` on the response alone."""
    covariates = table.filter(like="x")
    source = Source(table, *(name if np.isfinite(table[name]).any() else None for name in "LR"))
    screened = {
        "arrays": given_sample(covariates, table.y, table.L, table.R),
        "formula": formula_sample("y ~ " + " + ".join(covariates), source)[0],
        "response alone": observe_response("y", source),
    }
    return {route: set(SCREENING) & set(v.record.warnings) for route, v in screened.items()}


def with_code(code, share):
    def spoil(table, rng):
        rows = rng.choice(len(table), max(1, round(share * len(table))), replace=False)
        return table.assign(x0=table.x0.mask(table.index.isin(rows), code))

    return spoil


def with_row(summary):
    return lambda table, rng: pd.concat([table, summary(table).to_frame().T], ignore_index=True)


def with_sorted_row(summary):
    return lambda table, rng: with_row(summary)(table, rng).sort_values("y", ignore_index=True)


def with_far_limit(table, rng):
    return table.assign(L=-np.inf, R=table.y.max() + 7 * np.ptp(table.y))


SPOILT = {
    "a row of totals": ("summary_row", with_row(lambda table: table.sum())),
    "a row of means": ("summary_row", with_row(lambda table: table.mean())),
    "a row of means to two decimals": (
        "summary_row",
        with_row(lambda table: table.mean().round(2)),
    ),
    "a row of totals, sorted in": ("summary_row", with_sorted_row(lambda table: table.sum())),
    "a row of means, sorted in": ("summary_row", with_sorted_row(lambda table: table.mean())),
    "-999 in one row": ("missing_code", with_code(-999, 0)),
    "-99 in 3% of rows": ("missing_code", with_code(-99, 0.03)),
    "9999 in 3% of rows": ("missing_code", with_code(9999, 0.03)),
    "a limit seven ranges away": ("distant_limits", with_far_limit),
}


def measure(n, tables, spoilt, seed):
    """Print the false alarms of each family at n rows, and then the detection rates of `fit`."""
    caught, tried = Counter(), Counter()
    for number, family in enumerate(FAMILIES):
        rng, spoiler = (np.random.default_rng([seed, n, number, part]) for part in (0, 1))
        warned, alarms = 0, Counter()
        for k in range(tables):
            table, found = clean_table(rng, n, family)
            warned += any(found.values())
            alarms.update(f"{kind} ({route})" for route in found for kind in found[route])
            for name, (kind, spoil) in SPOILT.items() if k < spoilt else ():
                bad = spoil(table, spoiler)
                with suppress(jaxdt.DataError):  # a refusal is neither a warning nor a miss
                    sample = given_sample(bad.filter(like="x"), bad.y, bad.L, bad.R)
                    caught[name] += kind in sample.record.warnings
                    tried[name] += 1
        print(f"{n:,} rows, {family}: {warned} of {tables} warned {dict(alarms)}", flush=True)
    for name, count in tried.items():
        print(f"{n:,} rows, spoilt by {name}: {caught[name] / count:.0%} of {count} warned")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100, 10_000, 100_000])
    parser.add_argument("--tables", type=int, default=1000, help="of each family and size")
    parser.add_argument("--spoilt", type=int, default=50, help="how many of those to spoil")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--real", type=Path, help="a folder with the real tables as CSV files")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for n in arguments.rows:
        measure(n, arguments.tables, arguments.spoilt, arguments.seed)
    for name, (formula, *ends) in REAL.items() if arguments.real else ():
        source = Source(jaxdt.read(arguments.real / f"{name}.csv"), *ends)
        found = formula_sample(formula, source)[0].record.warnings
        print(f"{name}: {sorted(found.keys() - {'dropped'}) or 'no warning'}")


if __name__ == "__main__":
    main()
