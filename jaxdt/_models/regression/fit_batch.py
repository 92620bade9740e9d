"""`fit_batch`: many data sets of one shape, fitted together."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._data.from_arrays import given_samples
from ..._data.options import check_combination, check_perturbations, make_options, significance
from ..._data.sample import Sample
from ..._data.sampling import SamplingOptions
from ..._data.seeds import seeds_for
from ..._errors import ConvergenceWarning, DataError, DataWarning, IdentificationWarning, warn
from ..._rank.analysis import for_sets
from ..._rank.score.intervals import score_intervals
from ..._resampling.findings import UNCONVERGED
from ..._runtime.progress import progress_bar
from ..._types import Flags, Floats
from .fit import with_defaults
from .fitting import fit_samples
from .result import FitResult

_NAN = np.float64(np.nan)
_Scalar = TypeVar("_Scalar", np.float64, np.bool_)


class BatchResult:
    """The result of `fit_batch`, as arrays whose first axis runs over the D data sets.

    ``result[k]`` is the `FitResult` of data set k, and ``len(result)`` is D. A data set that could
    not be fitted has the status "invalid", and NaN or False in every array. Indexing it raises the
    `DataError` that says why.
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
        """Each data set's status: "ok", "invalid", or its kinds of warning, joined by commas."""
        kinds = [["invalid"] if isinstance(f, DataError) else f.warnings for f in self._fits]
        return np.array([",".join(each) or "ok" for each in kinds], dtype=object)

    @property
    def params(self) -> Floats:
        """The estimated coefficients, of shape (D, p)."""
        return self._stack(lambda found: found.params, _NAN)

    @property
    def bse(self) -> Floats:
        """The standard errors, of shape (D, p)."""
        return self._stack(lambda found: found.bse, _NAN)

    @property
    def pvalues(self) -> Floats:
        """The two-sided p-values for a coefficient of zero, of shape (D, p)."""
        return self._stack(lambda found: found.pvalues, _NAN)

    @property
    def loss(self) -> Floats:
        """The loss at each estimate, of shape (D,)."""
        return self._stack(lambda found: found.loss, _NAN)

    @property
    def replicates(self) -> Floats:
        """The refits under random weights, of shape (D, replicates, p)."""
        return self._stack(lambda found: found.replicates, _NAN)

    @property
    def converged(self) -> Flags:
        """Whether each replicate is certified as a minimum, of shape (D, replicates)."""
        return self._stack(lambda found: found.converged, np.False_)

    @property
    def certified(self) -> Flags:
        """Whether each estimate is certified as a minimum, of shape (D,)."""
        return self._stack(lambda found: found.certified, np.False_)

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> Floats:
        """Compute confidence intervals for the coefficients of every data set.

        Args:
            alpha: The intervals have level ``1 - alpha``.
            method: "wald", "percentile" or "score", as for `FitResult.conf_int`.

        Returns:
            The lower and upper ends, of shape (D, p, 2).

        Raises:
            ValueError: An option is invalid, or no fit has what the method needs.
        """
        alpha = significance(alpha)
        if method == "score":  # all the data sets' restricted fits are solved together
            fits = [found for found in self._fits if isinstance(found, FitResult)]
            analyses, columns = [f._analysis for f in fits], np.arange(len(fits[0].params))
            ends = score_intervals(analyses, fits[0]._options, alpha, columns)
            for found, rows in zip(fits, ends, strict=True):
                found._known_intervals.update({(alpha, k): pair for k, pair in enumerate(rows)})
        return self._stack(lambda found: found.conf_int(alpha, method), _NAN)


# The number of rows, over all data sets, that are fitted at once. It is enough to keep every thread
# busy, and takes little memory.
_ROWS_AT_ONCE = 2**14


def _warn_by_kind(result: BatchResult) -> None:
    """One warning for each kind, however many data sets have it."""
    found: dict[str, list[tuple[int, str]]] = {}
    of_input = {"invalid"}
    for k, each in enumerate(result._fits):
        messages = {"invalid": str(each)} if isinstance(each, DataError) else each.warnings
        of_input.update(() if isinstance(each, DataError) else each._sample.record.warnings)
        for kind, message in messages.items():
            found.setdefault(kind, []).append((k, message))
    for kind, cases in found.items():
        category = ConvergenceWarning if kind in UNCONVERGED else IdentificationWarning
        warn(
            f"{len(cases)} of {len(result)} data sets have the status {kind!r}. The first is data "
            f"set {cases[0][0]}: {cases[0][1]}",
            DataWarning if kind in of_input else category,
        )


def fit_batch(
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    event: ArrayLike | None = None,
    detected: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    resolution: float | None = None,
    **options: object,
) -> BatchResult:
    """Fit D data sets of the same shape together, which is faster than a loop over `fit`.

    Each data set gets the answer that `fit` would give it. A data set that is invalid does not stop
    the others, and each kind of warning is given once for the whole batch.

    Args:
        X: The covariates, of shape (D, n, p) or (D, n).
        y: The responses, of shape (D, n).
        lower, upper: The truncation limits, of shape (D, n). An array of shape (n,), a number or
            None applies to every data set.
        event, detected, cluster, strata, counts, sample_weight: As for `fit`, of shape (D, n), or
            of shape (n,) for every data set.
        resolution: As for `fit`.
        **options: Any other option of `fit`. A single ``seed`` gives each data set its own stream
            of weights, and a sequence gives each its own seed. ``start`` and ``perturbations`` may
            have a first axis of length D.

    Returns:
        The results, as arrays whose first axis is the data set.

    Raises:
        DataError: The shapes disagree, or no data set can be fitted.
        TypeError: An option is unknown.
        ValueError: An option is invalid.

    Examples:
        >>> import numpy, jaxdt
        >>> sets = [jaxdt.simulate(400, seed=k) for k in range(3)]
        >>> X, y, lower, upper = map(numpy.array, zip(*sets))
        >>> results = jaxdt.fit_batch(X, y, lower, upper, se="sandwich")
        >>> results.bse.shape, results.status.tolist()
        ((3, 2), ['ok', 'ok', 'ok'])
    """
    settings = with_defaults("fit_batch", options)
    samples = given_samples(X, y, lower, upper, SamplingOptions.among(locals()))
    valid = {k: sample for k, sample in enumerate(samples) if isinstance(sample, Sample)}
    if not valid:
        raise DataError(f"No data set can be fitted. The first: {samples[0]}")
    seeds, first = seeds_for(settings["seed"], len(samples)), next(iter(valid.values()))
    n = max(len(sample.y) for sample in valid.values())
    checked = make_options(n, first.names, len(samples), **settings | {"seed": 0})
    for k, sample in valid.items():
        check_combination(checked, sample.scheme, k)
    check_perturbations(checked.perturbations)
    fits: list[Any] = list(samples)
    positions, size = list(valid), max(1, _ROWS_AT_ONCE // n)
    with progress_bar(len(valid), "set", checked.progress) as bar:
        for sets in (positions[k : k + size] for k in range(0, len(valid), size)):
            found = fit_samples(
                [valid[k] for k in sets], for_sets(checked, sets), [seeds[k] for k in sets]
            )
            for k, each in zip(sets, found, strict=True):
                fits[k] = each
            bar.update(len(sets))
    result = BatchResult(fits)
    _warn_by_kind(result)
    return result
