"""How the rows were sampled and recorded: censoring, clusters, strata, weights and rounding."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from .._errors import DataError
from .._resampling.grouping import Grouping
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
class SamplingScheme(Grouping):
    """The grouping of the rows, and how their responses were censored or rounded."""

    censored: Flags | None = None
    side: int = 1  # where a censored row's truth lies: 1 is above its response, and -1 below
    # Only a likelihood takes censoring on both sides. Then `side` is 0, and this has each row's.
    sides: Ints | None = None
    steps: Floats | None = None  # (n, 3): the ends and the middle of the step that holds the truth
    origin: Ints | None = None  # the position of the given row that each one comes from
    doubt: Doubt | None = None
    other_limits: Floats | None = None  # (n, 2): those that the doubt suggests, if it may matter
    other_steps: Floats | None = None  # (n, 2): the ends of each row's step, if it seems rounded

    @property
    def step_ends(self) -> Floats | None:
        """The (n, 2) ends of each row's step, if a resolution was given."""
        return None if self.steps is None else self.steps[:, ::2]

    def tallies(self, n: int) -> dict[str, int]:
        found = super().tallies(n)
        if self.censored is not None:
            found["n_censored"] = round(self.copies(n)[self.censored].sum())
        if self.sides is not None:
            for option, side in (("event", 1), ("detected", -1)):
                found[f"n_{option}"] = round(self.copies(n)[self.sides == side].sum())
        return found

    def pairs(self, n: int, *, informative: bool = False) -> float:
        """The number of pairs within strata. An `informative` one is not censored in both rows."""

        def among(sizes: Floats) -> float:
            totals = self.by_stratum(sizes)
            with_itself = sizes.sum() if self.weights is None else sizes @ self.weights
            return float(totals @ totals - with_itself) / 2

        if informative and self.censored is not None:
            return among(self.sizes(n)) - among(self.sizes(n) * self.censored)
        return among(self.sizes(n))


PLAIN_SCHEME = SamplingScheme()
