"""The base of every result with coefficients: its table, its summary and its JSON."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._data.labels import Labels
from ..._data.options import significance
from ..._data.record import Record
from ..._errors import DataWarning, warn
from ..._resampling.covariance import FAR
from ..._resampling.findings import messages_of
from ..reporting.coefficient_table import CoefficientTable, as_ratios
from ..reporting.input_report import input_entries, input_notes
from ..reporting.json_output import FORMAT_VERSION, jsonable
from ..reporting.summary import Summary
from ..reporting.term_names import readable
from .coefficients import Coefficients

# The intervals that invert a test, and that test.
INVERTED = {"score": "score", "profile": "likelihood ratio"}


def _printed(name: str, value: float) -> str:
    if np.isnan(value):
        return ""
    if name == "pvalue":
        return f"{value:.4f}" if value >= 1e-4 else "<0.0001"
    return format(value, {"estimate": ".7g", "z": ".2f"}.get(name, ".4g"))


class Result(Coefficients):
    """A subclass supplies its `_inference`, and the facts that only its own estimator has."""

    _title: ClassVar[str]
    _closing_notes: ClassVar[tuple[str, ...]] = ()
    _naive: "Result | None" = None  # the same fit without the limits

    @property
    @abstractmethod
    def _input(self) -> tuple[Record, Labels]: ...

    @property
    @abstractmethod
    def nobs(self) -> int:
        """The number of rows used, each as often as its count."""

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """The lines above the summary's table."""

    @abstractmethod
    def _entries(self) -> dict[str, object]:
        """The estimator's own entries of `to_dict`."""

    @property
    def _slopes(self) -> Sequence[str]:
        """The coefficients that a forest plot draws."""
        return self._inference.names

    @property
    def _criteria(self) -> dict[str, float]:
        """Measures of fit, which `compare` shows below the coefficients."""
        return {}

    def __repr__(self) -> str:
        terms = ", ".join(f"{name}={value:.6g}" for name, value in self.params.items())
        return f"<{type(self).__name__} of {self.nobs} rows: {terms}>"

    @property
    def warnings(self) -> dict[str, str]:
        """The message of each warning about the input or the fit, by its kind."""
        return {**self._input[0].warnings, **messages_of(self._inference.findings)}

    def _errors_fact(self, how_many_converged: str | None = None) -> str:
        se, converged = self._inference.se, self._inference.converged
        if se != "resample":
            return se or "none"
        count = how_many_converged or f"{converged.sum():,} converged"
        return f"SD of {len(converged):,} replicates, {count}"

    def _ratios(self, table: CoefficientTable) -> CoefficientTable:
        if base := re.search(r"\blog(10|2)\(", self._input[1].response):
            warn(
                f"The response is a logarithm to base {base[1]}, so exp(coefficient) is not its "
                f"ratio. Use derived(lambda p: {base[1]}**p), or fit the natural logarithm.",
                DataWarning,
            )
        return as_ratios(table)

    def table(
        self, alpha: float = 0.05, method: str = "wald", *, exponentiate: bool = False
    ) -> pd.DataFrame:
        """Tabulate the coefficients as the summary prints them.

        Args:
            alpha: The intervals have level ``1 - alpha``.
            method: The kind of interval, as for `conf_int`.
            exponentiate: Whether to show exp(coefficient), which is a ratio if the response is a
                natural logarithm. Its standard error is then by the delta method, and `z` and
                `pvalue` test a ratio of 1.

        Returns:
            A data frame with the columns `estimate`, `se`, `z`, `pvalue`, `low` and `high`, and
            `robust_se` and `naive` where the summary has them. If the fit warned against some Wald
            intervals and p-values, `warning` names the warnings in those rows, and their better
            intervals are `score_low` and `score_high`, or `profile_low` and `profile_high`. A fit
            with no standard errors has only its estimates. Write it with `to_latex`, `to_markdown`
            or `to_csv`.

        Raises:
            ValueError: `alpha` or `method` is invalid, or the fit lacks what `method` needs.
        """
        alpha, inverted = significance(alpha), self._inverted_method
        covariance, columns = self._inference.covariance, {"estimate": self.params}
        if covariance is not None:
            columns["se"] = self.bse
            if covariance.inflated and covariance.robust is not None:
                columns["robust_se"] = self.robust_bse
            columns |= {"z": self.tvalues, "pvalue": self.pvalues}
        if covariance is not None or method == inverted:
            ends = self.conf_int(alpha, method)
            columns |= {"low": ends[0], "high": ends[1]}
        if self._naive is not None:
            columns["naive"] = self._naive.params
        if warned := self._warned_against:
            if better := self._in_place_of_wald(alpha, method):
                ends = pd.DataFrame.from_dict(better, "index").reindex(self.params.index)
                columns |= {f"{inverted}_low": ends[0], f"{inverted}_high": ends[1]}
            kinds = {name: ", ".join(warned.get(name, ())) for name in self.params.index}
            columns["warning"] = pd.Series(kinds)
        table = CoefficientTable(columns).rename_axis(index="term")
        return self._ratios(table) if exponentiate else table

    def _notes(self, method: str) -> list[str]:
        (record, labels), covariance = self._input, self._inference.covariance
        notes = ["* A warning below says that this figure may not hold."] * bool(
            self._warned_against
        )
        notes += input_notes(record, labels.noun, self.warnings)
        if covariance is not None and self.n_far:
            lie = f"{self.n_far} far replicate{'s lie' if self.n_far > 1 else ' lies'}"
            notes.append(
                f"Note: {lie} over {FAR:g} robust scales from the median. None was dropped."
                + covariance.inflated
                * (
                    " Far replicates inflate the standard error, which then varies from seed to "
                    "seed. The robust scale (IQR/1.349) and the percentile interval are steadier."
                )
            )
        if covariance is not None and method == "percentile":
            notes.append("Note: the intervals are percentiles of the replicates.")
        if method == self._inverted_method:
            notes.append(f"Note: the intervals invert the {INVERTED[method]} test.")
        if self._naive is not None:
            notes.append(
                "Note: the naive fit ignores the limits, and is shown only for comparison."
            )
        return [*notes, *self._closing_notes]

    def summary(
        self, alpha: float = 0.05, method: str = "wald", *, exponentiate: bool = False
    ) -> Summary:
        """Describe the fit.

        Args:
            alpha, method, exponentiate: As for `table`.

        Returns:
            The coefficients and the warnings, as a string that a notebook shows as HTML.

        Raises:
            ValueError: `alpha` or `method` is invalid, or the fit lacks what `method` needs.
        """
        alpha, inverted = significance(alpha), self._inverted_method
        headings = {"se": "std err", "robust_se": "robust", "pvalue": "P>|z|"}
        headings |= {"estimate": "exp(estimate)" if exponentiate else "estimate"}
        headings |= {"low": f"{50 * alpha:g}%", "high": f"{100 - 50 * alpha:g}%"}
        headings |= {f"{inverted}_{end}": f"{inverted} {headings[end]}" for end in ("low", "high")}
        table, warned = self.table(alpha, method, exponentiate=exponentiate), self._warned_against
        marks = ["*" if name in warned else " " * bool(warned) for name in table.index]
        marked = ("z", "pvalue", *(("low", "high") if method != inverted else ()))
        columns = {
            headings.get(name, name): [
                _printed(name, value) + mark * (name in marked)
                for value, mark in zip(values, marks, strict=True)
            ]
            for name, values in table.drop(columns="warning", errors="ignore").items()
        }
        rows = [["", *columns], *zip(map(readable, table.index), *columns.values(), strict=True)]
        return Summary.build(self._title, self._facts(), rows, self._notes(method))

    def to_dict(self, alpha: float = 0.05, method: str = "wald") -> dict[str, Any]:
        """Convert the fit to plain values.

        Args:
            alpha, method: As for `table`.

        Returns:
            What ``jaxdt fit --json`` prints for this kind of fit.

        Raises:
            ValueError: `alpha` or `method` is invalid, or the fit lacks what `method` needs.
        """
        fit, alpha, inverted = self._inference, significance(alpha), self._inverted_method
        blank, known = dict.fromkeys(fit.names), fit.covariance is not None
        ends = self.conf_int(alpha, method).values if known or method == inverted else None
        record = {
            "format_version": FORMAT_VERSION,
            "params": self.params,
            "bse": self.bse if known else blank,
            "robust_bse": self.robust_bse if known and fit.se == "resample" else blank,
            "pvalues": self.pvalues if known else blank,
            "alpha": alpha,
            "interval": method,
            "conf_int": blank if ends is None else dict(zip(blank, ends, strict=True)),
            **({f"{inverted}_conf_int": self._in_place_of_wald(alpha, method)} if inverted else {}),
            "warned_against": self._warned_against,
            "nobs": self.nobs,
            **self._entries(),
            "se": fit.se,
            "n_resamples": len(fit.converged),
            "n_converged": fit.converged.sum(),
            "n_far": self.n_far,
            **input_entries(self._input[0]),
            "warnings": self.warnings,
        }
        return dict(jsonable(record))
