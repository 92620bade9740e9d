"""Tests of the model's assumptions, from the passes that give the loss its slope.

In a comparable pair the two errors are exchangeable, so any function of the pair that changes sign
with its order has mean zero. Each test sums one over the pairs:

- spread, for heteroscedasticity: ``(x_i - x_j) sign(|e_i - m| - |e_j - m|)``, where m is the
  median residual;
- limits: ``(z_i - z_j) sign(e_i - e_j)``, where z is what the covariates leave of a limit.

Each row's share of the sum, less its effect through the estimate, gives the variance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._core.solver.single_pass import GRADIENT
from ..._data.sampling import SamplingScheme
from ..._resampling.chi_squared import UNITS_EACH, Test
from ..._runtime.out_of_memory import guarded
from ..._types import Floats
from ..analysis import Analysis
from ..curvature import bandwidths, invert
from ..problems import standardise_one
from ..standardise import quantile
from ..standardised import Standardised

# A limit that departs from a plane by less than this share of the errors' scale is that plane,
# as printed. Too few pairs would straddle the difference to show anything.
_PLANE = 0.02
# This share of a limit is pulled in on each side, so that a few far ones do not make the variance.
_WINSORISED = 0.02
# A direction whose variance is under this share of the largest is one that the others imply.
_IMPLIED = 1e-9
# The fewest rows in a level whose error variance is compared with the others.
_FEWEST_ROWS = 20
# After these findings the tests would reject a model that holds.
_NO_MINIMUM = "the loss has no clear minimum"
_UNTESTABLE = {
    "lattice": "the response is too coarse without resolution=",
}


class Checks(NamedTuple):
    spread: Test
    limits: Test


class _Passes:
    """Each row's signed count of comparable pairs, at any point."""

    def __init__(self, std: Standardised, scheme: SamplingScheme, beta: Floats) -> None:
        self.batch, self.X, self.y = std.few_passes(), std.data.X[0], std.data.y[0]
        self.tolerance, self.censored = std.data.tolerance[0], scheme.censored is not None
        # Limits are closed, and only then are tied data exchangeable.
        self.upper_margin, self.lower_margin = (
            std.data.upper_margin[0] + self.tolerance,
            std.data.lower_margin[0] + self.tolerance,
        )
        self.middle = self._medians(self.residuals(beta), scheme)

    @staticmethod
    def _medians(e: Floats, scheme: SamplingScheme) -> Floats:
        """For each row, the median of its stratum's observed residuals."""
        stratum = np.zeros(len(e), int) if scheme.stratum is None else scheme.stratum
        sizes = scheme.sizes(len(e)) * (1 if scheme.censored is None else ~scheme.censored)
        order, totals = np.lexsort((e, stratum)), np.bincount(stratum, sizes)
        halves = totals.cumsum() - totals / 2
        places = [np.searchsorted(sizes[order].cumsum(), halves + by) for by in (-1e-6, 1e-6)]
        return np.asarray(e[order.take(places, mode="clip")].mean(0)[stratum])

    def residuals(self, beta: Floats) -> Floats:
        """Those that tie are made equal, so that rounding orders none."""
        e = self.y - beta @ self.X
        order = np.argsort(e)
        fresh = np.diff(e[order], prepend=-np.inf) > self.tolerance
        e[order] = e[order][fresh][np.cumsum(fresh) - 1]
        return e

    def __call__(self, beta: Floats, columns: Floats, *, spread: bool) -> Floats:
        """For each row z of `columns` and each i, ``sum_j sign(e_i - e_j) (z_i + z_j)``.

        For the `spread`, only pairs whose higher residual is the further from the median count.
        The test's own sum is twice that less the loss's slope, which the estimate takes away.
        """
        e, upper_margin, lower_margin = self.residuals(beta), self.upper_margin, self.lower_margin
        if spread and self.censored:  # the higher residual may be unknown, so the lower decides
            upper_margin = np.where(e > self.middle + self.tolerance, upper_margin, 0)
        elif spread:
            lower_margin = np.minimum(lower_margin, 2 * (e - self.middle) - self.tolerance).clip(
                min=0
            )
        data = self.batch.data._replace(
            y=e[None], upper_margin=upper_margin[None], lower_margin=lower_margin[None]
        )
        lanes = np.zeros(len(columns), int)
        batch = replace(self.batch, data=data, which=lanes, w=columns)
        return batch.measure(np.zeros((len(lanes), len(beta))), lanes + GRADIENT).slopes


def _beyond_covariates(limits: Floats, X: Floats, scheme: SamplingScheme) -> dict[int, Floats]:
    """What is left of each limit by the covariates, the strata and the limit before it."""
    found: dict[int, Floats] = {}
    sizes, design = scheme.sizes(X.shape[1]), X.T
    for k, limit in enumerate(limits):
        if not (finite := np.isfinite(limit)).any():
            continue
        w = sizes * np.where(finite, 1, 1e-12)  # a stratum may have no finite limit
        centre = np.median(limit[finite])
        columns = scheme.centred(np.column_stack([np.where(finite, limit - centre, 0), design]), w)
        root = np.sqrt(sizes * finite)[:, None]
        slope = np.linalg.lstsq(root * columns[:, 1:], root[:, 0] * columns[:, 0], 1e-9)[0]
        z = (columns[:, 0] - columns[:, 1:] @ slope) * finite
        spread = np.sqrt(np.average(z * z, weights=w))
        low, high = (quantile(z[finite], q, sizes[finite]) for q in (_WINSORISED, 1 - _WINSORISED))
        z = z.clip(low, high) if high - low > _PLANE else z * (spread > _PLANE)
        # No limit at all lies a little beyond the furthest one.
        z = np.where(finite, z, np.where(limit > 0, z.max() + 1, z.min() - 1))
        if np.ptp(z) > 0:
            found[k] = z / z.std()
            design = np.column_stack([design, np.where(finite, limit - centre, z)])
    return found


