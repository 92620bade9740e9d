"""Data sets in the solver's coordinates, and what every kind of model can do with them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .._core.solver.batching import Tree
from .._core.solver.problem import Penalty
from .._data.options import Options
from .._resampling.units import ResamplingUnits
from .._types import Flags, Floats, Ints
from .minimisers.batch import Batch
from .minimisers.interface import Metrics, Minimum
from .minimisers.loss_table import LossTable
from .minimisers.stacked_data import Data, select
from .minimisers.ties.merged_kinks import MergedKinks
from .small_levels import Level, find_small_levels

# A coefficient stays still if it changes by less than this share of the one that changes most.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Standardised(ABC):
    """Data sets of one shape. A user's coefficients are ``origin + basis @ beta``.

    Each kind of model has a subclass, which `problems` chooses.
    """

    # Whether a descent may end far from any minimum, as along a curved basin.
    descent_can_stall: ClassVar[bool] = False

    data: Data
    order: Ints  # (sets, n) the user's position of each row
    origin: Floats
    basis: Floats
    scale: Floats  # (sets,) one unit of residual, in the response's units
    means: Floats  # (sets, p + 1) of the covariates and the response, in the user's units
    effective_rows: Floats  # (sets,) the number of plain rows that would make as many pairs
    coarse: Flags  # (sets,) whether the response's values repeat often
    continuous: Flags  # (sets, p) for a coarse response, the covariates whose values seldom do
    pairs_within_rows: Floats  # (sets,) the comparable pairs among the copies in counted rows
    kurtosis: Floats  # (sets, p) of the whitened covariates
    units: Sequence[ResamplingUnits]
    side: int  # -1 if the covariates and the response are both negated
    bounds: Floats | None = None  # (p, 2) in the user's units
    merged_kinks: Sequence[MergedKinks] | None = None
    set_for_each: bool = False  # see `Batch`

    def __len__(self) -> int:
        return len(self.scale)

    @property
    def p(self) -> int:
        return int(self.origin.shape[1])

    @property
    def n(self) -> int:
        return int(self.order.shape[1])

    @cached_property
    def small_levels(self) -> list[list[Level]]:
        sets = zip(
            (select(self.data, k) for k in range(len(self))), self.effective_rows, strict=True
        )
        return [find_small_levels(v.X, v.group, v.frequency, rows / self.n) for v, rows in sets]

    def to_user(self, beta: Floats, which: int | slice | Ints = slice(None)) -> Floats:
        """Coefficients in the user's units. Those within rounding of zero or a bound are on it."""
        basis = self.basis[which]
        theta = self.origin[which] + np.einsum("...ij,...j->...i", basis, beta)
        rounding = 1e-13 * (np.abs(self.origin[which]) + np.abs(basis).sum(-1))
        theta = np.where(np.abs(theta) < rounding, 0.0, theta)
        if self.bounds is not None:
            low, high = self.bounds.T
            theta = np.where(
                theta < low + rounding, low, np.where(theta > high - rounding, high, theta)
            )
        return np.asarray(theta)

    def from_user(self, theta: Floats, which: int | slice | Ints = slice(None)) -> Floats:
        axes, length = self.axes()
        off = (theta - self.origin[which]) / length[which]
        return np.asarray(np.linalg.solve(axes[which], off[..., None])[..., 0], float)

    def axes(self) -> tuple[Floats, Floats]:
        """The unit vector that measures each of the user's coefficients, and its conversion."""
        largest = np.abs(self.basis).max(2)
        length = largest * np.linalg.norm(self.basis / largest[:, :, None], axis=2)
        return self.basis / length[:, :, None], length

    def moved_by(self, directions: Floats, k: int) -> Flags:
        """Which of set k's coefficients change along any of some (any, p) directions."""
        moves = np.abs(directions @ self.axes()[0][k].T)
        return np.asarray((moves > _NEGLIGIBLE * moves.max(1, keepdims=True)).any(0))

    def penalty(self) -> Tree:
        """The bounds of each data set, with no L1 penalty yet."""
        axes, length = self.axes()
        low, high = (-np.inf, np.inf) if self.bounds is None else self.bounds.T
        marks = [(mark - self.origin) / length for mark in (low, high, 0.0)]
        return Penalty._make((axes, np.linalg.inv(axes), *marks, np.zeros_like(length)))

    def batch(self, which: Ints | None = None, w: Floats | None = None) -> Batch:
        """Problems on the sets `which`. Weights are in canonical order, on any scale."""
        which = np.arange(len(self)) if which is None else which
        w = np.full((len(which), self.n), 0.5) if w is None else w / (2 * w.mean(1, keepdims=True))
        penalty = None if self.bounds is None else select(self.penalty(), which)
        traits = self.merged_kinks, self.effective_rows, self.coarse, self.kurtosis
        return Batch(self.data, which, w, None, penalty, *traits, set_for_each=self.set_for_each)

    def fields(self) -> dict[str, Any]:
        """The fields that every kind of problem has."""
        return {each.name: getattr(self, each.name) for each in fields(Standardised)}

    @abstractmethod
    def minimum(self, options: Options | None = None) -> Minimum:
        """The Wilcoxon estimate of each set: the lowest minimum found, unless `options` differ."""

    @abstractmethod
    def reweighted_minimum(
        self, frozen: Batch, before: Floats, metric: Metrics, radius: Floats
    ) -> Minimum:
        """The next iterate of each problem, whose rank weights were frozen at `before`."""

    def loss_tables(self, estimates: Floats, errors: Floats) -> list[LossTable] | None:
        """Each set's table, if its replicates can be read from one. `errors` are rough."""
        return None

    def where_to_run(self, options: Options) -> tuple[Self, bool, bool]:
        """The problem as it is to be fitted, whether on the CPU, and whether on one thread."""
        return self, False, False

    def few_passes(self) -> Batch:
        """Each set's problem, for a few passes that should compile nothing that a fit did not."""
        return self.batch()

    def tangent(self, beta: Floats) -> "Standardised":
        """The linear problem that touches this one at the (sets, p) `beta`."""
        return self

    def linearised(self) -> "Standardised":
        """The linear problem that `data` hold."""
        return self

    def inverse_at(self, points: Floats, inverse: Floats) -> Floats:
        """Carry each inverse Hessian from the estimate to a point, where a Jacobian may differ."""
        return inverse

    def defined(self, points: Floats) -> Flags:
        """Whether the model is defined at each point."""
        return np.ones(len(points), bool)

    def mean_residuals(self, beta: Floats, which: Ints) -> Floats:
        """In the user's units, but with the sign of ours."""
        means = self.means[which]
        return means[:, -1] - (means[:, :-1] * self.to_user(beta, which)).sum(1)

    @property
    def pair_unit(self) -> Floats:
        """For each set, how many of the user's pairs a pair of weight one represents."""
        return (self.effective_rows / self.n) ** 2

    def covariance(self, influence: Floats) -> Floats:
        """Of each set's estimate, from each row's (sets, n, p) influence."""
        return np.array([u.covariance(v) for u, v in zip(self.units, influence, strict=True)])

    def standard_errors(self, covariance: Floats) -> Floats:
        """In the user's units, from a covariance in ours, squaring nothing that could overflow."""
        axes, length = self.axes()
        return np.asarray(length * np.sqrt(np.einsum("dij,djk,dik->di", axes, covariance, axes)))

    def untruncated(self) -> Self:
        margin = np.full_like(self.data.y, np.inf)
        return replace(
            self,
            data=self.data._replace(upper_margin=margin, lower_margin=margin),
            merged_kinks=None,
        )
