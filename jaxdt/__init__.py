"""Rank regression for a doubly truncated response.

Names load on first use, so that the command can print its help without importing JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import ConvergenceWarning, DataError, DataWarning, IdentificationWarning
from ._interrupts import heeds_ctrl_c as _heeds_ctrl_c
from ._runtime import fork as _fork  # noqa: F401  (it must be watching before any fork)

if _TYPE_CHECKING:
    from . import datasets, plot
    from ._api.batch import fit_batch
    from ._api.compare import compare
    from ._api.fit import fit
    from ._api.formula import fit_formula
    from ._api.lasso import lasso
    from ._api.npmle import npmle
    from ._api.read import read
    from ._api.study import study
    from ._api.tau import tau_test
    from ._api.versions import show_versions
    from ._pure.loss import loss, score, smooth_loss
    from ._pure.solve import Solution, perturbations, solve
    from ._results.batch import BatchResult
    from ._results.fit import FitResult
    from ._results.lasso import LassoResult
    from ._results.npmle import NpmleResult
    from ._results.study import StudyResult
    from ._results.tau import TauResult
    from ._results.wald import WaldResult
    from ._simulation.designs import simulate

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
    "Solution",
    "StudyResult",
    "TauResult",
    "WaldResult",
    "compare",
    "datasets",
    "fit",
    "fit_batch",
    "fit_formula",
    "lasso",
    "loss",
    "npmle",
    "perturbations",
    "plot",
    "read",
    "score",
    "show_versions",
    "simulate",
    "smooth_loss",
    "solve",
    "study",
    "tau_test",
]

_HOMES = {
    "BatchResult": "._results.batch",
    "FitResult": "._results.fit",
    "LassoResult": "._results.lasso",
    "NpmleResult": "._results.npmle",
    "Solution": "._pure.solve",
    "StudyResult": "._results.study",
    "TauResult": "._results.tau",
    "WaldResult": "._results.wald",
    "compare": "._api.compare",
    "fit": "._api.fit",
    "fit_batch": "._api.batch",
    "fit_formula": "._api.formula",
    "lasso": "._api.lasso",
    "loss": "._pure.loss",
    "npmle": "._api.npmle",
    "perturbations": "._pure.solve",
    "read": "._api.read",
    "score": "._pure.loss",
    "show_versions": "._api.versions",
    "simulate": "._simulation.designs",
    "smooth_loss": "._pure.loss",
    "solve": "._pure.solve",
    "study": "._api.study",
    "tau_test": "._api.tau",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'jaxdt' has no attribute {name!r}")
    module = _heeds_ctrl_c(_import_module)(_HOMES.get(name, f".{name}"), __name__)
    globals()[name] = value = getattr(module, name) if name in _HOMES else module
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
