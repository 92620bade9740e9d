"""What a rank fit adds to every result's coefficients: certificates, pairs and score tests."""

import pandas as pd

from ..._data.labels import Labels
from ..._data.options import ByName, Options
from ..._data.record import Record
from ..._data.sample import Sample
from ..._rank.analysis import Analysis
from ..._rank.score.intervals import score_intervals
from ..._rank.score.tests import score_statistic
from ..._resampling.inference import Inference
from ..._types import Floats, Ints
from ..reporting.certificates import certificate, certified_count
from ..reporting.input_report import input_facts, rows_fact
from ..results.base import Result
from ..results.hypotheses import Hypothesis, WaldResult, chi_squared, restrictions

_WEIGHTS = {"wilcoxon": "Wilcoxon", "logrank": "log-rank", "custom": "custom"}


class RankEstimates(Result):
    """The part of `FitResult` that describes the coefficients."""

    _title = "Rank regression for a doubly truncated response"
    _closing_notes = ("Test the assumptions with .check(), or --check.",)
    _inverted_method = "score"
    _converged_as = "certified"

    def __init__(
        self, sample: Sample, options: Options, analysis: Analysis, naive: Result | None
    ) -> None:
        self._sample, self._options, self._analysis, self._naive = sample, options, analysis, naive

    @property
    def _inference(self) -> Inference:
        found = self._analysis
        return Inference(
            self._sample.names,
            found.params,
            self._options.se,
            found.covariance,
            found.replicates,
            found.converged,
            found.findings,
        )

    @property
    def _input(self) -> tuple[Record, Labels]:
        return self._sample.record, self._sample.labels

    @property
    def _can_invert(self) -> bool:
        return self._options.weight != "custom"

    def _invert(self, alpha: float, columns: Ints) -> Floats:
        return score_intervals([self._analysis], self._options, alpha, columns)[0]

    @property
    def certified(self) -> bool:
        """Whether the estimate is certified as an exact local minimum.

        After `fit_nonlinear`, it is such a minimum for the model linearised at a point that is a
        negligible step away. `proved` says whether the certificate is a proof.
        """
        return self._analysis.certified

    @property
    def proved(self) -> bool:
        """Whether the estimate is certified by a proof.

        Where too many kinks tie to try every direction, a search among them takes its place.
        """
        return self._analysis.proved

    @property
    def device(self) -> str:
        """Where the fit was computed: "cpu", or the accelerator's name."""
        return self._analysis.device

    @property
    def loss(self) -> float:
        """The Wilcoxon loss at the estimate, summed over ordered pairs."""
        return self._analysis.loss

    @property
    def nobs(self) -> int:
        """The number of rows used, each as often as its count."""
        return self._sample.total

    @property
    def n_comparable(self) -> int:
        """The number of pairs of rows that are comparable at the estimate."""
        return self._analysis.comparable

    @property
    def comparable_share(self) -> float:
        """`n_comparable` as a share of all pairs, or of those within strata."""
        return self.n_comparable / self._sample.scheme.pairs(len(self._sample.y))

    @property
    def iterates(self) -> pd.DataFrame:
        """The estimate after each reweighting. Row 0 is the Wilcoxon estimate."""
        return pd.DataFrame(self._analysis.iterates, columns=list(self._sample.names), copy=True)

    @property
    def rivals(self) -> pd.DataFrame:
        """Other local minima that fit about as well, one in each row."""
        return pd.DataFrame(self._analysis.rivals, columns=list(self._sample.names), copy=True)

    def score_test(self, hypothesis: Hypothesis = None, value: ByName = 0.0) -> WaldResult:
        """Test the same hypotheses as `wald_test`, by the score at the fit that obeys them.

        It needs no standard errors and no seed, and holds its level where the loss is far from
        quadratic. It has little power against values so far off that few pairs are comparable.

        Args:
            hypothesis, value: As for `wald_test`.

        Returns:
            The chi-squared `statistic`, its `df` and its `pvalue`.

        Raises:
            ValueError: The hypothesis does not match the model, or the fit used a weight function.

        Examples:
            >>> import jaxdt
            >>> result = jaxdt.fit(*jaxdt.simulate(400), se=None)
            >>> result.score_test("x2", 0).pvalue < 0.001 < result.score_test("x2", 1).pvalue
            True
        """
        matrix, target = restrictions(hypothesis, value, self._sample.names)
        return chi_squared(
            score_statistic(self._analysis, self._options, matrix, target), len(matrix)
        )

    def _facts(self) -> dict[str, str]:
        options, steps = self._options, len(self.iterates) - 1
        weight = _WEIGHTS[str(options.weight)]
        if options.weighted:
            weight += f", {steps} iteration{'s' * (steps != 1)}"
        if options.method == "l1":
            weight += ", by iterative L1"
        certified = certified_count(self.converged, self._analysis.replicates_proved)
        return {
            **self._sample.facts(),
            **input_facts(self._sample.record),
            "Rows": rows_fact(self.nobs, self._sample.record),
            "Comparable pairs": f"{self.n_comparable:,} ({self.comparable_share:.1%})",
            "Weight": weight,
            "Estimate": certificate(self.certified, self.proved),
            "Loss": f"{self.loss:.11g}",
            "Standard errors": self._errors_fact(certified),
        }

    def _entries(self) -> dict[str, object]:
        return {
            "response": self._sample.labels.response,
            "loss": self.loss,
            "n_comparable": self.n_comparable,
            "comparable_share": self.comparable_share,
            "certified": self.certified,
            "proved": self.proved,
            "weight": self._options.weight,
            "method": self._options.method,
            "iterates": self.iterates.to_numpy(),
            "device": self.device,
            "naive": None if self._naive is None else self._naive.params,
        }
