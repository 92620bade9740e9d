"""How the rows were sampled and recorded: censoring, clusters, strata, weights and rounding."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._types import Flags, Floats, Ints


class SamplingOptions(NamedTuple):
    """The options that describe the rows, as the user gave them."""

    event: object = None
    detected: object = None
    cluster: object = None
    strata: object = None
    counts: object = None
    sample_weight: object = None
    resolution: object = None

    @classmethod
    def among(cls, arguments: Mapping[str, object]) -> "SamplingOptions":
        """Pick the sampling options out of a function's arguments."""
        return cls._make(arguments[name] for name in cls._fields)

    @property
    def given(self) -> dict[str, object]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    @property
    def by_row(self) -> dict[str, object]:
        return {name: value for name, value in self.given.items() if name != "resolution"}

    def refuse(self, caller: str, reasons: Mapping[str, str]) -> None:
        for name in self.given:
            if name in reasons:
                raise DataError(f"{caller} does not take {name}=. {reasons[name]}")


NO_SAMPLING_OPTIONS = SamplingOptions()


class Doubt(NamedTuple):
    """A sign that the limits do not mean what they say, as sentences for a warning."""

    kind: str
    cause: str
    remedy: str
    remedy_without_resolution: str  # for the methods and options that refuse ``resolution=``
    uneven: bool = False  # whether the steps differ a little in length, as months do

    def message(self, subject: str) -> str:
        """The warning for an answer that the remedy would change."""
        verdict = "is biased" if self.kind == "rounding" else "may be biased"
        return f"{self.cause} {subject} {verdict} as a result. {self.remedy}"

    def without_resolution(self) -> "Doubt":
        return self._replace(remedy=self.remedy_without_resolution)


@dataclass(frozen=True)
class SamplingScheme:
    """Each array has an entry for each row, or is None where there is nothing to say."""

    censored: Flags | None = None
    side: int = 1  # where a censored row's truth lies: 1 is above its response, and -1 below
    cluster: Ints | None = None  # numbered from zero, as strata are
    stratum: Ints | None = None
    strata: tuple[object, ...] = ()  # their labels
    counts: Floats | None = None
    # Sampling weights, scaled to average one over the observations. None if they are all equal.
    weights: Floats | None = None
    # The number of independent draws that are averaged for a row's random weight. It is the row's
    # count, unless clusters were given.
    draws: Floats | None = None
    steps: Floats | None = None  # (n, 3): the ends and the middle of the step that holds the truth
    origin: Ints | None = None  # the position of the given row that each one comes from
    doubt: Doubt | None = None
    other_limits: Floats | None = None  # (n, 2): those that the doubt suggests, if it may matter
    other_steps: Floats | None = None  # (n, 2): the ends of each row's step, if it seems rounded

    def take(self, rows: Flags | Ints) -> "SamplingScheme":
        held = {each.name: getattr(self, each.name) for each in fields(self)}
        held |= {name: v[rows] for name, v in held.items() if isinstance(v, np.ndarray)}
        return SamplingScheme(**held)

    @property
    def weighted(self) -> bool:
        """Whether the rows have counts or sampling weights."""
        return self.counts is not None or self.weights is not None

    @property
    def step_ends(self) -> Floats | None:
        """The (n, 2) ends of each row's step, if a resolution was given."""
        return None if self.steps is None else self.steps[:, ::2]

    def copies(self, n: int) -> Floats:
        """The number of observations that each of the n rows holds."""
        return np.ones(n) if self.counts is None else self.counts

    def sizes(self, n: int) -> Floats:
        """The weight of each of the n rows in an estimate: its count times its sampling weight."""
        return self.copies(n) if self.weights is None else self.copies(n) * self.weights

    def effective(self, n: int) -> float:
        """Kish's effective sample size: the number of equally weighted observations as precise."""
        if self.weights is None:
            return self.total(n)
        return float(self.sizes(n).sum() ** 2 / (self.sizes(n) @ self.weights))

    def total(self, n: int) -> int:
        return n if self.counts is None else round(self.counts.sum())

    def tallies(self, n: int) -> dict[str, int]:
        found = {} if self.counts is None else {"n_rows": n}
        if self.censored is not None:
            found["n_censored"] = round(self.copies(n)[self.censored].sum())
        if self.weights is not None:
            found["n_effective"] = round(self.effective(n))
        for name, codes in (("n_clusters", self.cluster), ("n_strata", self.stratum)):
            if codes is not None:
                found[name] = int(codes.max()) + 1
        return found

    def by_stratum(self, values: Floats) -> Floats:
        """The total of the values in each stratum, which is all the rows if there are none."""
        return (
            values.sum(keepdims=True)
            if self.stratum is None
            else np.bincount(self.stratum, values).astype(float)
        )

    def pairs(self, n: int, *, informative: bool = False) -> float:
        """The number of pairs within strata. An `informative` one is not censored in both rows."""

        def among(sizes: Floats) -> float:
            totals = self.by_stratum(sizes)
            with_itself = sizes.sum() if self.weights is None else sizes @ self.weights
            return float(totals @ totals - with_itself) / 2

        if informative and self.censored is not None:
            return among(self.sizes(n)) - among(self.sizes(n) * self.censored)
        return among(self.sizes(n))

    def centred(self, columns: Floats, weights: Floats | None = None) -> Floats:
        """Subtract each column's mean within strata. Equal rows of a stratum stay exactly equal."""
        weights = self.sizes(len(columns)) if weights is None else weights
        totals = np.column_stack([self.by_stratum(weights * column) for column in columns.T])
        means = totals / self.by_stratum(weights)[:, None]
        return columns - (means if self.stratum is None else means[self.stratum])


PLAIN_SCHEME = SamplingScheme()
