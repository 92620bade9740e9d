"""The solver's coordinates: rows in a canonical order, whitened covariates, unit residuals.

Working here is what makes answers independent of units, offsets and the order of the rows. A
right-censored row has its upper limit set to the censoring time, which turns the loss into Gehan's.
Left-censored data are negated, which makes them right-censored.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from .._core.solver.batching import Tree
from .._core.solver.problem import TIE_RESIDUAL, TIE_RESPONSE, Penalty
from .._data.sample import Sample, unit_columns
from .._types import Flags, Floats, Ints
from .minimisers.batch import Batch
from .minimisers.curve import Curve, tangent_data
from .minimisers.merged_kinks import MergedKinks, find_ties
from .minimisers.sorted_kinks import SortedKinks, sort_kinks
from .minimisers.stacked_data import MANY_ROWS, Data, run_starts, select
from .resampling_units import ResamplingUnits, resampling_units
from .small_levels import Level, find_small_levels, kurtosis

# A response is coarse if its values have this many rows each. With fewer, the working set holds
# all the ties.
_REPEATS = 4
# A coefficient stays still if it changes by less than this share of the one that changes most.
_NEGLIGIBLE = 0.01


def sorts_kinks(n: int, p: int) -> bool:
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
    effective_rows: Floats  # (sets,) the number of plain rows that would make as many pairs
    coarse: Flags  # (sets,) whether the response's values repeat often
    continuous: Flags  # (sets, p) for a coarse response, the covariates whose values seldom do
    pairs_within_rows: Floats  # (sets,) the comparable pairs among the copies in counted rows
    kurtosis: Floats  # (sets, p) of the whitened covariates
    units: Sequence[ResamplingUnits]
    side: int  # -1 if the covariates and the response are both negated
    bounds: Floats | None = None  # (p, 2) in the user's units
    merged_kinks: Sequence[MergedKinks] | None = None
    in_numpy: bool = False  # whether to measure the loss without compiling
    curve: Curve | None = None  # a nonlinear model of the one set, which `data` linearises
    set_for_each: bool = False  # see `Batch`

    def __len__(self) -> int:
        return len(self.scale)

    @property
    def p(self) -> int:
        return int(self.origin.shape[1])

    @property
    def n(self) -> int:
        return int(self.order.shape[1])

    @property
    def sorts_kinks(self) -> bool:
        return sorts_kinks(self.n, self.p) and self.curve is None

    @cached_property
    def sorted_kinks(self) -> list[SortedKinks]:
        return [sort_kinks(select(self.data, k)) for k in range(len(self))]

    @cached_property
    def small_levels(self) -> list[list[Level]]:
        each = self.effective_rows / self.n
        return [find_small_levels(select(self.data, k), each[k]) for k in range(len(self))]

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
        sorted_kinks = self.sorted_kinks if self.in_numpy else None
        return Batch(
            self.data,
            which,
            w,
            None,
            penalty,
            self.merged_kinks,
            sorted_kinks,
            self.effective_rows,
            self.coarse,
            self.kurtosis,
            curve=self.curve,
            set_for_each=self.set_for_each,
        )

    def tangent(self, beta: Floats) -> "Standardised":
        """The data with any nonlinear model replaced by its linearisation at the (1, p) `beta`."""
        if self.curve is None:
            return self
        e, X, _ = self.curve(beta)
        data = tangent_data(self.data, e + np.einsum("li,lin->ln", beta, X), X)
        return replace(self, data=data, curve=None)

    def inverse_at(self, points: Floats, inverse: Floats) -> Floats:
        """Carry each inverse Hessian from the estimate to a point, where a Jacobian may differ."""
        if self.curve is None:
            return inverse
        W = self.curve.whitening(self.curve(points).X)[0]
        return np.asarray(W @ inverse @ W)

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

    def untruncated(self) -> "Standardised":
        margin = np.full_like(self.data.y, np.inf)
        return replace(
            self,
            data=self.data._replace(upper_margin=margin, lower_margin=margin),
            merged_kinks=None,
        )


def _rough_fit(Z: Floats, y: Floats, counts: Floats | None) -> tuple[Floats, Floats]:
    """Roughly the median regression of y on Z, and its residuals. Limits are ignored."""
    design = np.column_stack([Z, np.ones(len(y))])
    e, fit = y, np.zeros(design.shape[1])
    for _ in range(6):
        weighted = design.T / np.maximum(np.abs(e), _robust_scale(e, counts) / 2 + 1e-12)
        if counts is not None:
            weighted *= counts
        fit = np.linalg.lstsq(weighted @ design, weighted @ y)[0]
        e = y - design @ fit
    return fit[:-1], e


def quantile(values: Floats, share: float, counts: Floats | None = None) -> float:
    """The quantile of values repeated by their counts. NumPy's is ten times slower on few rows."""
    if counts is not None:
        order = np.argsort(values)
        ends = np.cumsum(counts[order])
        place, part = divmod(share * (round(ends[-1]) - 1), 1)
        places = np.searchsorted(ends, [place + 0.5, place + 1.5])
        below, above = values[order.take(places, mode="clip")]
        return float(below + part * (above - below))
    place, part = divmod(share * (len(values) - 1), 1)
    parted = np.partition(values, int(place))
    below = parted[int(place)]
    return float(below + part * (parted[int(place) + 1 :].min() - below))


