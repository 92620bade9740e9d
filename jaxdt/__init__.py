"""Rank regression for a doubly truncated response.

Names load on first use, so that the command can print its help without importing JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import ConvergenceWarning, DataError, DataWarning, IdentificationWarning

if _TYPE_CHECKING:
    from . import datasets, plot
    from ._batch import BatchResult, fit_batch
    from ._fit import fit
    from ._formula import fit_formula
    from ._lasso import LassoResult, lasso
    from ._loss import loss, score
    from ._npmle import NpmleResult, npmle
    from ._results.fit import FitResult
    from ._results.wald import WaldResult
    from ._simulation.designs import simulate
    from ._simulation.table import StudyResult
    from ._study import study
    from ._tau import TauResult, tau_test

__version__ = "0.1.0"

__all__ = [
    "BatchResult",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "FitResult",
    "IdentificationWarning",
    "LassoResult",
    "NpmleResult",
    "StudyResult",
    "TauResult",
    "WaldResult",
    "datasets",
    "fit",
    "fit_batch",
    "fit_formula",
    "lasso",
    "loss",
    "npmle",
    "plot",
    "score",
    "simulate",
    "study",
    "tau_test",
]

_HOMES = {
    "BatchResult": "._batch",
    "FitResult": "._results.fit",
    "LassoResult": "._lasso",
    "NpmleResult": "._npmle",
    "StudyResult": "._simulation.table",
    "TauResult": "._tau",
    "WaldResult": "._results.wald",
    "fit": "._fit",
    "fit_batch": "._batch",
    "fit_formula": "._formula",
    "lasso": "._lasso",
    "loss": "._loss",
    "npmle": "._npmle",
    "score": "._loss",
    "simulate": "._simulation.designs",
    "study": "._study",
    "tau_test": "._tau",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'jaxdt' has no attribute {name!r}")
    module = _import_module(_HOMES.get(name, f".{name}"), __name__)
    globals()[name] = value = getattr(module, name) if name in _HOMES else module
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
