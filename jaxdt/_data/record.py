"""What a result keeps about its input, so that it can say what was fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .._errors import DataWarning, warn

# What the record calls a limit that was given row by row, with no name.
UNNAMED = "an array"


class Dropped(NamedTuple):
    """The rows that one rule left out, and that no earlier rule had."""

    reason: str  # "where", "count", "weight", "code" or "missing"
    rule: str  # the expression, the code, or the columns that have gaps
    rows: Sequence[object]


@dataclass(frozen=True)
class Record:
    formula: str | None = None
    lower: str | float | None = None  # as it was given: a number, or a name or expression
    upper: str | float | None = None
    references: Mapping[str, str] = field(default_factory=dict)  # each factor's reference level
    dropped: tuple[Dropped, ...] = ()
    warnings: Mapping[str, str] = field(default_factory=dict)  # each message, by its kind
    sampling: Mapping[str, str | float] = field(default_factory=dict)  # `event` and the like
    tallies: Mapping[str, int] = field(default_factory=dict)  # of censored rows, clusters, strata
    thresholds: tuple[str, ...] = ()  # the comparisons in ``where=`` that tightened the limits


class WarningLog(dict[str, str]):
    """One input's warnings by kind, a line each. Each is raised as it is added, unless `quiet`."""

    def __init__(self, known: Mapping[str, str] | None = None, *, quiet: bool = False) -> None:
        super().__init__(known or {})
        self.quiet = quiet

    def add(self, kind: str, message: str) -> None:
        if message in self.get(kind, ""):
            return
        self[kind] = f"{self[kind]}\n{message}" if kind in self else message
        if not self.quiet:
            warn(message, DataWarning)
