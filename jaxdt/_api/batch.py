"""`fit_batch`: many data sets of one shape, fitted together."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConvergenceWarning, DataError, DataWarning, IdentificationWarning, warn
from .._estimators.analyse import UNCONVERGED
from .._input.options import Options, check_seed, make_options, with_defaults
from .._input.sample import Sample, numbers, try_sample
from .._results.batch import BatchResult
from .._runtime.progress import progress_bar
from .fit import check_perturbations, fit_samples

# Rows, over all data sets, that are searched at once.
_ROWS_AT_ONCE = 2**14


def _samples(X: Any, y: Any, lower: Any, upper: Any) -> list[Sample | DataError]:
    X, y = numbers(X, "X"), numbers(y, "y")
    if y.ndim != 2 or not len(y) or X.ndim not in (2, 3) or X.shape[:2] != y.shape:
        raise DataError(
            f"X and y have shapes {X.shape} and {y.shape}. Give (D, n, p) and (D, n), for D data "
            "sets of n rows each."
        )
    limits = []
    for name, given, default in (("lower", lower, -np.inf), ("upper", upper, np.inf)):
        values = numbers(default if given is None else given, name)
        if values.shape not in ((), y.shape[1:], y.shape):
            raise DataError(f"{name} has shape {values.shape}. Give {y.shape}, a number or None.")
        limits.append(np.broadcast_to(values, y.shape))
    return [try_sample(*data) for data in zip(X, y, *limits, strict=True)]


def _seeds(seed: Any, count: int) -> list[Any]:
    if np.ndim(seed) == 0:
        return list(np.random.default_rng(check_seed(seed)).spawn(count))
    if len(seed) != count:
        raise ValueError(f"seed has {len(seed)} entries. Give one number, or {count} of them.")
    return [check_seed(each) for each in seed]


def _subset(options: Options, sets: list[int]) -> Options:
    shared = options.perturbations is not None and options.perturbations.strides[0] == 0
    rows: Any = slice(len(sets)) if shared else sets
    return replace(
        options,
        start=None if options.start is None else options.start[sets],
        perturbations=None if options.perturbations is None else options.perturbations[rows],
        progress=False,
    )


def _announce(result: BatchResult) -> None:
    """One warning for each kind, however many data sets have it."""
    found: dict[str, list[tuple[int, str]]] = {}
    for k, each in enumerate(result._fits):
        messages = {"invalid": str(each)} if isinstance(each, DataError) else each.warnings
        for kind, message in messages.items():
            found.setdefault(kind, []).append((k, message))
    for kind, cases in found.items():
        category = ConvergenceWarning if kind in UNCONVERGED else IdentificationWarning
        warn(
            f"{len(cases)} of {len(result)} data sets have the status {kind!r}. The first is data "
            f"set {cases[0][0]}: {cases[0][1]}",
            DataWarning if kind == "invalid" else category,
        )


def fit_batch(
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    **options: Any,
) -> BatchResult:
    """Fit D data sets, with X of shape (D, n, p) and y of shape (D, n). It takes `fit`'s options.

    Each data set gets the answer that `fit` would give it. One `seed` gives each its own stream of
    weights, and a sequence gives each that seed. `start` and `perturbations` may have a first axis
    of data sets.

    >>> import numpy, jaxdt
    >>> sets = [jaxdt.simulate(400, seed=k) for k in range(3)]
    >>> found = jaxdt.fit_batch(*map(numpy.array, zip(*sets)), se="sandwich")
    >>> found.bse.shape, found.status.tolist()
    ((3, 2), ['ok', 'ok', 'ok'])
    """
    settings, samples = with_defaults("fit_batch", options), _samples(X, y, lower, upper)
    valid = {k: sample for k, sample in enumerate(samples) if isinstance(sample, Sample)}
    if not valid:
        raise DataError(f"No data set can be fitted. The first: {samples[0]}")
    seeds, first = _seeds(settings["seed"], len(samples)), next(iter(valid.values()))
    checked = make_options(len(first.y), first.names, len(samples), **settings | {"seed": 0})
    check_perturbations(checked)
    fits: list[Any] = list(samples)
    positions, size = list(valid), max(1, _ROWS_AT_ONCE // len(first.y))
    with progress_bar(len(valid), "set", checked.progress) as bar:
        for sets in (positions[k : k + size] for k in range(0, len(valid), size)):
            found = fit_samples(
                [valid[k] for k in sets], _subset(checked, sets), [seeds[k] for k in sets]
            )
            for k, each in zip(sets, found, strict=True):
                fits[k] = each
            bar.update(len(sets))
    result = BatchResult(fits)
    _announce(result)
    return result
