"""How the rows were sampled: their clusters, strata, counts and sampling weights."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from .._types import Flags, Floats, Ints


@dataclass(frozen=True)
class Grouping:
    """Each array has an entry for each row, or is None where there is nothing to say."""

    cluster: Ints | None = None  # numbered from zero, as strata are
    stratum: Ints | None = None
    strata: tuple[object, ...] = ()  # their labels
    counts: Floats | None = None
    # Sampling weights, scaled to average one over the observations. None if they are all equal.
    weights: Floats | None = None
    weight_scale: float = 1.0  # the sampling weights' mean, as they were given
    # The number of independent draws that are averaged for a row's random weight. It is the row's
    # count, unless clusters were given.
    draws: Floats | None = None

    def take(self, rows: Flags | Ints) -> Self:
        held = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays: dict[str, Any] = {k: v[rows] for k, v in held.items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    @property
    def weighted(self) -> bool:
        """Whether the rows have counts or sampling weights."""
        return self.counts is not None or self.weights is not None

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

    def centred(self, columns: Floats, weights: Floats | None = None) -> Floats:
        """Subtract each column's mean within strata. Equal rows of a stratum stay exactly equal."""
        weights = self.sizes(len(columns)) if weights is None else weights
        totals = np.column_stack([self.by_stratum(weights * column) for column in columns.T])
        means = totals / self.by_stratum(weights)[:, None]
        return columns - (means if self.stratum is None else means[self.stratum])
