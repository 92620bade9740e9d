"""Test whether the responses could be exponential within their windows, at one rate for all rows.

Shifting an exponential density only rescales it, and truncation removes that scale. So if such a
distribution fits, it fits at every slope, and the data identify none.

Under it, a row's probability integral transform u is uniform, whatever its covariates and limits.
Neyman's smooth test looks for curvature in the density of u, and for a mean that varies by row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._data.sample import Sample, unit_columns
from ..._resampling.chi_squared import upper_tail
from ..._resampling.findings import Finding
from ..._resampling.units import resampling_units
from ..._types import Floats

# Most tables are far from exponential, which so many evenly spaced rows are enough to show.
_FIRST_ROWS, _CLEARLY_NOT = 4000, 1e-8
_NEWTON_STEPS, _NUDGE = 20, 1e-5
# A test that does not reject says little in a small sample, whose windows are often nearly flat. So
# there the density must also fall by this many e-folds across a typical window, and either the
# p-value must be above the second level, or the loss must have shown that it has no clear minimum.
_MANY_ROWS, _FEWEST_ROWS, _FALL, _LEVEL, _LEVEL_WITH_FEW_ROWS = 2000, 50, 2.0, 0.002, 0.05
_NO_CLEAR_MINIMUM = frozenset({"few_pairs", "flat", "plateau", "rival", "wald_interval"})


class ExponentialFit(NamedTuple):
    pvalue: float  # the smaller of the two tests'
    fall: float  # of the log density, across a typical window


_REJECTED = ExponentialFit(0.0, 0.0)


def _cdf(rate: float, t: Floats, lower: Floats, upper: Floats) -> Floats:
    """The distribution function of a density proportional to exp(-rate t) within each window."""
    if rate < 0:
        return 1 - _cdf(-rate, -t, -upper, -lower)
    rate = max(rate, 1e-12)
    return np.expm1(-rate * (t - lower)) / np.expm1(-rate * (upper - lower))


def _intervals(sample: Sample) -> Floats:
    """The (4, n) ends of the interval that holds each response, and those of its window."""
    scheme, y = sample.scheme, sample.y
    steps = scheme.step_ends if scheme.other_steps is None else scheme.other_steps
    limits = (sample.lower, sample.upper) if scheme.other_limits is None else scheme.other_limits.T
    found = np.array([*((y, y) if steps is None else steps.T), *limits])
    if scheme.censored is not None:
        found[int(scheme.side > 0), scheme.censored] = scheme.side * np.inf
    found[:2] = found[:2].clip(*found[2:])
    return found


def _test(sample: Sample, intervals: Floats, rows: slice) -> ExponentialFit:
    scheme = sample.scheme.take(np.arange(len(sample.y))[rows])
    low, high, lower, upper = intervals[:, rows]
    sizes = scheme.sizes(len(low)) * (upper > lower)
    upper = np.where(upper > lower, upper, lower + 1)

    def moments(rate: float) -> Floats:
        """The first two Legendre polynomials of u, averaged over each row's interval."""
        a, b = (_cdf(rate, end, lower, upper) - 0.5 for end in (low, high))
        return sizes * np.array([(a + b) / 2, (a * a + a * b + b * b) / 3 - 1 / 12])

    # With an open window the rate has one sign, and Newton's steps must not cross zero.
    one_sided = np.isinf(upper - lower).any()
    rate = 1.0 if np.isfinite(lower).all() else -1.0
    rate /= np.median(np.minimum(high - lower, upper - low)) or 1.0
    for _ in range(_NEWTON_STEPS):
        here = moments(rate)
        slopes = (moments(rate + _NUDGE) - here) / _NUDGE
        step = -here[0].sum() / slopes[0].sum()
        if not abs(step) > 1e-4 * abs(rate):
            break
        reach = abs(rate) / 2 if one_sided else 1 + abs(rate)
        rate += float(np.clip(step, -reach, reach))
    position = np.where(np.isfinite(lower), lower, upper)
    columns = scheme.centred(np.column_stack([unit_columns(sample.X)[0][rows], position]))
    terms, change = (np.column_stack([v[1], v[0, :, None] * columns]) for v in (here, slopes))
    terms -= np.outer(here[0], change.sum(0) / slopes[0].sum())  # the rate was estimated
    if not np.isfinite(terms).all():
        return _REJECTED
    total = terms.sum(0)
    variance = resampling_units(scheme, len(low)).covariance(terms, centred=False)
    tests = []
    for part in (slice(1), slice(1, None)):
        values, axes = np.linalg.eigh(variance[part, part])
        if (kept := values > 1e-9 * values[-1]).any():
            tests.append(
                upper_tail(kept.sum(), ((total[part] @ axes[:, kept]) ** 2 / values[kept]).sum())
            )
    return ExponentialFit(float(min(tests, default=0.0)), abs(rate) * np.median(upper - lower))


def fit_exponential(sample: Sample) -> ExponentialFit:
    intervals = _intervals(sample)
    if not np.isfinite(intervals[2:]).all(1).any():  # it needs a limit on one side in every row
        return _REJECTED
    spread = np.ptp(np.quantile(sample.y, [0.1, 0.9])) or np.ptp(sample.y)
    intervals = (intervals - np.median(sample.y)) / spread
    with np.errstate(all="ignore"):
        if len(sample.y) > 2 * _FIRST_ROWS:
            some = slice(None, None, len(sample.y) // _FIRST_ROWS)
            if _test(sample, intervals, some).pvalue < _CLEARLY_NOT:
                return _REJECTED
        return _test(sample, intervals, slice(None))


def exponential_tail(sample: Sample, others: Sequence[Finding] = ()) -> list[Finding]:
    """A finding if the data could well be exponential. `others` are the fit's other findings."""
    if (rows := sample.scheme.effective(len(sample.y))) < _FEWEST_ROWS:
        return []
    pvalue, fall = fit_exponential(sample)
    unclear = any(each.kind in _NO_CLEAR_MINIMUM for each in others)
    level = _LEVEL if unclear or rows >= _MANY_ROWS else _LEVEL_WITH_FEW_ROWS
    if pvalue <= level or (rows < _MANY_ROWS and fall < _FALL):
        return []
    message = (
        f"The data may identify no slope. Within its limits, {sample.labels.response} is "
        f"consistent with one exponential tail for all rows (p = {pvalue:.2g}), as the logarithm "
        "of a Pareto loss or of a power-law luminosity function is. Such a tail looks the same "
        "at any slope, so trust no estimate, interval or p-value here. To identify a slope, get "
        "rows from where the distribution bends, by a lower threshold or a deeper survey, or model "
        "how many rows are seen."
    )
    return [Finding("exponential_tail", message, None)]
