"""The options of a fit, checked once."""

import numbers as abstract
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import DataError, DataWarning, name_rows, warn
from .._types import Floats
from .arrays import numbers, unmask
from .labels import by_name, entries, index_of
from .record import WarningLog
from .sampling import SamplingScheme
from .seeds import Stream, check_seed

if TYPE_CHECKING:
    import jax

# With this many, the Monte Carlo error of a standard error is under a thousandth of it.
MAX_RESAMPLES = 1_000_000
# `se="auto"` resamples up to this many rows. Beyond them the sandwich is as good, and far faster.
AUTO_ROWS = 3000
# The iterative L1 method visits every pair, dozens of times.
MAX_L1_ROWS = 10_000
# The weights' variance is judged from this many replicates, if they hold enough weights to keep
# its ratio to the right variance well inside the accepted range.
_JUDGED_REPLICATES, _JUDGED_WEIGHTS, _RIGHT_RATIO = 200, 5000, (0.625, 1.625)

Weight: TypeAlias = str | Callable[["jax.Array"], "jax.Array"]
# Values for the coefficients: in their order, or labelled with their names.
ByName: TypeAlias = ArrayLike | Mapping[str, float]
_Ends: TypeAlias = Sequence[float | None]
Bounds: TypeAlias = ArrayLike | _Ends | Sequence[_Ends] | Mapping[str, _Ends]
_Choice = TypeVar("_Choice", bound=str | None)

ALTERNATIVES = ("two-sided", "greater", "less")


@dataclass(frozen=True)
class Options:
    """The options of `fit` after checking. Its signature has their defaults and meanings."""

    weight: Weight
    iterations: int | None
    tol: float | None
    method: str
    se: str | None
    n_resamples: int
    seed: Stream
    perturbations: NDArray[np.floating] | None  # (sets, replicates, n)
    start: Floats | None
    bounds: Floats | None
    naive: bool
    batch_size: int | None
    progress: bool | None
    n_sets: int = 1  # data sets in the whole job, which may be fitted a few at a time

    @property
    def weighted(self) -> bool:
        return self.weight != "wilcoxon"

    def for_naive(self) -> "Options":
        """The same standard errors, for a plain Wilcoxon fit."""
        return replace(
            self, weight="wilcoxon", method="direct", start=None, bounds=None, naive=False
        )


def one_of(name: str, value: _Choice, allowed: Sequence[str | None]) -> _Choice:
    if not (value is None or isinstance(value, str)) or value not in allowed:
        raise ValueError(f"{name} is {value!r}. Choose one of {', '.join(map(repr, allowed))}.")
    return value


def whole_number(name: str, value: object, least: int, most: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, abstract.Integral) or int(value) < least:
        raise ValueError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    if int(value) > most:
        raise ValueError(f"{name} is {value:,} and the limit is {most:,}. Give a smaller number.")
    return int(value)


class _Significance(float):
    """An alpha that has been checked, so that passing it on draws no second warning."""


def significance(value: object, name: str = "alpha") -> float:
    if isinstance(value, _Significance):
        return value
    if not isinstance(value, abstract.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} is {value!r}. Give a number between 0 and 1.")
    if (alpha := float(value)) > 0.5:
        warn(
            f"{name} is {alpha:g}, which gives a {100 * (1 - alpha):g}% interval. For a "
            f"{100 * alpha:g}% interval, give {1 - alpha:g}.",
            DataWarning,
        )
    return _Significance(alpha)


def _in_order(bounds: object, names: Sequence[str]) -> object:
    """Labelled bounds: pairs by name, a table such as `conf_int` gives, or a low and a high."""
    if isinstance(bounds, list | tuple) and len(bounds) == 2 and any(map(entries, bounds)):
        ends = [by_name(end, names, "bounds", None) for end in bounds]
        return np.transpose([np.broadcast_to(np.array(end, object), len(names)) for end in ends])
    rows, columns = index_of(bounds), entries(bounds)
    is_table = rows is not None and getattr(bounds, "ndim", 1) == 2
    if columns and is_table and {label for label, _ in columns}.isdisjoint(names):
        return _in_order([end for _, end in columns], names)
    pairs = by_name(bounds, names, "bounds", (None, None))
    if columns and isinstance(pairs, list):
        return [(None, None) if pair is None else np.array(pair, object).tolist() for pair in pairs]
    return pairs


