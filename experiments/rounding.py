"""The bias from a rounded response with limits on its grid, its remedy, and its warning.

python experiments/rounding.py [bias] [clean] [--sets N] [--tables N]
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import jaxdt


def deaths(rng, n=10_000):
    """Deaths from 1988 to 2005, with birth and death in whole years."""
    x, birth = rng.normal(0, 3, 8 * n), rng.uniform(1910, 1921, 8 * n)
    death = birth + 80 + 0.5 * x + 10 * rng.normal(size=8 * n)
    table = pd.DataFrame({"x": x, "birth": np.floor(birth), "death": np.floor(death)})
    return "death - birth ~ x", table[table.death.between(1988, 2005)][:n], 1988, 2005, 1, 0.5


def window(rng, steps, binary, n=4000):
    """A window of so many whole values, whose place varies by row."""
    x = rng.integers(0, 2, 12 * n) if binary else rng.normal(size=12 * n)
    y, lower = np.round(0.8 * x + 5 * rng.normal(size=12 * n)), rng.integers(-8, 0, 12 * n)
    table = pd.DataFrame({"x": x, "y": y, "L": lower, "R": lower + steps - 1})
    return "y ~ x", table[table.y.between(table.L, table.R)][:n], "L", "R", 1, 0.8


def months(rng, n=2000):
    """Dates that are known to the month, up to a last month."""
    x, start = rng.integers(0, 2, 3 * n), rng.uniform(0, 36, 3 * n)
    end = start + 8 + 1.4 * x + 1.2 * rng.logistic(size=3 * n)
    dates = np.datetime64("2000-01") + np.floor([start, end]).astype(int).astype("m8[M]")
    table = pd.DataFrame({"x": x, "start": dates[0], "end": dates[1]})[end < 41][:n]
    return "(end - start) / 30.436875 ~ x", table, None, "2003-05-01", "month", 1.4


def delays(rng, n=2000):
    """A logged delay in whole days, which is zero in about a tenth of the rows."""
    x, onset = rng.integers(0, 2, 3 * n), rng.uniform(0, 20, 3 * n)
    seen = onset + np.exp(0.7 + 0.5 * x + 0.9 * rng.normal(size=3 * n))
    table = pd.DataFrame({"x": x, "onset": np.floor(onset), "seen": np.floor(seen)})
    return "log(seen - onset) ~ x", table[table.seen <= 19][:n], None, 19, 1, 0.5


DESIGNS = {
    "Deaths in 18 years, 10,000 rows": deaths,
    "13 steps, a continuous covariate": lambda rng: window(rng, 13, False),
    "13 steps, a 0/1 covariate": lambda rng: window(rng, 13, True),
    "9 steps, a continuous covariate": lambda rng: window(rng, 9, False),
    "9 steps, a 0/1 covariate": lambda rng: window(rng, 9, True),
    "Dates known to the month": months,
    "A logged delay with zeros": delays,
}


def bias(sets):
    print(
        "| Design | Truth | As given | Warned | With `resolution` | Coverage |\n" + "|---" * 6 + "|"
    )
    for name, design in DESIGNS.items():
        given, warned, mended, covered = [], [], [], []
        for seed in range(sets):
            *model, step, truth = design(np.random.default_rng(seed))
            found = jaxdt.fit_formula(*model, resolution=step, se="sandwich")
            mended.append(found.params.item())
            covered.append(abs(mended[-1] - truth) < 1.96 * found.bse.item())
            if design is not delays:  # the logarithm of zero is refused without the option
                found = jaxdt.fit_formula(*model, se=None)
                given.append(found.params.item())
                warned.append("resolution=" in str(found.warnings))
        before = f"{np.median(given):.2f} | {np.mean(warned):.0%}" if given else "refused | "
        after = f"{np.median(mended):.2f} | {np.mean(covered):.0%}"
        print(f"| {name} | {truth} | {before} | {after} |", flush=True)


def clean_table(rng):
    """A continuous response, stored in full, in float32, or printed to three or four decimals."""
    n = rng.choice([30, 100, 300])
    x = rng.integers(0, 2, 12 * n) if rng.random() < 0.5 else rng.normal(size=12 * n)
    errors = [rng.normal(size=12 * n), rng.standard_t(3, 12 * n), rng.gumbel(size=12 * n)]
    y, lower = 0.5 * x + errors[rng.integers(3)], rng.uniform(-3, 0.5, 12 * n)
    lower = np.full(12 * n, -1.0) if rng.random() < 0.3 else lower
    upper = lower + rng.choice([2.5, 4, np.inf])
    seen = np.flatnonzero((lower <= y) & (y <= upper))[:n]
    columns, storage = np.array([y, lower, upper])[:, seen], rng.integers(4)
    stored = [columns, columns.astype("f4"), columns.round(3), columns.round(4)][storage]
    return x[seen], *stored


def clean(tables):
    fits = [jaxdt.fit(*clean_table(np.random.default_rng(k)), se=None) for k in range(tables)]
    warned = sum(bool(fit.warnings.keys() & {"rounding", "entry_ties"}) for fit in fits)
    mentioned = sum("resolution=" in str(fit.warnings) for fit in fits)
    print(
        f"Of {tables:,} clean tables, {warned} drew the warning and {mentioned} any mention of it."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["bias", "clean"], help="bias, clean")
    parser.add_argument("--sets", type=int, default=40, help="data sets for each design")
    parser.add_argument("--tables", type=int, default=1000, help="clean tables")
    given = parser.parse_args()
    warnings.simplefilter("ignore")  # they are counted from the results
    if "bias" in given.parts:
        bias(given.sets)
    if "clean" in given.parts:
        clean(given.tables)


if __name__ == "__main__":
    main()
