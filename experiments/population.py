"""The coverage of the 95% intervals for a population's size, and for a distribution's summaries.

    python experiments/population.py [DESIGN ...] [--sets 1000]

A group with no rows has no estimate, and is not counted.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from outbreak import line_list
from reporting import design_parser, print_header, print_row
from scipy import stats

import jaxdt


def inside(table, truth):
    table = table.reindex(truth.index)
    return ((table.low <= truth) & (truth <= table.high)).where(table.estimate.notna())


def nowcast(method, rng):
    """The total, and three of the last days, of 1,000 cases in 40 days."""
    cases = line_list(rng, 1000, 40, 0.3 * (method != "npmle"))
    seen = cases.query("report < 40")
    if method == "npmle":
        result = jaxdt.npmle(seen.report - seen.onset, upper=39 - seen.onset)
    elif method == "rank":
        options = {"resolution": 1, "se": "sandwich"}
        result = jaxdt.fit_formula("log(report - onset) ~ x", seen, upper=39, **options)
    else:
        options = {"distribution": "lognormal", "resolution": 1, "se": "sandwich"}
        result = jaxdt.fit_parametric("report - onset ~ x", seen, upper=39, **options)
    truth = cases.groupby("onset").size()
    total = inside(result.population(), pd.Series({"total": truth[seen.onset.unique()].sum()}))
    return pd.concat([total, inside(result.population(seen.onset), truth.loc[[34, 36, 38]])])


def survey(method, rng):
    """The total, and three bins of redshift, of 1,000 sources whose faint limit recedes."""
    z = rng.uniform(0, 1, 1000)
    sources = pd.DataFrame({"z": z, "bin": z * 3 // 1, "L": -3.5 + 5.5 * z**0.5})
    sources["y"] = (method != "npmle") * z + rng.normal(size=1000) + 0.8 * (method == "npmle")
    seen = sources.query("y >= L")
    if method == "npmle":
        result = jaxdt.npmle(seen.y, seen.L)
    else:
        fit = jaxdt.fit_formula if method == "rank" else jaxdt.fit_parametric
        result = fit("y ~ z", seen, "L", se="sandwich")
    total = inside(result.population(), pd.Series({"total": 1000}))
    return pd.concat([total, inside(result.population(seen.bin), sources.groupby("bin").size())])


def summaries(rows, rng):
    """Of a gamma distribution with shape 3, in windows of width 8."""
    law = stats.gamma(3)
    y, lower = rng.gamma(3, size=4 * rows), rng.uniform(-7, 7, 4 * rows)
    seen = np.flatnonzero((lower <= y) & (y <= lower + 8))[:rows]
    found = jaxdt.npmle(y[seen], lower[seen], lower[seen] + 8)
    table = pd.concat(
        [
            found.quantile_interval([0.1, 0.5, 0.9]),
            pd.DataFrame([found.mean(), found.mean(4)], ["mean", "to 4"]),
        ]
    )
    truth = [*law.ppf([0.1, 0.5, 0.9]), 3, 3 * stats.gamma(4).cdf(4) + 4 * law.sf(4)]
    kept = found.check().pvalue >= 0.05
    return pd.concat([inside(table, pd.Series(truth, table.index)), kept.add_prefix("check ")])


DESIGNS = {
    **{
        f"{v.__name__}-{k}": partial(v, k)
        for v in (nowcast, survey)
        for k in ("parametric", "rank", "npmle")
    },
    **{f"summaries-{rows}": partial(summaries, rows) for rows in (100, 1000)},
}


def main() -> None:
    given = design_parser(__doc__, DESIGNS).parse_args()
    warnings.simplefilter("ignore")
    print_header("Design", "Coverage, %")
    for name in given.designs:
        found = pd.DataFrame(
            [DESIGNS[name](np.random.default_rng([3, k])) for k in range(given.sets)]
        )
        print_row(
            name, "; ".join(f"{k}: {100 * v:.1f}" for k, v in found.astype(float).mean().items())
        )


if __name__ == "__main__":
    main()