def _bounds(bounds: object, names: Sequence[str]) -> Floats | None:
    if bounds is None:
        return None
    p, labelled = len(names), {label for label, _ in entries(bounds) or ()}
    given = np.array(_in_order(bounds, names), dtype=object)
    if labelled & set(names) and given.ndim == 1:  # refuse it, rather than read it as one pair
        given = given[:, None]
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


def coefficients(values: object, names: Sequence[str], what: str, absent: object = ...) -> Floats:
    """Numbers whose last axis is the coefficients, matched by name where they have labels."""
    ordered = by_name(values, names, what, absent)
    if ordered is values or not isinstance(ordered, list):
        return numbers(values, what)
    return np.stack(np.broadcast_arrays(*(numbers(part, what) for part in ordered)), -1)


def require_within(start: Floats, bounds: Floats | None) -> None:
    if bounds is not None and ((start < bounds[:, 0]) | (start > bounds[:, 1])).any():
        raise ValueError(f"start {start} is outside the bounds. Move it inside, or widen them.")


def _start(start: object, names: Sequence[str], bounds: Floats | None, sets: int) -> Floats | None:
    if start is None:
        return None
    point = coefficients(start, names, "start")
    point = np.atleast_1d(point[0] if point.shape == (1, len(names)) else point)
    if point.shape not in ((len(names),), (sets, len(names))) or not np.isfinite(point).all():
        raise ValueError(
            f"start is {start!r}. Give one finite number for each coefficient: {', '.join(names)}."
        )
    require_within(point, bounds)
    return np.broadcast_to(point, (sets, len(names)))


def _perturbations(given: object, n: int, sets: int) -> NDArray[np.floating]:
    """An array of shape (sets, replicates, n). A large one is not copied."""
    plain = isinstance(given, np.ndarray) and given.dtype.kind == "f" and unmask(given)[1] is None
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
            "Gamma(shape=0.25, scale=2), or another non-negative distribution with variance = "
            "4·mean². For a sum over single rows, draw them from an exponential distribution."
        )
    return np.broadcast_to(array, (sets, *array.shape[-2:]))


def check_resampling(
    given: dict[str, Any], n: int, sets: int = 1, other_kinds: Sequence[str] = ()
) -> None:
    """Check the options of the standard errors in place, and resolve ``se="auto"``."""
    one_of("se", given["se"], ("auto", "resample", "sandwich", *other_kinds, None))
    if given["batch_size"] is not None:
        given["batch_size"] = whole_number("batch_size", given["batch_size"], 1)
    given["seed"] = check_seed(given["seed"])
    if given["perturbations"] is not None:
        if given["se"] not in ("auto", "resample"):
            raise ValueError(f"se={given['se']!r} uses no perturbations. Drop one of the two.")
        given["perturbations"] = _perturbations(given["perturbations"], n, sets)
        given["se"], given["n_resamples"] = "resample", given["perturbations"].shape[1]
    elif given["se"] in ("auto", "resample"):
        given["n_resamples"] = whole_number("n_resamples", given["n_resamples"], 2, MAX_RESAMPLES)
    if given["se"] == "auto":
        given["se"] = "resample" if n <= AUTO_ROWS else "sandwich"


