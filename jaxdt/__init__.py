"""Rank regression for a doubly truncated response.

Names load on first use, so that the command can print its help without importing JAX.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._errors import ConvergenceWarning, DataError, DataWarning, IdentificationWarning

if _TYPE_CHECKING:
    from . import datasets, plot
    from ._core.loss import loss, pairwise_loss, score, smooth_loss
    from ._core.solve import Solution, perturbations, solve
    from ._io.read import read
    from ._models.lasso import LassoResult, lasso
    from ._models.npmle.estimate import npmle
    from ._models.npmle.result import NpmleResult
    from ._models.objective import ObjectiveResult, fit_objective
    from ._models.parametric.fit import fit_parametric
    from ._models.parametric.result import ParametricResult
    from ._models.regression.fit import fit
    from ._models.regression.fit_batch import BatchResult, fit_batch
    from ._models.regression.fit_formula import fit_formula
    from ._models.regression.fit_nonlinear import fit_nonlinear
    from ._models.regression.result import FitResult
    from ._models.results.compare import compare
    from ._models.results.hypotheses import WaldResult
    from ._models.tau import TauResult, tau_test
    from ._runtime.versions import show_versions
    from ._simulation.designs import simulate
    from ._simulation.study import study
    from ._simulation.summary_statistics import StudyResult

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
    "ObjectiveResult",
    "ParametricResult",
    "Solution",
    "StudyResult",
    "TauResult",
    "WaldResult",
    "compare",
    "datasets",
    "fit",
    "fit_batch",
    "fit_formula",
    "fit_nonlinear",
    "fit_objective",
    "fit_parametric",
    "lasso",
    "loss",
    "npmle",
    "pairwise_loss",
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
    "BatchResult": "._models.regression.fit_batch",
    "FitResult": "._models.regression.result",
    "LassoResult": "._models.lasso",
    "NpmleResult": "._models.npmle.result",
    "ObjectiveResult": "._models.objective",
    "ParametricResult": "._models.parametric.result",
    "Solution": "._core.solve",
    "StudyResult": "._simulation.summary_statistics",
    "TauResult": "._models.tau",
    "WaldResult": "._models.results.hypotheses",
    "compare": "._models.results.compare",
    "fit": "._models.regression.fit",
    "fit_batch": "._models.regression.fit_batch",
    "fit_formula": "._models.regression.fit_formula",
    "fit_nonlinear": "._models.regression.fit_nonlinear",
    "fit_objective": "._models.objective",
    "fit_parametric": "._models.parametric.fit",
    "lasso": "._models.lasso",
    "loss": "._core.loss",
    "npmle": "._models.npmle.estimate",
    "pairwise_loss": "._core.loss",
    "perturbations": "._core.solve",
    "read": "._io.read",
    "score": "._core.loss",
    "show_versions": "._runtime.versions",
    "simulate": "._simulation.designs",
    "smooth_loss": "._core.loss",
    "solve": "._core.solve",
    "study": "._simulation.study",
    "tau_test": "._models.tau",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'jaxdt' has no attribute {name!r}")
    module = _import_module(_HOMES.get(name, f".{name}"), __name__)
    globals()[name] = value = getattr(module, name) if name in _HOMES else module
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
