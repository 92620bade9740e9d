"""Rank regression for a doubly truncated response.

Names load on first use, so that the command can print its help without importing JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import ConvergenceWarning, DataError, DataWarning, IdentificationWarning

if _TYPE_CHECKING:
    from ._fit import fit
    from ._loss import loss, score
    from ._results.fit import FitResult
    from ._simulation.designs import simulate

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitResult",
    "IdentificationWarning",
    "fit",
    "loss",
    "score",
    "simulate",
]

_HOMES = {
    "FitResult": "._results.fit",
    "fit": "._fit",
    "loss": "._loss",
    "score": "._loss",
    "simulate": "._simulation.designs",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'jaxdt' has no attribute {name!r}")
    module = _import_module(_HOMES.get(name, f".{name}"), __name__)
    globals()[name] = value = getattr(module, name) if name in _HOMES else module
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
