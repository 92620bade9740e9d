"""A model's checks, as a table and as text."""

from collections.abc import Mapping

import pandas as pd

from ..._resampling.chi_squared import Test
from .summary import Summary

_LEVEL = 0.05
# What each check would show, and what to do then.
_FAULTS = {
    "distribution": (
        "the errors have another distribution",
        "Try another distribution and compare their AIC, or use the rank fit, which assumes none.",
    ),
    "spread": (
        "the errors' spread depends on the covariates",
        "To remove the heteroscedasticity, transform the response, add a term that is missing, or "
        "make strata of the groups whose variance differs. Or model the spread, with "
        "fit_parametric and its scale=.",
    ),
    "limits": (
        "the limits depend on the errors",
        "Add the covariate that moves both the limits and the response, or a curve that is "
        "missing.",
    ),
    **{
        side: (
            f"the response depends on its {side} limit",
            "Fit a regression on the covariate that moves both, and use its error distribution.",
        )
        for side in ("lower", "upper")
    },
}


def _verdict(name: str, test: Test) -> str:
    if test.untested:
        return f"nothing to test: {test.untested}"
    return f"rejected: {_FAULTS[name][0]}" if test.pvalue < _LEVEL else "not rejected"


def check_table(checks: Mapping[str, Test]) -> pd.DataFrame:
    rows = [(*test[:3], _verdict(name, test)) for name, test in checks.items()]
    names = pd.Index(list(checks), name="check")
    return pd.DataFrame(rows, names, ["statistic", "df", "pvalue", "verdict"])


def check_summary(table: pd.DataFrame) -> Summary:
    facts, notes = {}, []
    for name, statistic, df, pvalue, verdict in table.itertuples():
        figures = f" (chi-squared = {statistic:.4g} on {df} df, p = {pvalue:.2g})"
        facts[name.capitalize()] = verdict + figures * (df > 0)
        if pvalue < _LEVEL:
            notes.append("If {}, the estimate is biased. {}".format(*_FAULTS[name]))
    return Summary.build(f"Checks of the model, at the {_LEVEL:.0%} level", facts, (), notes)
