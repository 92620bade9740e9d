"""The result of a LASSO path."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.lasso import Path
from .._input.sample import Sample
from .._types import Flags, Floats
from .inputs import input_entries, input_facts, input_notes, rows_fact
from .report import FORMAT_VERSION, jsonable
from .summary import Summary


class LassoResult:
    """What `lasso` returns. Coefficients are in the covariates' own units."""

    def __init__(self, sample: Sample, path: Path, adaptive: bool) -> None:
        self._sample, self._path, self._adaptive = sample, path, adaptive
        self._warnings = dict(sample.record.warnings)
        criterion = np.where(path.certified | ~path.certified.any(), path.criterion, np.inf)
        # Of the penalties that give the best support, the least shrinks it least.
        best = np.flatnonzero(criterion == criterion.min())
        self._chosen = int(best[path.alphas[best].argmin()])

    def __repr__(self) -> str:
        return f"<LassoResult: {len(self.selected)} of {len(self._sample.names)} selected>"

    @property
    def alphas(self) -> Floats:
        """The penalties."""
        return self._path.alphas.copy()

    @property
    def path(self) -> Floats:
        """The (alphas, p) solutions. A coefficient that is left out is exactly zero."""
        return self._path.params.copy()

    @property
    def converged(self) -> Flags:
        """For each penalty, whether its solution is certified as an exact minimum."""
        return self._path.certified.copy()

    @property
    def criterion(self) -> Floats:
        """For each penalty, the extended BIC of its covariates. The lowest is chosen."""
        return self._path.criterion.copy()

    @property
    def penalty_weights(self) -> pd.Series:
        """Each standardised coefficient's factor in the penalty: one, unless adaptive."""
        return pd.Series(self._path.weights, list(self._sample.names), copy=True)

    @property
    def alpha(self) -> float:
        """The chosen penalty."""
        return float(self._path.alphas[self._chosen])

    @property
    def params(self) -> pd.Series:
        """The penalised estimate at `alpha`."""
        return pd.Series(self.path[self._chosen], list(self._sample.names), name="params")

    @property
    def refit(self) -> pd.Series:
        """The unpenalised estimate on the selected covariates."""
        return pd.Series(self._path.refits[self._chosen], list(self._sample.names), copy=True)

    @property
    def selected(self) -> list[str]:
        """The names of the coefficients that are not zero at `alpha`."""
        return list(self.params.index[self.params != 0])

    @property
    def warnings(self) -> dict[str, str]:
        """The message of each warning about the input or the path, by its kind."""
        return dict(self._warnings)

    def summary(self) -> Summary:
        """The selected covariates, as a table."""
        record = self._sample.record
        facts = {
            "Response": self._sample.labels.response,
            **input_facts(record),
            "Rows": rows_fact(self._sample.total, record),
            "Penalties": f"{len(self.alphas)}, {self.converged.sum()} certified exact",
            "Chosen": f"alpha = {self.alpha:.4g}, by extended BIC",
            "Selected": f"{len(self.selected)} of {len(self.params)} coefficients",
        }
        rows = [[k, f"{self.params[k]:.6g}", f"{self.refit[k]:.6g}"] for k in self.selected]
        title = f"{'Adaptive LASSO' if self._adaptive else 'LASSO'} for a doubly truncated response"
        table = [["", "penalised", "refitted"], *rows] if rows else []
        notes = input_notes(record, self._sample.labels.noun, self._warnings)
        return Summary.build(title, facts, table, notes)

    def to_dict(self) -> dict[str, Any]:
        """The path as plain values, as ``jaxdt lasso --json`` prints it."""
        names = ("params", "refit", "selected", "alpha", "alphas", "path", "criterion", "converged")
        record = {"format_version": FORMAT_VERSION, "nobs": self._sample.total}
        found = {name: getattr(self, name) for name in (*names, "warnings")}
        return jsonable(record | found | input_entries(self._sample.record))
