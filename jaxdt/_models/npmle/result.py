"""The result of `npmle`: summaries of the distribution, its checks and its reports."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._data.arrays import numbers
from ..._data.options import significance
from ..._data.record import Record
from ..._data.response import Response
from ..._data.seeds import Seed, check_seed
from ..._distribution.joint_replicates import (
    DRAWS,
    JointReplicates,
    mean_bounds,
    quantile_bounds,
    replicates_alone,
)
from ..._distribution.population import redrawn_probabilities
from ..._distribution.quasi_independence import quasi_independence
from ..._errors import IdentificationWarning, warn
from ..._resampling.findings import few_clusters
from ..._runtime.out_of_memory import guarded
from ..._types import Floats
from ..population import population_table
from ..reporting.checks import check_table
from ..reporting.coefficient_table import CoefficientTable
from ..reporting.input_report import input_entries, input_facts, input_notes, rows_fact
from ..reporting.json_output import FORMAT_VERSION, jsonable
from ..reporting.summary import Summary
from .curve import SHORT, DistributionFunction

_ENDS = ["estimate", "low", "high"]


class NpmleResult(DistributionFunction):
    """The result of `npmle`, which puts the probability `mass` on each point of `support`."""

    _given: Response | None = None  # the user's rows, unless this describes a fit's errors

    def _warn_again(self) -> None:
        """Of what limits any summary of the distribution."""
        for kind in ("cut_off", "unseen_tail"):
            if kind in self._warnings:
                warn(self._warnings[kind], IdentificationWarning)
        for finding in few_clusters(self._estimate.scheme):
            warn(finding.message, IdentificationWarning)

    def _replicates(self, seed: Seed) -> JointReplicates | None:
        rng, redraw = np.random.default_rng(check_seed(seed)), self._redraw
        redraw = redraw or partial(replicates_alone, self._estimate)
        return guarded(lambda: redraw(rng, 2 * DRAWS), self.nobs)

    def quantile_interval(
        self, q: ArrayLike = 0.5, alpha: float = 0.05, *, seed: Seed = 0
    ) -> pd.DataFrame:
        """Give confidence intervals for quantiles of the distribution.

        Args:
            q: A probability, or a sequence of them.
            alpha: The intervals have level ``1 - alpha``.
            seed: For the random weights behind the intervals.

        Returns:
            A row for each probability, with the columns `estimate`, `low` and `high`. An end that
            the data do not bound is infinite.

        Raises:
            ValueError: `q` or `alpha` is not between 0 and 1.

        Warns:
            IdentificationWarning: The limits leave a tail unseen, or censoring hides a quantile.
        """
        levels, alpha = np.ravel(numbers(q, "q")), significance(alpha)
        estimate, replicates = self.quantile(levels), self._replicates(seed)
        origin = np.zeros((1, 0 if replicates is None else len(replicates.centre)))
        ends = [quantile_bounds(replicates, self._estimate, origin, v, alpha)[:, 0] for v in levels]
        low, high = np.reshape(ends, (-1, 2)).T
        self._warn_again()
        found = estimate, np.minimum(low, estimate), np.maximum(high, estimate)
        return CoefficientTable(np.transpose(found), pd.Index(levels, name="q"), _ENDS)

    def mean(
        self, upto: ArrayLike | None = None, alpha: float = 0.05, *, seed: Seed = 0
    ) -> pd.Series:
        """Estimate the mean of the distribution, with a confidence interval.

        Args:
            upto: If given, the mean is restricted: a value above this counts as equal to it.
            alpha, seed: As for `quantile_interval`.

        Returns:
            A series with the entries `estimate`, `low` and `high`.

        Raises:
            ValueError: `upto` is not one number.

        Warns:
            IdentificationWarning: The limits leave a tail unseen. Or censoring hides one, so that
                the estimate is only a bound, and one end is infinite.
        """
        cap, alpha = self._points(np.inf if upto is None else upto, "upto"), significance(alpha)
        if cap.ndim or cap == -np.inf:
            raise ValueError(f"upto is {upto!r}. Give one value of the response.")
        estimate, y = self._estimate, self._estimate.seen.y
        values = np.minimum(np.concatenate([[y.min()], estimate.support, [y.max()]]), cap)
        masses = np.diff(estimate.curve, prepend=0, append=1)
        mean, moving = masses @ values, masses[values < cap].sum()
        low, high = mean_bounds(self._replicates(seed), estimate, values, moving, alpha)
        side = estimate.scheme.side
        if self.beyond > SHORT and (side < 0 or cap > y.max()):
            remedy = f" Give upto={y.max():.6g} or less, for the restricted mean." * (side > 0)
            bound = f"this mean is only {'a lower' if side > 0 else 'an upper'} bound"
            warn(self._beyond(bound) + remedy, IdentificationWarning)
            low, high = (low, cap) if side > 0 else (-np.inf, high)
        self._warn_again()
        return pd.Series([mean, min(low, mean), max(high, mean)], _ENDS, float, "mean")

    def population(self, by: object = None, alpha: float = 0.05, *, seed: Seed = 0) -> pd.DataFrame:
        """Estimate how many members each group of the population has, seen or not.

        Args:
            by, alpha, seed: As for `FitResult.population`. `by` is a label for each row.

        Returns:
            The same table. It counts only the members whose responses are within the support.

        Raises:
            DataError: `by` does not give each row a label.
            ValueError: This is the distribution of a fit's errors.

        Warns:
            IdentificationWarning: A group could hardly have been seen or has no rows, or the limits
                leave a tail unseen.
        """
        if (given := self._given) is None:
            raise ValueError(
                "This is the distribution of a fit's errors. Use that fit's population."
            )
        estimate, rows = self._estimate, given.windows

        def chances() -> Floats:
            self._warn_again()
            return np.diff(estimate.window_ends(rows.lower, rows.upper), axis=0)[0]

        def redraw(rng: np.random.Generator, draws: int, alpha: float) -> Iterator[Floats]:
            replicates, none = replicates_alone(estimate, rng, draws), np.empty((len(rows.y), 0))
            return redrawn_probabilities(replicates, estimate, rows, none, draws, alpha)

        return population_table(
            given.first, given.scheme, by, alpha, seed, chances, redraw, ~estimate.kept
        )

    def check(self) -> pd.DataFrame:
        """Test that the response is independent of each limit, as the estimate assumes.

        This is the conditional Kendall's tau test of quasi-independence, of Tsai and of Martin and
        Betensky.

        Returns:
            A data frame like that of `FitResult.check`, with the rows "lower" and "upper".

        Raises:
            ValueError: This is the distribution of a fit's errors.
        """
        if (given := self._given) is None:
            raise ValueError("This is the distribution of a fit's errors. Use that fit's check.")
        return check_table(
            guarded(lambda: quasi_independence(given.windows, given.scheme), self.nobs)
        )

    def summary(self) -> Summary:
        """Describe the input, the distribution's quantiles and any warnings.

        Returns:
            A string, which a notebook shows as a table.
        """
        levels, (first, last) = (0.05, 0.25, 0.5, 0.75, 0.95), self.support[[0, -1]]
        table = [
            ["probability", "quantile"],
            *([f"{q:g}", f"{self._quantile(q):.7g}"] for q in levels),
        ]
        record = self._record or Record()
        facts = {
            "Response": self._labels.response,
            **(input_facts(record) if self._record else {}),
            "Rows": f"{rows_fact(self.nobs, record)}; {len(self.cut_off):,} cut off",
            "Support": f"{len(self._estimate.mass):,} points, {first:.7g} to {last:.7g}",
        }
        notes = input_notes(record, self._labels.noun, self.warnings)
        if self.beyond > SHORT:
            notes.append("Note: " + self._beyond("any quantile there is shown as infinite"))
        if self._given is not None:
            notes.append("Test the independence of the limits with .check(), or --check.")
        return Summary.build(
            "Distribution of a doubly truncated response (NPMLE)", facts, table, notes
        )

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain Python values, which can be stored as JSON.

        Returns:
            The object that ``jaxdt npmle --json`` prints.
        """
        rows = self._labels.of(self._cut_off)
        record = {"format_version": FORMAT_VERSION, "nobs": self.nobs, "support": self.support}
        record |= {"mass": self.mass, "cdf": self.cdf(self.support), "cut_off": rows}
        record["beyond"] = self.beyond
        return jsonable(
            record | input_entries(self._record or Record()) | {"warnings": self.warnings}
        )