def _robust_scale(e: Floats, counts: Floats | None) -> float:
    """About the standard deviation for normal data, but robust to outliers, even if most tie."""
    distance = np.abs(e - quantile(e, 0.5, counts))
    mean = distance.sum() / len(e) if counts is None else distance @ counts / counts.sum()
    for share, normal in ((0.75, 1.15), (0.95, 1.96)):
        if (found := quantile(distance, share, counts)) > 1e-6 * mean / len(e):
            return found / normal
    return float(mean)


def stratum_middles(values: Floats, stratum: Ints) -> Floats:
    """For each row, the middle one of its stratum's values. Taking it away keeps ties exact."""
    sizes = np.bincount(stratum)
    return values[np.lexsort((values, stratum))[np.cumsum(sizes) - (sizes + 1) // 2]][stratum]


class _OneSet(NamedTuple):
    """The first fields of `Standardised`, for one set."""

    data: Data
    order: Ints
    origin: Floats
    basis: Floats
    scale: float
    means: Floats
    effective_rows: float
    coarse: bool
    continuous: Flags
    pairs_within_rows: float
    kurtosis: Floats


def _canonical(sample: Sample) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """The order, and in it the covariates, the responses, and their upper and lower margins."""
    s, scheme = sample, sample.scheme
    X, y, lower, upper = (s.X, s.y, s.lower, s.upper)
    if scheme.side < 0:
        X, y, lower, upper = -X, -y, -upper, -lower
    if scheme.censored is not None:
        upper = np.where(scheme.censored, y, upper)
    keys = scheme.cluster, scheme.weights, scheme.counts, upper, lower, y, *X.T, scheme.stratum
    order = np.lexsort([key for key in keys if key is not None])
    return order, X[order], y[order], (upper - y)[order], (y - lower)[order]


def _repeats(values: Floats) -> bool:
    return _REPEATS * len(np.unique(values)) < len(values)


def _standardise_set(sample: Sample) -> tuple[_OneSet, ResamplingUnits]:
    n, (order, X, y, *margins) = len(sample.y), _canonical(sample)
    scheme, means = sample.scheme.take(order), np.append(X.mean(0), y.mean())
    # A nonlinear model is linearised in steps from its point, which may lie far from zero.
    point, trend = np.zeros(X.shape[1]), np.zeros(n)
    if (model := sample.model) is not None:
        point, trend = model.point, scheme.side * model.fitted[model.rows[order]]
    counts = scheme.sizes(n) if scheme.weighted else None
    changes = (X[1:] != X[:-1]).any(1)
    if scheme.stratum is not None:
        changes |= np.diff(scheme.stratum) != 0
        X = X - X[run_starts(scheme.stratum)]
        y = y - stratum_middles(y, scheme.stratum)
    group = np.concatenate([[0], np.cumsum(changes)]).astype(np.int32)
    Z, column_scale = unit_columns(X)
    frequency, effective_rows, weighted = None, float(n), Z
    if counts is not None or scheme.stratum is not None:
        sizes, Z = scheme.sizes(n), scheme.centred(Z)
        # Sampling weights add up to the number of observations, but rounding could exceed it.
        effective_rows = float(
            min(np.linalg.norm(scheme.by_stratum(sizes)), scheme.copies(n).sum())
        )
        frequency, weighted = (
            sizes * (n / effective_rows),
            Z * np.sqrt(sizes / sizes.mean())[:, None],
        )
    whiten = np.linalg.inv(np.linalg.qr(weighted, mode="r") / np.sqrt(n))
    whiten *= np.sign(np.diag(whiten))
    Z = np.einsum("ij,jk->ik", Z, whiten)  # unlike BLAS, this maps equal rows to equal rows

    centred = y - quantile(y, 0.5, counts)
    unit = _robust_scale(centred, counts)
    centred, trend = centred / unit, (trend - np.median(trend)) / unit
    if scheme.stratum is not None:
        centred, trend = scheme.centred(np.column_stack([centred, trend])).T
    spread, centred = float(centred.std()), centred - trend
    slope, e = _rough_fit(Z, centred, counts)
    residual_scale = max(_robust_scale(e, counts), 1e-6)
    scale = unit * residual_scale
    e = (centred - np.einsum("ij,j->i", Z, slope)) / residual_scale
    e -= quantile(e, 0.5, counts)
    tolerance = min(TIE_RESPONSE * spread / residual_scale, TIE_RESIDUAL)
    upper_margin, lower_margin = (
        np.where(margin / scale > tolerance, margin / scale, 0) for margin in margins
    )
    stratum = None if scheme.stratum is None else scheme.stratum.astype(float)
    numbers = np.array(tolerance), np.array(n, np.int32)
    data = Data._make((Z.T, e, upper_margin, lower_margin, group, *numbers, stratum, frequency))
    basis = whiten * (scale / column_scale[:, None])
    coarse = _repeats(sample.y)
    continuous = np.array([coarse and not _repeats(column) for column in sample.X.T])
    within = (1 - 1 / scheme.copies(n)) * (np.minimum(upper_margin, lower_margin) > tolerance)
    one = _OneSet(
        data,
        order,
        point + basis @ slope / residual_scale,
        basis,
        scale,
        means,
        effective_rows,
        coarse,
        continuous,
        float(scheme.sizes(n) ** 2 @ within / 2),
        kurtosis(Z.T, frequency),
    )
    return one, resampling_units(scheme, n, Z)


def _with_curve(std: Standardised, sample: Sample) -> Standardised:
    if (model := sample.model) is None:
        return std
    model.require_unchanged()
    order, data, beta = std.order[0], select(std.data, 0), std.from_user(model.point, 0)
    stratum = np.zeros(std.n, int) if data.stratum is None else data.stratum.astype(int)
    units = std.origin[0], std.basis[0], float(std.side * std.scale[0])
    sizes = sample.scheme.sizes(std.n)[order]
    curve = Curve(model.take(order), *units, data.y, stratum, sizes, float(sample.y.mean()))
    # The response that gives the linearised model's residuals where the two touch.
    response = (
        data.y - beta @ data.X + curve.centred(curve.predictions(beta[None]))[0, 0] / units[2]
    )
    return replace(std, curve=curve._replace(response=response), set_for_each=True)


def standardise(
    samples: Sequence[Sample], bounds: Floats | None = None
) -> list[tuple[list[int], Standardised]]:
    """The samples in groups of one shape and path, each with its positions among them."""
    parts, units = zip(*map(_standardise_set, samples), strict=True)
    merged_kinks = [
        None if sample.model else find_ties(part.data)
        for sample, part in zip(samples, parts, strict=True)
    ]
    alike: dict[tuple[object, ...], list[int]] = {}
    for k, sample in enumerate(samples):
        key = (
            len(sample.y),
            sample.scheme.side,
            merged_kinks[k] is None,
            jax.tree.structure(parts[k]),
        )
        alike.setdefault(key, []).append(k)
    groups = []
    for members in alike.values():
        fields = jax.tree.map(lambda *v: np.array(v, order="C"), *(parts[k] for k in members))
        own, side = [units[k] for k in members], samples[members[0]].scheme.side
        lists = [each for k in members if (each := merged_kinks[k])] or None
        std = Standardised(*fields, own, side, bounds, lists)  # type: ignore[call-arg]
        groups.append((members, _with_curve(std, samples[members[0]])))
    return groups


def standardise_one(sample: Sample) -> Standardised:
    return standardise([sample])[0][1]
