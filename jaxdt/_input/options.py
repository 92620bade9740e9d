"""The options of a fit, checked once."""

import numbers as abstract
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import DataError, name_rows
from .._types import Floats
from .sample import numbers

MAX_RESAMPLES = 1_000_000
# `se="auto"` resamples up to this many rows.
AUTO_ROWS = 3000
# The iterative L1 method visits every pair, dozens of times.
MAX_L1_ROWS = 10_000

Weight = str | Callable[[Any], Any]

# The keyword arguments of `fit`, for the functions that pass them on.
DEFAULTS: dict[str, object] = {
    "weight": "wilcoxon",
    "iterations": 3,
    "tol": None,
    "method": "direct",
    "se": "auto",
    "n_resamples": 500,
    "seed": 0,
    "perturbations": None,
    "start": None,
    "bounds": None,
    "naive": False,
    "batch_size": None,
    "progress": None,
}


@dataclass(frozen=True)
class Options:
    weight: Weight
    iterations: int | None
    tol: float | None
    method: str
    se: str | None
    n_resamples: int
    seed: Any
    perturbations: Any
    start: Floats | None
    bounds: Floats | None
    naive: bool
    batch_size: int | None
    progress: bool | None

    @property
    def weighted(self) -> bool:
        return self.weight != "wilcoxon"

    def for_naive(self) -> "Options":
        """The same standard errors, for a plain Wilcoxon fit."""
        return replace(
            self, weight="wilcoxon", method="direct", start=None, bounds=None, naive=False
        )


def with_defaults(caller: str, given: dict[str, Any]) -> dict[str, Any]:
    """Complete keyword arguments that are meant for `fit`."""
    for name in given.keys() - DEFAULTS.keys():
        raise TypeError(f"{caller}() has no option {name!r}. It takes {', '.join(DEFAULTS)}.")
    return DEFAULTS | given


def one_of(name: str, value: Any, allowed: Sequence[str | None]) -> Any:
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise ValueError(f"{name} is {value!r}. Choose one of {', '.join(map(repr, allowed))}.")
    return value


def whole_number(name: str, value: Any, least: int, most: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, abstract.Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    if int(value) > most:
        raise ValueError(f"{name} is {value:,} and the limit is {most:,}. Give a smaller number.")
    return int(value)


def share(name: str, value: Any) -> float:
    if not isinstance(value, abstract.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} is {value!r}. Give a number between 0 and 1.")
    return float(value)


def check_seed(seed: Any) -> Any:
    try:
        np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ValueError(
            f"seed is {seed!r}. Give a non-negative integer or a NumPy Generator."
        ) from None
    return seed


def _bounds(bounds: Any, names: Sequence[str]) -> Floats | None:
    if bounds is None:
        return None
    p = len(names)
    given = np.array(bounds, dtype=object)
    if given.shape not in ((2,), (p, 2)):
        raise ValueError(
            f"bounds is {bounds!r}. Give one (low, high) pair for each of the {p} coefficients "
            f"({', '.join(names)}), or one pair for all; None leaves a side open."
        )
    given = np.broadcast_to(given, (p, 2))
    box = numbers(np.where(np.equal(given, np.array(None)), [-np.inf, np.inf], given), "bounds")
    for name, (low, high) in zip(names, box, strict=True):
        if not low < high:
            raise ValueError(f"The bounds of {name} are ({low}, {high}). Give low < high.")
    return box if np.isfinite(box).any() else None


def _start(start: Any, names: Sequence[str], bounds: Floats | None, sets: int) -> Floats | None:
    if start is None:
        return None
    if hasattr(start, "index") and hasattr(start, "loc") and set(start.index) == set(names):
        start = start.loc[list(names)]
    point = np.atleast_1d(numbers(start, "start"))
    if point.shape not in ((len(names),), (sets, len(names))) or not np.isfinite(point).all():
        raise ValueError(
            f"start is {start!r}. Give one finite number for each coefficient: {', '.join(names)}."
        )
    if bounds is not None and ((point < bounds[:, 0]) | (point > bounds[:, 1])).any():
        raise ValueError(f"start {point} is outside the bounds. Move it inside, or widen them.")
    return np.broadcast_to(point, (sets, len(names)))


def _perturbations(given: Any, n: int, sets: int) -> Any:
    """An array of shape (sets, replicates, n). A large one is not copied."""
    plain = isinstance(given, np.ndarray) and given.dtype.kind == "f" and not np.ma.is_masked(given)
    array = np.asarray(given) if plain else numbers(given, "perturbations")
    if array.ndim not in (2, 3) or array.shape[-1] != n or array.shape[:-2] not in ((), (sets,)):
        raise DataError(
            f"perturbations has shape {array.shape}. Give it shape (replicates, {n}): one weight "
            "for each row of the data."
        )
    whole_number("The number of perturbations", array.shape[-2], 1, MAX_RESAMPLES)
    bad = ~((array.min(-1) >= 0) & np.isfinite(array.max(-1)))
    if bad.any():
        rows = name_rows(list(np.unique(np.nonzero(bad)[-1])))
        raise DataError(
            f"perturbations has negative, NaN or infinite weights in {rows}. Draw them from "
            "Gamma(shape=0.25, scale=2), or another non-negative law with variance = 4·mean²."
        )
    return np.broadcast_to(array, (sets, *array.shape[-2:]))


def make_options(n: int, names: Sequence[str], sets: int = 1, **given: Any) -> Options:
    """Check the keyword arguments of `fit`, and settle ``se="auto"``."""
    if not callable(given["weight"]):
        one_of(
            "weight, unless a function of the residuals,", given["weight"], ("wilcoxon", "logrank")
        )
    one_of("method", given["method"], ("direct", "l1"))
    one_of("se", given["se"], ("auto", "resample", "sandwich", None))
    for name in ("iterations", "batch_size"):
        if given[name] is not None:
            given[name] = whole_number(name, given[name], 1 if name == "batch_size" else 0)
    if given["tol"] is not None and not (
        isinstance(given["tol"], abstract.Real) and float(given["tol"]) > 0
    ):
        raise ValueError(f"tol is {given['tol']!r}. Give a positive number, such as 0.01.")
    if given["tol"] is not None and given["iterations"] is not None:
        raise ValueError(
            "tol applies only when iterating to convergence. Pass iterations=None too."
        )
    check_seed(given["seed"])
    given["bounds"] = _bounds(given["bounds"], names)
    given["start"] = _start(given["start"], names, given["bounds"], sets)
    if given["perturbations"] is not None:
        if given["se"] not in ("auto", "resample"):
            raise ValueError(f"se={given['se']!r} uses no perturbations. Drop one of the two.")
        given["perturbations"] = _perturbations(given["perturbations"], n, sets)
        given["se"], given["n_resamples"] = "resample", given["perturbations"].shape[1]
    elif given["se"] in ("auto", "resample"):
        given["n_resamples"] = whole_number("n_resamples", given["n_resamples"], 2, MAX_RESAMPLES)
    if given["se"] == "auto":
        given["se"] = "resample" if n <= AUTO_ROWS else "sandwich"
    if given["method"] == "l1" and given["weight"] != "wilcoxon":
        raise ValueError('method="l1" is defined for the Wilcoxon weight. Use method="direct".')
    if given["method"] == "l1" and n > MAX_L1_ROWS:
        raise ValueError(
            f'method="l1" takes at most {MAX_L1_ROWS:,} rows, and there are {n:,}. Use '
            'method="direct", which minimises the same loss.'
        )
    return Options(**given)
