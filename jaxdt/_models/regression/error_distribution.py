"""The law of a fit's residuals in each stratum, which gives an intercept and predictions."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..._data.labels import level_key
from ..._data.response import Windows
from ..._data.sample import Sample
from ..._errors import ConvergenceWarning, DataError, IdentificationWarning, name_rows, warn
from ..._types import Floats, Ints
from ..npmle import NpmleResult

# Residuals tie if they differ by less than this share of their spread, which is the solver's own
# precision, or by this share of their size, which is what forming them costs.
_TIE_SPREAD, _TIE_SIZE = 1e-9, 1e-14


def _windows(sample: Sample, params: Floats) -> Windows:
    """``y - X @ params``, with its limits shifted too."""
    centre = np.median(sample.X, axis=0)
    e = sample.y - (sample.X - centre) @ params
    # Residuals that tie at the estimate, with each other or with a limit, must not be parted by
    # rounding.
    grain = _TIE_SPREAD * np.ptp(np.quantile(e, [0.1, 0.9])) + _TIE_SIZE * np.abs(e).max()
    order = np.argsort(e)
    fresh = np.diff(e[order], prepend=-np.inf) > grain
    e[order] = e[order][fresh][np.cumsum(fresh) - 1] - centre @ params
    return Windows(e, e - (sample.y - sample.lower) - grain, e + (sample.upper - sample.y) + grain)


class ErrorDistributions:
    """Strata are given by their numbers. A sample with none is stratum 0."""

    def __init__(self, sample: Sample, params: Floats) -> None:
        self._labels, self._seen, scheme = sample.labels, _windows(sample, params), sample.scheme
        n = len(sample.y)
        self._scheme = replace(scheme, origin=np.arange(n)) if scheme.origin is None else scheme
        stratum = np.zeros(n, int) if scheme.stratum is None else scheme.stratum
        self._rows = np.split(
            np.argsort(stratum, kind="stable"), np.bincount(stratum).cumsum()[:-1]
        )
        self._laws: dict[int, NpmleResult] = {}

    def numbers_of(self, labels: ArrayLike) -> Ints:
        """The strata that have these labels, where 1, 1.0 and "1" are alike unless two are."""
        known = self._scheme.strata
        exact = {label: k for k, label in enumerate(known)}
        alike = {level_key(label): k for k, label in enumerate(known)}
        alike = alike if len(alike) == len(exact) else {}
        given = np.ravel(np.asarray(labels, object)).tolist()
        found = [exact.get(label, alike.get(level_key(label), -1)) for label in given]
        if -1 in found:
            raise DataError(
                f"The fit has no stratum {given[found.index(-1)]!r}, so its error law is unknown. "
                f"It has {name_rows([repr(label) for label in known], 'the label', 20)}."
            )
        return np.array(found, int)

    def _is_observed(self, k: int) -> bool:
        return self._scheme.censored is None or not self._scheme.censored[self._rows[k]].all()

    def __getitem__(self, k: int) -> NpmleResult:
        if k in self._laws:
            return self._laws[k]
        rows, strata = self._rows[k], self._scheme.strata
        within = f" in stratum {strata[k]}" if strata else ""
        if not self._is_observed(k):
            raise DataError(f"Every row{within} is censored, so it has no error law. Merge strata.")
        labels = replace(self._labels, response=f"the residuals{within}")
        scheme = replace(self._scheme.take(rows), stratum=None, strata=())
        law = NpmleResult(Windows(*(part[rows] for part in self._seen)), labels, scheme)
        if tails := law._unseen_tails():
            law._warnings["unseen_tail"] = (
                f"The windows leave the {' and '.join(tails)} tail of the errors{within} unseen, "
                f"so their law, the intercept and predictions hold only for errors from "
                f"{law.support[0]:.6g} to {law.support[-1]:.6g}. The slopes are not affected."
            )
        return self._laws.setdefault(k, law)

    def warnings(self, strata: Ints) -> dict[str, str]:
        """The first of each kind."""
        laws = [self[k] for k in np.unique(strata)[::-1].tolist() if self._is_observed(k)]
        return {kind: message for law in laws for kind, message in law.warnings.items()}

    def quantiles(self, q: ArrayLike, strata: Ints) -> Floats:
        """A row for each of `strata`. One that censoring hides is infinite."""
        distinct, which = np.unique(strata, return_inverse=True)
        found = np.full((len(distinct), *np.shape(q)), self._scheme.side * np.inf)
        for place, k in enumerate(distinct.tolist()):
            if self._is_observed(k):
                found[place] = self[k]._quantile(q)
        return found[which]

    def announced(self, q: ArrayLike, strata: Ints) -> Floats:
        """`quantiles`, with the warnings that bear on them."""
        found = self.quantiles(q, strata)
        for kind, message in self.warnings(strata).items():
            warn(message, ConvergenceWarning if kind == "unconverged" else IdentificationWarning)
        if np.isinf(found).any():
            way = "lower" if self._scheme.side > 0 else "higher"
            warn(
                "Censoring hides that quantile of the errors, so it is given as infinite. Ask "
                f"predict for a {way} one with q. The slopes are not affected.",
                IdentificationWarning,
            )
        return found
