"""The distribution of a fit's errors in each stratum, which gives intercepts and predictions."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..._data.labels import level_key
from ..._data.response import Windows
from ..._data.sample import Sample
from ..._errors import ConvergenceWarning, DataError, IdentificationWarning, name_rows, warn
from ..._types import Floats, Ints
from ..npmle.result import NpmleResult

# Residuals tie if they differ by less than this share of their range, which is the solver's
# precision, or by this share of their magnitude, which is the rounding error in computing them.
_TIE_RANGE, _TIE_MAGNITUDE = 1e-9, 1e-14


def residual_windows(sample: Sample, params: Floats) -> Windows:
    """The residuals and their limits."""
    centre = np.median(sample.X, axis=0)
    e = sample.y - sample.offset - (sample.X - centre) @ params
    # Residuals that tie at the estimate, with each other or with a limit, must still tie after
    # rounding error.
    tolerance = _TIE_RANGE * np.ptp(np.quantile(e, [0.1, 0.9])) + _TIE_MAGNITUDE * np.abs(e).max()
    order = np.argsort(e)
    distinct = np.diff(e[order], prepend=-np.inf) > tolerance
    e[order] = e[order][distinct][np.cumsum(distinct) - 1] - centre @ params
    lower_margin, upper_margin = sample.y - sample.lower, sample.upper - sample.y
    return Windows(e, e - lower_margin - tolerance, e + upper_margin + tolerance)


class ErrorDistributions:
    """Each stratum's NPMLE, computed on demand. A sample with no strata is stratum number 0."""

    def __init__(self, sample: Sample, params: Floats) -> None:
        self._labels, self.residuals, scheme = (
            sample.labels,
            residual_windows(sample, params),
            sample.scheme,
        )
        n = len(sample.y)
        self._scheme = replace(scheme, origin=np.arange(n)) if scheme.origin is None else scheme
        stratum = np.zeros(n, int) if scheme.stratum is None else scheme.stratum
        self.rows = np.split(np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum()[:-1])
        self._estimates: dict[int, NpmleResult] = {}

    def numbers_of(self, labels: ArrayLike) -> Ints:
        """The number of each label's stratum. 1, 1.0 and "1" match, unless they name two strata."""
        known = self._scheme.strata
        exact = {label: k for k, label in enumerate(known)}
        alike = {level_key(label): k for k, label in enumerate(known)}
        alike = alike if len(alike) == len(exact) else {}
        given = np.ravel(np.asarray(labels, object)).tolist()
        found = [exact.get(label, alike.get(level_key(label), -1)) for label in given]
        if -1 in found:
            raise DataError(
                f"The fit has no stratum {given[found.index(-1)]!r}, so its errors are unknown. "
                f"It has {name_rows([repr(label) for label in known], 'the label', 20)}."
            )
        return np.array(found, int)

    def is_observed(self, k: int) -> bool:
        return self._scheme.censored is None or not self._scheme.censored[self.rows[k]].all()

    def __getitem__(self, k: int) -> NpmleResult:
        if k in self._estimates:
            return self._estimates[k]
        rows, strata = self.rows[k], self._scheme.strata
        within = f" in stratum {strata[k]}" if strata else ""
        if not self.is_observed(k):
            raise DataError(
                f"Every row{within} is censored, so its errors are unknown. Merge strata."
            )
        labels = replace(self._labels, response=f"the residuals{within}")
        scheme = replace(self._scheme.take(rows), stratum=None, strata=())
        estimate = NpmleResult(Windows(*(part[rows] for part in self.residuals)), labels, scheme)
        if tails := estimate._unseen_tails():
            estimate._warnings["unseen_tail"] = (
                f"The windows leave the {' and '.join(tails)} tail of the errors{within} unseen, "
                f"so their distribution, the intercept and predictions hold only for errors from "
                f"{estimate.support[0]:.6g} to {estimate.support[-1]:.6g}. The slopes are not "
                "affected."
            )
        return self._estimates.setdefault(k, estimate)

    def warnings(self, strata: Ints) -> dict[str, str]:
        """For each kind of warning, the message of the first of these strata that has it."""
        estimates = [self[k] for k in np.unique(strata)[::-1].tolist() if self.is_observed(k)]
        return {
            kind: message for estimate in estimates for kind, message in estimate.warnings.items()
        }

    def raise_warnings(self, strata: Ints) -> None:
        for kind, message in self.warnings(strata).items():
            warn(message, ConvergenceWarning if kind == "unconverged" else IdentificationWarning)

    def quantiles(self, q: ArrayLike, strata: Ints) -> Floats:
        """The quantiles, with a row for each of `strata`. One that censoring hides is infinite."""
        distinct, which = np.unique(strata, return_inverse=True)
        found = np.full((len(distinct), *np.shape(q)), self._scheme.side * np.inf)
        for place, k in enumerate(distinct.tolist()):
            if self.is_observed(k):
                found[place] = self[k]._quantile(q)
        return found[which]

    def quantiles_with_warnings(self, q: ArrayLike, strata: Ints) -> Floats:
        """Return `quantiles`, and raise the warnings that apply to them."""
        found = self.quantiles(q, strata)
        self.raise_warnings(strata)
        if np.isinf(found).any():
            way = "lower" if self._scheme.side > 0 else "higher"
            warn(
                "Censoring hides that quantile of the errors, so it is given as infinite. Ask "
                f"predict for a {way} one with q. The slopes are not affected.",
                IdentificationWarning,
            )
        return found
