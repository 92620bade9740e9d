"""`fit_batch`: many data sets of one shape, fitted together."""

from typing import Any

from numpy.typing import ArrayLike

from .._errors import ConvergenceWarning, DataError, DataWarning, IdentificationWarning, warn
from .._estimators.analyse import UNCONVERGED, for_sets
from .._input.given import given_samples
from .._input.options import check_combination, check_perturbations, make_options, with_defaults
from .._input.sample import Sample
from .._input.scheme import Declared
from .._input.seeds import seeds_for
from .._interrupts import heeds_ctrl_c
from .._results.batch import BatchResult
from .._runtime.progress import progress_bar
from .fit import fit_samples

# Rows, over all data sets, that are searched at once: enough to share out, in little memory.
_ROWS_AT_ONCE = 2**14


def _announce(result: BatchResult) -> None:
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


@heeds_ctrl_c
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
    resolution: float | None = None,
    **options: object,
) -> BatchResult:
    """Fit D data sets, with X of shape (D, n, p) and y of shape (D, n). It takes `fit`'s options.

    Each data set gets the answer that `fit` would give it. One `seed` gives each its own stream of
    weights, and a sequence gives each that seed. `start` and `perturbations` may have a first axis
    of data sets. `event`, `detected`, `cluster`, `strata` and `counts` have shape (D, n), or (n,)
    for all.

    >>> import numpy, jaxdt
    >>> sets = [jaxdt.simulate(400, seed=k) for k in range(3)]
    >>> found = jaxdt.fit_batch(*map(numpy.array, zip(*sets)), se="sandwich")
    >>> found.bse.shape, found.status.tolist()
    ((3, 2), ['ok', 'ok', 'ok'])
    """
    settings = with_defaults("fit_batch", options)
    samples = given_samples(
        X, y, lower, upper, Declared(event, detected, cluster, strata, counts, resolution)
    )
    valid = {k: sample for k, sample in enumerate(samples) if isinstance(sample, Sample)}
    if not valid:
        raise DataError(f"No data set can be fitted. The first: {samples[0]}")
    seeds, first = seeds_for(settings["seed"], len(samples)), next(iter(valid.values()))
    n = max(len(sample.y) for sample in valid.values())
    checked = make_options(n, first.names, len(samples), **settings | {"seed": 0})
    for k, sample in valid.items():
        check_combination(checked, sample.scheme, k)
    check_perturbations(checked)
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
    _announce(result)
    return result
