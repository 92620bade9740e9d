"""The results of many fits, as arrays by data set."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import DataError
from .._types import Flags, Floats
from .fit import FitResult

_NAN = np.float64(np.nan)
_Scalar = TypeVar("_Scalar", np.float64, np.bool_)


class BatchResult:
    """What `fit_batch` returns: arrays by data set, and a `FitResult` for each index.

    A data set that could not be fitted has the status "invalid" and NaN in every array.
    """

    def __init__(self, fits: Sequence[FitResult | DataError]) -> None:
        self._fits = list(fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __getitem__(self, index: int) -> FitResult:
        if isinstance(found := self._fits[index], DataError):
            raise DataError(f"Data set {index}: {found}")
        return found

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in Counter(self.status).items())
        return f"<BatchResult of {len(self)} data sets: {counts}>"

    def _stack(self, get: Callable[[FitResult], ArrayLike], blank: _Scalar) -> NDArray[_Scalar]:
        rows, reasons = {}, []
        for k, found in enumerate(self._fits):
            if isinstance(found, FitResult):
                try:
                    rows[k] = np.asarray(get(found))
                except ValueError as error:  # too few certified replicates, as its status says
                    reasons.append(error)
        if not rows:
            raise reasons[0]
        absent = np.full(next(iter(rows.values())).shape, blank)
        return np.array([rows.get(k, absent) for k in range(len(self))])

    @property
    def status(self) -> NDArray[np.object_]:
        """For each data set "ok", "invalid", or the kinds of its warnings, joined by commas."""
        kinds = [["invalid"] if isinstance(f, DataError) else f.warnings for f in self._fits]
        return np.array([",".join(each) or "ok" for each in kinds], dtype=object)

    @property
    def params(self) -> Floats:
        """The (D, p) estimates."""
        return self._stack(lambda found: found.params, _NAN)

    @property
    def bse(self) -> Floats:
        """The (D, p) standard errors."""
        return self._stack(lambda found: found.bse, _NAN)

    @property
    def pvalues(self) -> Floats:
        """The (D, p) two-sided p-values."""
        return self._stack(lambda found: found.pvalues, _NAN)

    @property
    def loss(self) -> Floats:
        """The (D,) losses."""
        return self._stack(lambda found: found.loss, _NAN)

    @property
    def replicates(self) -> Floats:
        """The (D, B, p) replicates."""
        return self._stack(lambda found: found.replicates, _NAN)

    @property
    def converged(self) -> Flags:
        """Whether each of the (D, B) replicates is certified."""
        return self._stack(lambda found: found.converged, np.False_)

    @property
    def certified(self) -> Flags:
        """Whether each of the (D,) estimates is certified."""
        return self._stack(lambda found: found.certified, np.False_)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> Floats:
        """The (D, p, 2) intervals."""
        return self._stack(lambda found: found.conf_int(alpha, method), _NAN)
