"""The solver's coordinates: rows in a canonical order, whitened covariates, unit residuals.

Working here is what makes answers independent of units, offsets and the order of the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from .._input.sample import Sample, unit_columns
from .._runtime.padding import padded_size
from .._solver.batch import Batch, Data, select
from .._solver.problem import PADDING, Penalty
from .._types import Floats, Ints

# Residuals are tied if they differ by less than both of these shares of a scale: of the response's
# standard deviation, and of the residuals' spread. Both are far above float64 rounding.
_TIE_RESPONSE, _TIE_RESIDUAL = 4e-10, 1e-8


@dataclass(frozen=True)
class Frame:
    """Data sets of one shape. A user's coefficients are ``origin + basis @ beta``."""

    data: Data
    n: int
    order: Ints  # (sets, n) the user's position of each row
    origin: Floats
    basis: Floats
    scale: Floats  # (sets,) one unit of residual, in the response's units
    means: Floats  # (sets, p + 1) of the covariates and the response, in the user's units
    bounds: Floats | None = None  # (p, 2) in the user's units

    def __len__(self) -> int:
        return len(self.scale)

    @property
    def p(self) -> int:
        return int(self.origin.shape[1])

    def to_user(self, beta: Floats, which: Any = slice(None)) -> Floats:
        """Coefficients in the user's units. Those within rounding of zero or a bound are on it."""
        basis = self.basis[which]
        theta = self.origin[which] + np.einsum("...ij,...j->...i", basis, beta)
        grain = 1e-13 * (np.abs(self.origin[which]) + np.abs(basis).sum(-1))
        theta = np.where(np.abs(theta) < grain, 0.0, theta)
        if self.bounds is not None:
            low, high = self.bounds.T
            theta = np.where(theta < low + grain, low, np.where(theta > high - grain, high, theta))
        return np.asarray(theta)

    def from_user(self, theta: Floats, which: Any = slice(None)) -> Floats:
        axes, length = self.axes()
        off = (theta - self.origin[which]) / length[which]
        return np.linalg.solve(axes[which], off[..., None])[..., 0]

    def axes(self) -> tuple[Floats, Floats]:
        """The unit vector that measures each of the user's coefficients, and its conversion."""
        largest = np.abs(self.basis).max(2)
        length = largest * np.linalg.norm(self.basis / largest[:, :, None], axis=2)
        return self.basis / length[:, :, None], length

    def penalty(self) -> Any:
        """The bounds of each data set, with no L1 penalty yet."""
        axes, length = self.axes()
        low, high = (-np.inf, np.inf) if self.bounds is None else self.bounds.T
        marks = [(mark - self.origin) / length for mark in (low, high, 0.0)]
        fields: Any = (axes, np.linalg.inv(axes), *marks, np.zeros_like(length))
        return Penalty(*fields)

    def batch(self, which: Ints | None = None, w: Floats | None = None) -> Batch:
        """Problems on the sets `which`. Weights are in canonical order, on any scale."""
        which = np.arange(len(self)) if which is None else which
        weights = np.zeros((len(which), self.data.y.shape[1]))
        weights[:, : self.n] = 0.5 if w is None else w / (2 * w.mean(1, keepdims=True))
        penalty = None if self.bounds is None else select(self.penalty(), which)
        return Batch(self.data, self.n, which, weights, penalty=penalty)

    def standard_errors(self, covariance: Floats) -> Floats:
        """In the user's units, from a covariance in ours, squaring nothing that could overflow."""
        axes, length = self.axes()
        return np.asarray(length * np.sqrt(np.einsum("dij,djk,dik->di", axes, covariance, axes)))

    def untruncated(self) -> "Frame":
        room = np.where(self.data.y < PADDING, np.inf, 0.0)
        return replace(self, data=self.data._replace(above=room, below=room))


def _rough_fit(Z: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Roughly the median regression of y on Z, and its residuals. Limits are ignored."""
    design = np.column_stack([Z, np.ones(len(y))])
    e, fit = y, np.zeros(design.shape[1])
    for _ in range(6):
        weighted = design.T / np.maximum(np.abs(e), _spread(e) / 2 + 1e-12)
        fit = np.linalg.lstsq(weighted @ design, weighted @ y)[0]
        e = y - design @ fit
    return fit[:-1], e


def _spread(e: Floats) -> float:
    """About the standard deviation for normal data, but deaf to outliers unless most are tied."""
    distance = np.abs(e - np.median(e))
    for share, normal in ((0.75, 1.15), (0.95, 1.96)):
        if (found := np.quantile(distance, share)) > 1e-6 * distance.mean() / len(e):
            return float(found / normal)
    return float(distance.mean())


def _standardise(sample: Sample, size: int) -> tuple[Data, Ints, Floats, Floats, float]:
    n = len(sample.y)
    order = np.lexsort((sample.upper, sample.lower, sample.y, *sample.X.T))
    X, y, lower, upper = (v[order] for v in (sample.X, sample.y, sample.lower, sample.upper))
    group = np.concatenate([[0], np.cumsum((X[1:] != X[:-1]).any(1))]).astype(np.int32)
    Z, column_scale = unit_columns(X)
    whiten = np.linalg.inv(np.linalg.qr(Z, mode="r") / np.sqrt(n))
    whiten *= np.sign(np.diag(whiten))
    Z = np.einsum("ij,jk->ik", Z, whiten)  # unlike BLAS, this maps equal rows to equal rows

    centred = y - np.median(y)
    unit = _spread(centred)
    centred = centred / unit
    slope, e = _rough_fit(Z, centred)
    spread = max(_spread(e), 1e-6)
    scale = unit * spread
    e = (centred - np.einsum("ij,j->i", Z, slope)) / spread
    e -= np.median(e)
    tolerance = min(_TIE_RESPONSE * float(centred.std()) / spread, _TIE_RESIDUAL)
    above, below = (
        np.where(room > tolerance, room, 0) for room in ((upper - y) / scale, (y - lower) / scale)
    )

    def pad(values: Any, fill: float = 0) -> Any:
        return np.concatenate([values, np.full((size - n, *values.shape[1:]), fill, values.dtype)])

    data = Data(pad(Z).T, pad(e, PADDING), pad(above), pad(below), pad(group), np.array(tolerance))
    basis = whiten * (scale / column_scale[:, None])
    return data, order, basis @ slope / spread, basis, scale


def make_frame(samples: Sequence[Sample], bounds: Floats | None = None) -> Frame:
    n = len(samples[0].y)
    parts = [_standardise(sample, padded_size(n)) for sample in samples]
    data, order, origin, basis, scale = jax.tree.map(lambda *v: np.array(v, order="C"), *parts)
    means = np.array([[*sample.X.mean(0), sample.y.mean()] for sample in samples])
    return Frame(data, n, order, origin, basis, scale, means, bounds)
