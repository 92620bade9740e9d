"""The solver's coordinates: rows in a canonical order, whitened covariates, unit residuals.

Working here is what makes answers independent of units, offsets and the order of the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from .._input.sample import Sample, unit_columns
from .._solver.batching import Tree
from .._solver.problem import TIE_RESIDUAL, TIE_RESPONSE, Penalty
from .._types import Floats, Ints
from .paths.batch import Batch
from .paths.data import Data, select
from .paths.line import Line, make_line
from .paths.ties import Ties, find_ties

# Above this many rows a pass is dear, sorting every kink of one covariate takes gigabytes, and
# single pairs and shallow minima are negligible.
MANY_ROWS = 3584


def is_a_line(n: int, p: int) -> bool:
    """Whether every kink is to be sorted."""
    return p == 1 and n <= MANY_ROWS


@dataclass(frozen=True)
class Standardised:
    """Data sets of one shape. A user's coefficients are ``origin + basis @ beta``."""

    data: Data
    order: Ints  # (sets, n) the user's position of each row
    origin: Floats
    basis: Floats
    scale: Floats  # (sets,) one unit of residual, in the response's units
    means: Floats  # (sets, p + 1) of the covariates and the response, in the user's units
    bounds: Floats | None = None  # (p, 2) in the user's units
    ties: Sequence[Ties] | None = None
    in_numpy: bool = False  # measure the loss without compiling, which needs `lines`

    def __len__(self) -> int:
        return len(self.scale)

    @property
    def p(self) -> int:
        return int(self.origin.shape[1])

    @property
    def n(self) -> int:
        return int(self.order.shape[1])

    @property
    def is_a_line(self) -> bool:
        return is_a_line(self.n, self.p)

    @cached_property
    def lines(self) -> list[Line]:
        return [make_line(select(self.data, k)) for k in range(len(self))]

    def to_user(self, beta: Floats, which: int | slice | Ints = slice(None)) -> Floats:
        """Coefficients in the user's units. Those within rounding of zero or a bound are on it."""
        basis = self.basis[which]
        theta = self.origin[which] + np.einsum("...ij,...j->...i", basis, beta)
        grain = 1e-13 * (np.abs(self.origin[which]) + np.abs(basis).sum(-1))
        theta = np.where(np.abs(theta) < grain, 0.0, theta)
        if self.bounds is not None:
            low, high = self.bounds.T
            theta = np.where(theta < low + grain, low, np.where(theta > high - grain, high, theta))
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

    def penalty(self) -> Tree:
        """The bounds of each data set, with no L1 penalty yet."""
        axes, length = self.axes()
        low, high = (-np.inf, np.inf) if self.bounds is None else self.bounds.T
        marks = [(mark - self.origin) / length for mark in (low, high, 0.0)]
        return Penalty._make((axes, np.linalg.inv(axes), *marks, np.zeros_like(length)))

    def interval(self, k: int) -> tuple[float, float]:
        """The bounds of set k's only coefficient."""
        if self.bounds is None:
            return -np.inf, np.inf
        penalty = self.penalty()
        return float(penalty.low[k, 0]), float(penalty.high[k, 0])

    def batch(self, which: Ints | None = None, w: Floats | None = None) -> Batch:
        """Problems on the sets `which`. Weights are in canonical order, on any scale."""
        which = np.arange(len(self)) if which is None else which
        w = np.full((len(which), self.n), 0.5) if w is None else w / (2 * w.mean(1, keepdims=True))
        penalty = None if self.bounds is None else select(self.penalty(), which)
        lines = self.lines if self.in_numpy else None
        return Batch(self.data, which, w, None, penalty, self.ties, lines)

    def standard_errors(self, covariance: Floats) -> Floats:
        """In the user's units, from a covariance in ours, squaring nothing that could overflow."""
        axes, length = self.axes()
        return np.asarray(length * np.sqrt(np.einsum("dij,djk,dik->di", axes, covariance, axes)))

    def untruncated(self) -> "Standardised":
        room = np.full_like(self.data.y, np.inf)
        return replace(self, data=self.data._replace(above=room, below=room), ties=None)


def _rough_fit(Z: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Roughly the median regression of y on Z, and its residuals. Limits are ignored."""
    design = np.column_stack([Z, np.ones(len(y))])
    e, fit = y, np.zeros(design.shape[1])
    for _ in range(6):
        weighted = design.T / np.maximum(np.abs(e), _spread(e) / 2 + 1e-12)
        fit = np.linalg.lstsq(weighted @ design, weighted @ y)[0]
        e = y - design @ fit
    return fit[:-1], e


def _quantile(values: Floats, share: float) -> float:
    """As NumPy's, which takes ten times as long on a small array."""
    place, part = divmod(share * (len(values) - 1), 1)
    parted = np.partition(values, int(place))
    below = parted[int(place)]
    return float(below + part * (parted[int(place) + 1 :].min() - below))


def _spread(e: Floats) -> float:
    """About the standard deviation for normal data, but deaf to outliers unless most are tied."""
    distance = np.abs(e - _quantile(e, 0.5))
    mean = distance.sum() / len(e)
    for share, normal in ((0.75, 1.15), (0.95, 1.96)):
        if (found := _quantile(distance, share)) > 1e-6 * mean / len(e):
            return found / normal
    return float(mean)


def _one(sample: Sample) -> tuple[Data, Ints, Floats, Floats, float, Floats]:
    n = len(sample.y)
    order = np.lexsort((sample.upper, sample.lower, sample.y, *sample.X.T))
    X, y, lower, upper = (v[order] for v in (sample.X, sample.y, sample.lower, sample.upper))
    group = np.concatenate([[0], np.cumsum((X[1:] != X[:-1]).any(1))]).astype(np.int32)
    Z, column_scale = unit_columns(X)
    whiten = np.linalg.inv(np.linalg.qr(Z, mode="r") / np.sqrt(n))
    whiten *= np.sign(np.diag(whiten))
    Z = np.einsum("ij,jk->ik", Z, whiten)  # unlike BLAS, this maps equal rows to equal rows

    centred = y - _quantile(y, 0.5)
    unit = _spread(centred)
    centred = centred / unit
    slope, e = _rough_fit(Z, centred)
    spread = max(_spread(e), 1e-6)
    scale = unit * spread
    e = (centred - np.einsum("ij,j->i", Z, slope)) / spread
    e -= _quantile(e, 0.5)
    tolerance = min(TIE_RESPONSE * float(centred.std()) / spread, TIE_RESIDUAL)
    above, below = (
        np.where(room > tolerance, room, 0) for room in ((upper - y) / scale, (y - lower) / scale)
    )
    data = Data._make((Z.T, e, above, below, group, np.array(tolerance), np.array(n, np.int32)))
    basis = whiten * (scale / column_scale[:, None])
    return data, order, basis @ slope / spread, basis, scale, np.append(X.mean(0), y.mean())


def standardise(
    samples: Sequence[Sample], bounds: Floats | None = None
) -> list[tuple[list[int], Standardised]]:
    """The samples in groups that take the same path, each with its positions among them."""
    parts = [_one(sample) for sample in samples]
    ties = [find_ties(part[0]) for part in parts]
    groups = []
    for tied in (False, True):
        if members := [k for k, each in enumerate(ties) if (each is not None) == tied]:
            fields = jax.tree.map(lambda *v: np.array(v, order="C"), *(parts[k] for k in members))
            lists = [each for each in ties if each is not None] if tied else None
            groups.append((members, replace(Standardised(*fields), bounds=bounds, ties=lists)))
    return groups


def standardise_one(sample: Sample) -> Standardised:
    return standardise([sample])[0][1]
