"""The solver's coordinates: rows in a canonical order, whitened covariates, unit residuals.

Working here is what makes answers independent of units, offsets and the order of the rows. A
right-censored row has its upper limit set to the censoring time, which turns the loss into Gehan's.
Left-censored data are negated, which makes them right-censored.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._core.solver.problem import TIE_RESIDUAL, TIE_RESPONSE
from .._data.sample import Sample, unit_columns
from .._resampling.units import ResamplingUnits, resampling_units
from .._runtime.planning import SWEEP_ABOVE
from .._types import Flags, Floats, Ints
from .minimisers.stacked_data import Data, run_starts
from .minimisers.ties.merged_kinks import find_ties
from .small_levels import find_small_levels, kurtosis, own_axes

# A response is coarse if its values have this many rows each. With fewer, the working set holds
# all the ties.
_REPEATS = 4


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
    point, trend = sample.anchor()
    trend = scheme.side * trend[order]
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
    # Only a large table's trust region needs these axes, and they can change a replicate's basin.
    if n > SWEEP_ABOVE and (
        levels := find_small_levels((Z @ whiten).T, group, frequency, effective_rows / n)
    ):
        whiten = whiten @ own_axes(levels, len(whiten))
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


def stacked(
    samples: Sequence[Sample], bounds: Floats | None, *, merge_kinks: bool = True
) -> list[tuple[list[int], dict[str, Any]]]:
    """The samples in groups of one shape: their positions, and the fields of a `Standardised`."""
    parts, units = zip(*map(_standardise_set, samples), strict=True)
    merged_kinks = [find_ties(part.data) if merge_kinks else None for part in parts]
    alike: dict[tuple[object, ...], list[int]] = {}
    for k, sample in enumerate(samples):
        shape = len(sample.y), jax.tree.structure(parts[k])
        alike.setdefault((*shape, sample.scheme.side, merged_kinks[k] is None), []).append(k)
    groups = []
    for members in alike.values():
        arrays = jax.tree.map(lambda *v: np.array(v, order="C"), *(parts[k] for k in members))
        rest = {
            "units": [units[k] for k in members],
            "side": samples[members[0]].scheme.side,
            "bounds": bounds,
            "merged_kinks": [each for k in members if (each := merged_kinks[k])] or None,
        }
        groups.append((members, arrays._asdict() | rest))
    return groups