def _test(total: Floats, covariance: Floats, units: float) -> Test:
    from scipy.special import fdtrc

    variances, axes = np.linalg.eigh(covariance)
    kept = variances > max(_IMPLIED * variances.max(), 1e-12)
    if not (df := int(kept.sum())):
        return Test(untested="no comparable pair bears on it")
    if units < UNITS_EACH * (df + 1):
        return Test(untested="too few independent rows")
    statistic = float(((total @ axes[:, kept]) ** 2 / variances[kept]).sum())
    # Hotelling's distribution allows for the estimated variance, and tends to the chi-squared.
    pvalue = float(fdtrc(df, units - df, statistic * (units - df) / (df * units)))
    return Test(
        statistic, df, pvalue, worst=int(np.argmax(total**2 / np.diag(covariance).clip(1e-12)))
    )


def _check(analysis: Analysis) -> Checks:
    sample = analysis.fitted.at(analysis.iterates[0])
    std, (n, p) = standardise_one(sample).linearised(), sample.X.shape
    order, X, units = std.order[0], std.data.X[0], std.units[0]
    scheme, beta = sample.scheme.take(order), std.from_user(analysis.iterates[0], 0)
    limits = np.array([sample.lower, sample.upper])[:, order] / std.scale[0]
    left = _beyond_covariates(limits, X, scheme)
    passes, ones, z = _Passes(std, scheme, beta), np.ones((1, n)), np.vstack([X, *left.values()])

    def sums(point: Floats) -> Floats:
        """The loss's slope, the limits' sums and the spread's."""
        plain, far = (passes(point, ones, spread=spread)[0] for spread in (False, True))
        return np.concatenate([z @ plain, X @ far]) / 2

    plain, far = (passes(beta, np.vstack([ones, v]), spread=v is X) for v in (z, X))
    shares = np.vstack([z * plain[0] - plain[1:], X * far[0] - far[1:]])
    steps = np.diag(bandwidths(passes.batch)[0])
    slopes = np.array([(sums(beta + way) - sums(beta - way)) / (2 * way.sum()) for way in steps]).T
    inverse, level = invert(-slopes[:p], n, analysis.flat)
    if std.moved_by(np.vstack([analysis.flat, level]), 0).all():
        return Checks(*[Test(untested=_NO_MINIMUM)] * 2)
    shares = shares[p:] + slopes[p:] @ inverse @ shares[:p]
    # A small level has too few rows to show its own variance, and is left out of that test.
    small = np.array(
        [*analysis.flat, *(v for rows, v in std.small_levels[0] if len(rows) < _FEWEST_ROWS)]
    )
    small = small.reshape(-1, p)
    shares[len(left) :] -= np.linalg.pinv(small, 1e-6) @ small @ shares[len(left) :]
    # The spread's sums are turned to face the user's covariates.
    facing = np.linalg.inv(std.axes()[0][0]).T
    facing /= np.linalg.norm(facing, axis=1, keepdims=True)
    tests = [
        _test(part.sum(1) / 2, units.covariance(part.T), units.effective)
        if len(part)
        else Test(untested=_why_no_limits(limits))
        for part in (facing @ shares[len(left) :], shares[: len(left)])
    ]
    back = np.argsort(order)
    pairs = 2 * n * n * scheme.sizes(n) / scheme.total(n)
    if scheme.stratum is not None:
        pairs *= (scheme.by_stratum(scheme.sizes(n)) * scheme.total(n))[
            scheme.stratum
        ] / std.effective_rows[0] ** 2
    spread = tests[0]._replace(scores=((2 * far[0] - plain[0]) / pairs)[back])
    if not left:
        return Checks(spread, tests[1])
    worst = list(left)[tests[1].worst]
    scores = (std.side * plain[0] / pairs)[back]
    return Checks(spread, tests[1]._replace(worst=worst, scores=scores, against=left[worst][back]))


def _why_no_limits(limits: Floats) -> str:
    if np.isinf(limits).all():
        return "there are no limits"
    return "the limits are constant, or linear in the covariates"


def check(analysis: Analysis, bounds: Floats | None) -> Checks:
    """At the Wilcoxon estimate, which every weight starts from and shares the assumptions of."""
    if bounds is not None and (analysis.iterates[0] == bounds.T).any():
        return Checks(*[Test(untested="the estimate is at a bound")] * 2)
    for finding in analysis.findings:
        if finding.kind in _UNTESTABLE:
            return Checks(*[Test(untested=_UNTESTABLE[finding.kind])] * 2)
    return guarded(lambda: _check(analysis), len(analysis.fitted.y))
