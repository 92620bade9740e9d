"""The parameters of a user's function: a dict or an array for it, and a flat vector for us."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..._errors import DataError
from ..._types import Floats
from ..arrays import numbers
from ..labels import entries
from ..sample import check_columns

# What a model's parameters are called when they are one array.
ARRAY = "params"


@dataclass(frozen=True)
class Parameters:
    """How a flat vector becomes the dict or the array that the model takes."""

    shapes: Mapping[Any, tuple[int, ...]]
    is_dict: bool

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            f"{key}[{', '.join(map(str, index))}]" if index else str(key)
            for key, shape in self.shapes.items()
            for index in np.ndindex(shape)
        )

    def unflatten(self, theta: jax.Array) -> Any:
        parts, first = {}, 0
        for key, shape in self.shapes.items():
            parts[key] = theta[first : first + math.prod(shape)].reshape(shape)
            first += math.prod(shape)
        return parts if self.is_dict else parts[ARRAY]


def read_start(start: Any) -> tuple[Parameters, Floats]:
    is_dict = entries(start) is not None and hasattr(start, "items")
    given = {
        key: numbers(value, f"start[{key!r}]" if is_dict else "start")
        for key, value in (start.items() if is_dict else [(ARRAY, start)])
    }
    point = np.concatenate([np.empty(0), *(value.ravel() for value in given.values())])
    if not len(point) or not np.isfinite(point).all():
        raise DataError(
            f"start is {start!r}. Give a finite first guess for each parameter, as a dict of "
            "numbers or as an array."
        )
    check_columns(len(point))
    return Parameters({key: value.shape for key, value in given.items()}, is_dict), point
