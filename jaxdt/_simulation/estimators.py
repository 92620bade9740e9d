"""The estimators of a study: ours by name, and the user's own functions."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import CancelledError
from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._data.arrays import numbers
from .._data.options import one_of
from .._models.reporting.json_output import jsonable

ESTIMATORS = ("naive", "wilcoxon", "logrank")

Estimator: TypeAlias = str | Callable[..., Any]


class DataSet(NamedTuple):
    """What a generator returned."""

    X: Any
    y: Any
    lower: Any
    upper: Any
    row_options: Mapping[str, Any]


def labelled(given: Any) -> dict[str, Estimator]:
    """The estimators by their labels. One in a list is labelled with its own name."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        many = isinstance(given, Iterable) and not isinstance(given, str)
        pairs = [(getattr(v, "__name__", v), v) for v in (given if many else [given])]
    for _, each in pairs:
        if not callable(each):
            one_of("Each of estimators, unless a function,", each, ESTIMATORS)
    if not pairs or not all(isinstance(k, str) for k, _ in pairs) or len(dict(pairs)) < len(pairs):
        raise ValueError(
            f"estimators is {given!r}. Give one value, or several that differ, or a dict from "
            "labels to estimators."
        )
    return dict(pairs)


def no_fit(p: int, status: str) -> dict[str, Any]:
    return {"estimate": [None] * p, "se": [None] * p, "far_replicates": 0, "status": status}


def _vector(values: object, what: str, p: int) -> list[float]:
    found = np.atleast_1d(numbers(values, what))
    if found.shape != (p,) or not np.isfinite(found).all():
        raise ValueError(f"The {what} are {found}. Return a finite one for each column of X.")
    return list(jsonable(found))


def own_fit(
    estimator: Callable[..., Any], data: DataSet, seed: list[int], p: int
) -> dict[str, Any]:
    """The record of one fit. The function gets its own copy of the data, which it may change."""
    number = int(np.random.default_rng(seed).integers(2**31))
    try:
        *arrays, row_options = deepcopy(data)
        returned = estimator(*arrays, seed=number, **row_options)
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise TypeError("Return the pair (estimates, standard_errors). The second may be None.")
        record = no_fit(p, "ok") | {"estimate": _vector(returned[0], "estimates", p)}
        if returned[1] is None:
            return record | {"without_se": True}
        return record | {"se": _vector(returned[1], "standard errors", p)}
    except CancelledError:
        raise
    except Exception as error:  # the user's code may raise anything
        return no_fit(p, "error") | {"error": f"{type(error).__name__}: {error}"}


def source_of(estimator: Callable[..., Any]) -> str:
    """The function's code without its comments and layout, if Python can find it."""
    with suppress(OSError, TypeError, SyntaxError):
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(estimator))))
    return ""
