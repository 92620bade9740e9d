"""The model's checks, as a table and as text."""

import pandas as pd

from ..._rank.score.assumption_tests import Checks, Test
from ..reporting.summary import Summary

_LEVEL = 0.05
_CLAIMS = {
    "spread": "the errors' spread depends on the covariates",
    "limits": "the limits depend on the errors",
}
_REMEDIES = {
    "spread": "To remove the heteroscedasticity, transform the response, add a term that is "
    "missing, or make strata of the groups whose variance differs.",
    "limits": "Add the covariate that moves both the limits and the response, or a curve that is "
    "missing.",
}


def _verdict(name: str, test: Test) -> str:
    if test.untested:
        return f"nothing to test: {test.untested}"
    return f"rejected: {_CLAIMS[name]}" if test.pvalue < _LEVEL else "not rejected"


def check_table(checks: Checks) -> pd.DataFrame:
    rows = [(*test[:3], _verdict(name, test)) for name, test in checks._asdict().items()]
    names = pd.Index(checks._fields, name="check")
    return pd.DataFrame(rows, names, ["statistic", "df", "pvalue", "verdict"])


def check_summary(checks: Checks) -> Summary:
    facts, notes = {}, []
    for name, test in checks._asdict().items():
        figures = f" (chi-squared = {test.statistic:.4g} on {test.df} df, p = {test.pvalue:.2g})"
        facts[name.capitalize()] = _verdict(name, test) + figures * (not test.untested)
        if test.pvalue < _LEVEL:
            notes.append(f"If {_CLAIMS[name]}, the estimate is biased. {_REMEDIES[name]}")
    return Summary.build(f"Checks of the model, at the {_LEVEL:.0%} level", facts, (), notes)
