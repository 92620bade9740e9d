"""How a fit describes itself: the summary, and the object behind ``--json``."""

from typing import Any

import numpy as np
import pandas as pd

from ..._estimation.covariance import FAR
from ..._types import Floats
from ..reporting.certificates import certificate, certified_count
from ..reporting.coefficient_table import CoefficientTable
from ..reporting.input_report import input_entries, input_facts, input_notes, rows_fact
from ..reporting.json_output import FORMAT_VERSION, jsonable
from ..reporting.summary import Summary
from .estimates import Estimates


def weight_name(result: Estimates) -> str:
    weight = result._options.weight
    return weight if isinstance(weight, str) else "custom"


def _facts(result: Estimates) -> dict[str, str]:
    options, steps = result._options, len(result.iterates) - 1
    weight = {"wilcoxon": "Wilcoxon", "logrank": "log-rank", "custom": "custom"}[
        weight_name(result)
    ]
    if options.weighted:
        weight += f", {steps} iteration{'s' * (steps != 1)}"
    if options.method == "l1":
        weight += ", by iterative L1"
    errors = {"sandwich": "sandwich", None: "none"}.get(options.se) or (
        f"SD of {len(result.converged):,} replicates, "
        + certified_count(result.converged, result._analysis.replicates_proved)
    )
    return {
        "Response": result._sample.labels.response,
        **({"Model": model.predictor.name} if (model := result._sample.model) else {}),
        **input_facts(result._sample.record),
        "Rows": rows_fact(result.nobs, result._sample.record),
        "Comparable pairs": f"{result.n_comparable:,} ({result.comparable_share:.1%})",
        "Weight": weight,
        "Estimate": certificate(result.certified, result.proved),
        "Loss": f"{result.loss:.11g}",
        "Standard errors": errors,
    }


def tabulate(result: Estimates, alpha: float, method: str) -> CoefficientTable:
    covariance, columns = result._analysis.covariance, {"estimate": result.params}
    if covariance is not None:
        columns["se"] = result.bse
        if covariance.inflated and covariance.robust is not None:
            columns["robust_se"] = result.robust_bse
        columns |= {"z": result.tvalues, "pvalue": result.pvalues}
    if covariance is not None or method == "score":
        ends = result.conf_int(alpha, method)
        columns |= {"low": ends[0], "high": ends[1]}
    if result._naive is not None:
        columns["naive"] = result._naive.params
    if warned := result._warned_against:
        if scores := in_place_of_wald(result, alpha, method):
            ends = pd.DataFrame.from_dict(scores, "index").reindex(result.params.index)
            columns |= {"score_low": ends[0], "score_high": ends[1]}
        kinds = {name: ", ".join(warned.get(name, ())) for name in result.params.index}
        columns["warning"] = pd.Series(kinds)
    return CoefficientTable(columns).rename_axis(index="term")


def in_place_of_wald(result: Estimates, alpha: float, method: str) -> dict[str, Floats]:
    """The score intervals of the coefficients whose Wald intervals were warned against."""
    if method == "score" or weight_name(result) == "custom":
        return {}
    names = result._sample.names
    columns = np.flatnonzero([name in result._warned_against for name in names])
    ends = result._score_intervals(alpha, columns)
    return {names[k]: pair for k, pair in zip(columns, ends, strict=True)}


def _printed(name: str, value: float) -> str:
    if np.isnan(value):
        return ""
    if name == "pvalue":
        return f"{value:.4f}" if value >= 1e-4 else "<0.0001"
    return format(value, {"estimate": ".7g", "z": ".2f"}.get(name, ".4g"))


def summarise(result: Estimates, alpha: float, method: str) -> Summary:
    covariance, sample = result._analysis.covariance, result._sample
    headings = {"se": "std err", "robust_se": "robust", "pvalue": "P>|z|"}
    headings |= {"low": f"{50 * alpha:g}%", "high": f"{100 - 50 * alpha:g}%"}
    headings |= {f"score_{end}": f"score {headings[end]}" for end in ("low", "high")}
    table, warned = tabulate(result, alpha, method), result._warned_against
    marks = ["*" if name in warned else " " * bool(warned) for name in sample.names]
    marked = ("z", "pvalue", *(("low", "high") if method != "score" else ()))
    columns = {
        headings.get(name, name): [
            _printed(name, value) + mark * (name in marked)
            for value, mark in zip(values, marks, strict=True)
        ]
        for name, values in table.drop(columns="warning", errors="ignore").items()
    }
    notes = ["* A warning below says that this figure may not hold."] * bool(warned)
    notes += input_notes(sample.record, sample.labels.noun, result.warnings)
    if covariance is not None:
        if result.n_far:
            lie = f"{result.n_far} far replicate{'s lie' if result.n_far > 1 else ' lies'}"
            notes.append(
                f"Note: {lie} over {FAR:g} robust scales from the median. None was dropped."
                + covariance.inflated
                * (
                    " Far replicates inflate the standard error, which then varies from seed to "
                    "seed. The robust scale (IQR/1.349) and the percentile interval are steadier."
                )
            )
        if method == "percentile":
            notes.append("Note: the intervals are percentiles of the replicates.")
    if method == "score":
        notes.append("Note: the intervals invert the score test.")
    if result._naive is not None:
        notes.append("Note: the naive fit ignores the limits, and is shown only for comparison.")
    notes.append("Test the assumptions with .check(), or --check.")
    rows = zip(result.params.index, *columns.values(), strict=True)
    title = "Rank regression for a doubly truncated response"
    return Summary.build(title, _facts(result), [["", *columns], *rows], notes)


def as_dict(result: Estimates, alpha: float, method: str) -> dict[str, Any]:
    covariance, blank = result._analysis.covariance, dict.fromkeys(result.params.index)
    known, drawn = covariance is not None, covariance is not None and covariance.robust is not None
    record = {
        "format_version": FORMAT_VERSION,
        "response": result._sample.labels.response,
        "params": result.params,
        "bse": result.bse if known else blank,
        "robust_bse": result.robust_bse if drawn else blank,
        "pvalues": result.pvalues if known else blank,
        "alpha": alpha,
        "interval": method,
        "conf_int": dict(zip(blank, result.conf_int(alpha, method).values, strict=True))
        if known or method == "score"
        else blank,
        "score_conf_int": in_place_of_wald(result, alpha, method),
        "warned_against": result._warned_against,
        "loss": result.loss,
        "nobs": result.nobs,
        "n_comparable": result.n_comparable,
        "comparable_share": result.comparable_share,
        "certified": result.certified,
        "proved": result.proved,
        "weight": weight_name(result),
        "method": result._options.method,
        "iterates": result.iterates.to_numpy(),
        "se": result._options.se,
        "n_resamples": len(result.converged),
        "n_converged": result.converged.sum(),
        "n_far": result.n_far,
        "device": result.device,
        **input_entries(result._sample.record),
        "warnings": result.warnings,
        "naive": None if result._naive is None else result._naive.params,
    }
    return dict(jsonable(record))
