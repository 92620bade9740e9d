"""How often the warnings about suspicious input fire on clean tables, and how often on spoilt ones.

    python experiments/false_alarms.py [--tables 1000] [--seed 0] [--real FOLDER]

A clean table has 20 to 2,000 rows and one to four covariates. Each column has a random
distribution, and it is kept in full, printed to a few digits or rounded to whole numbers. Nothing is fitted.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import jaxdt
from jaxdt._data.formula.to_sample import Source, formula_sample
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


def draw(rng, distributions, n):
    name = rng.choice(list(distributions))
    return name, distributions[name](rng, n).astype(float)


def recorder(rng):
    """A unit, an origin and a number of decimals, as some instrument might have."""
    scale, origin = rng.choice([1, 3, 10, 100]), rng.choice([0, 0, 5, 50])
    decimals = rng.choice([0, 0, 1, 3, 15])
    return lambda values: np.round(scale * values + origin, decimals), decimals == 0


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


def clean_table(rng):
    """A table that can be fitted, and whether it has heavy tails and whole numbers."""
    while True:
        n = round(20 * 100 ** rng.uniform())
        columns, distributions, whole, trend = {}, [], False, 0.0
        for k in range(rng.integers(1, 5)):
            distribution, values = draw(rng, LIGHT | HEAVY | COUNTED, 8 * n)
            trend = trend + rng.normal(0, 0.5) * (values - np.median(values)) / values.std()
            record, rounded = (np.positive, True) if distribution in COUNTED else recorder(rng)
            columns[f"x{k}"], whole = record(values), whole or rounded
            distributions.append(distribution)
        distribution, noise = draw(rng, LIGHT | HEAVY, 8 * n)
        record, rounded = recorder(rng)
        y, lower, upper = map(record, (trend + noise, *limits(rng, trend + noise)))
        table = pd.DataFrame({**columns, "y": y, "L": lower, "R": upper})
        table = table.query("L <= y <= R")[:n].reset_index(drop=True)
        try:
            kinds(table)
        except jaxdt.DataError:  # such as a constant column
            continue
        return table, not HEAVY.keys().isdisjoint([distribution, *distributions]), whole or rounded


def kinds(table):
    """The kinds of warning that `fit` or `fit_formula` would raise."""
    limit = [name if np.isfinite(table[name]).any() else None for name in "LR"]
    arrays = given_sample(table.filter(like="x"), table.y, table.L, table.R)
    formula = formula_sample("y ~ " + " + ".join(table.filter(like="x")), Source(table, *limit))[0]
    return {*arrays.record.warnings, *formula.record.warnings}


def with_code(code, share):
    def spoil(table, rng):
        rows = rng.choice(len(table), max(1, round(share * len(table))), replace=False)
        return table.assign(x0=table.x0.mask(table.index.isin(rows), code))

    return spoil


def with_row(summary):
    return lambda table, rng: pd.concat([table, summary(table).to_frame().T], ignore_index=True)


def with_far_limit(table, rng):
    return table.assign(L=-np.inf, R=table.y.max() + 7 * np.ptp(table.y))


SPOILT = {
    "a row of totals": ("summary_row", with_row(lambda table: table.sum())),
    "a row of means": ("summary_row", with_row(lambda table: table.mean())),
    "-999 in one row": ("missing_code", with_code(-999, 0)),
    "-99 in 3% of rows": ("missing_code", with_code(-99, 0.03)),
    "9999 in 3% of rows": ("missing_code", with_code(9999, 0.03)),
    "a limit seven ranges away": ("distant_limits", with_far_limit),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--real", type=Path, help="a folder with the real tables as CSV files")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    rng, alarms, tables, caught = np.random.default_rng(arguments.seed), *(Counter() for _ in "123")
    for k in range(arguments.tables):
        table, heavy, whole = clean_table(rng)
        found = kinds(table)
        groups = ["all", *["with heavy tails"] * heavy, *["with whole numbers"] * bool(whole)]
        tables.update(groups)
        alarms.update([*groups, *found] if found else [])
        for name, (kind, spoil) in SPOILT.items() if k % 5 == 0 else ():
            caught[name] += kind in kinds(spoil(table, rng))
    for group, count in tables.items():
        print(f"clean, {group}: {alarms[group]} of {count} warned ({alarms[group] / count:.1%})")
    print("by kind:", {kind: count for kind, count in alarms.items() if kind not in tables})
    for name, count in caught.items():
        print(f"spoilt by {name}: {count / len(range(0, arguments.tables, 5)):.0%} warned")
    for name, (formula, *ends) in REAL.items() if arguments.real else ():
        source = Source(jaxdt.read(arguments.real / f"{name}.csv"), *ends)
        found = formula_sample(formula, source)[0].record.warnings
        print(f"{name}: {sorted(found.keys() - {'dropped'}) or 'no warning'}")


if __name__ == "__main__":
    main()