def make_options(n: int, names: Sequence[str], sets: int = 1, **given: Any) -> Options:
    """Check the keyword arguments of `fit`."""
    if not callable(given["weight"]):
        try:
            name = "weight, unless a function of the residuals,"
            one_of(name, given["weight"], ("wilcoxon", "logrank"))
        except ValueError as error:
            hint = "Give the rows' own weights as sample_weight= or counts=."
            raise ValueError(f"{error} {hint}") from None
    one_of("method", given["method"], ("direct", "l1"))
    check_resampling(given, n, sets)
    if given["iterations"] is not None:
        given["iterations"] = whole_number("iterations", given["iterations"], 0)
    if given["tol"] is not None and not (
        isinstance(given["tol"], abstract.Real) and float(given["tol"]) > 0
    ):
        raise ValueError(f"tol is {given['tol']!r}. Give a positive number, such as 0.01.")
    if given["tol"] is not None and given["iterations"] is not None:
        raise ValueError(
            "tol applies only when iterating to convergence. Pass iterations=None too."
        )
    given["bounds"] = _bounds(given["bounds"], names)
    given["start"] = _start(given["start"], names, given["bounds"], sets)
    if given["method"] == "l1" and given["weight"] != "wilcoxon":
        raise ValueError('method="l1" is defined for the Wilcoxon weight. Use method="direct".')
    if given["method"] == "l1" and n > MAX_L1_ROWS:
        raise ValueError(
            f'method="l1" takes at most {MAX_L1_ROWS:,} rows, and there are {n:,}. Use '
            'method="direct", which minimises the same loss.'
        )
    return Options(**given, n_sets=sets)


def check_combination(options: Options, scheme: SamplingScheme, k: int = 0) -> None:
    """Refuse the options that cannot be combined with the sampling scheme of data set k."""
    held = {
        "counts": scheme.counts,
        "resolution": scheme.steps,
        "strata": scheme.stratum,
        "sample_weight": scheme.weights,
    }
    given = [name for name, values in held.items() if values is not None]
    if callable(options.weight) and given:
        raise DataError(
            f"A weight function cannot be used with {given[0]}=, since it is told only the "
            'residuals. Use weight="logrank", which takes account of it.'
        )
    if options.method == "l1" and scheme.censored is not None:
        raise DataError(
            'method="l1" cannot be used with event= or detected=: it keeps the pairs that are '
            'comparable both ways, and no censored pair is. Use method="direct".'
        )
    if options.perturbations is not None:
        require_fitting_weights(options.perturbations[k], scheme)


def require_fitting_weights(perturbations: NDArray[np.floating], scheme: SamplingScheme) -> None:
    """Refuse the caller's random weights where they cannot describe how the rows were sampled."""
    if scheme.counts is not None or scheme.steps is not None:
        option = "resolution" if scheme.counts is None else "counts"
        raise DataError(
            f"perturbations cannot be used with {option}=, where each row's weight has its own "
            "distribution. Give seed= instead."
        )
    if scheme.cluster is not None:
        first = np.unique(scheme.cluster, return_index=True)[1][scheme.cluster]
        if any((w != w[first]).any() for w in perturbations):
            raise DataError(
                "perturbations differ within a cluster, and with cluster= its rows share one "
                "weight. Draw one for each cluster, or give seed= instead."
            )


def check_perturbations(given: NDArray[np.floating] | None, pairs: bool = True) -> WarningLog:
    """Warn of weights whose variance would scale every standard error wrongly."""
    warning_log = WarningLog()
    if given is None:
        return warning_log
    some, right = given[0, :_JUDGED_REPLICATES].astype(float), 4 if pairs else 1
    if some.size >= _JUDGED_WEIGHTS and np.ptp(some, axis=1).any():
        some /= some.max()
        ratio = some.var() / some.mean() ** 2
        if not _RIGHT_RATIO[0] < ratio / right < _RIGHT_RATIO[1]:
            source = "Gamma(shape=0.25, scale=2)" if pairs else "an exponential distribution"
            warning_log.add(
                "perturbations",
                f"The perturbations have variance = {ratio:.2g}·mean², where the method needs "
                f"{right}·mean², so standard errors will be about {(ratio / right) ** 0.5:.2g} "
                f"times what they should be. Draw them from {source}.",
            )
    return warning_log
