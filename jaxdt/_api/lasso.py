"""`lasso`: choose covariates by an L1 penalty on the rank loss."""

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ConvergenceWarning, DataError, IdentificationWarning, warn
from .._estimators.diagnose import few_pairs
from .._estimators.lasso import lasso_path
from .._estimators.profile import Profile
from .._estimators.rounded import spread_out
from .._input.arrays import numbers
from .._input.given import given_sample
from .._input.options import whole_number
from .._input.sample import Sample
from .._input.scheme import Declared
from .._input.seeds import Seed, check_seed
from .._interrupts import heeds_ctrl_c
from .._results.lasso import LassoResult
from .._types import Floats

# The penalties are solved as one batch, and a finer path shows nothing more.
_MOST_ALPHAS = 1000


def lasso_of(
    sample: Sample, alphas: ArrayLike | None, n_alphas: int, adaptive: bool, seed: Seed
) -> LassoResult:
    given: int | Floats = whole_number("n_alphas", n_alphas, 2, _MOST_ALPHAS)
    if alphas is not None:
        given = np.atleast_1d(numbers(alphas, "alphas"))
        valid = given.ndim == 1 and 0 < len(given) <= _MOST_ALPHAS
        if not valid or not (np.isfinite(given) & (given >= 0)).all():
            raise DataError(f"alphas is {alphas!r}. Give 1 to {_MOST_ALPHAS} penalties, each ≥ 0.")
    fitted = spread_out(sample, check_seed(seed))
    result = LassoResult(sample, lasso_path(fitted, given, adaptive), adaptive)
    if not result.converged.all():
        result._warnings["uncertified"] = (
            f"{(~result.converged).sum()} of {len(result.alphas)} penalties were not certified. "
            "They are marked False in `converged`, and none is chosen if another can be. Remove "
            "nearly collinear covariates."
        )
        warn(result._warnings["uncertified"], ConvergenceWarning)
    comparable = Profile(fitted).comparable(result.refit.to_numpy())
    for finding in few_pairs(comparable, sample, max(len(result.selected), 1)):
        result._warnings[finding.kind] = finding.message
        warn(finding.message, IdentificationWarning)
    return result


@heeds_ctrl_c
def lasso(
    X: ArrayLike,
    y: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    *,
    alphas: ArrayLike | None = None,
    n_alphas: int = 24,
    adaptive: bool = False,
    event: ArrayLike | None = None,
    detected: ArrayLike | None = None,
    cluster: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    counts: ArrayLike | None = None,
    resolution: float | None = None,
    seed: Seed = 0,
) -> LassoResult:
    """Minimise ``G_n / (n (n - 1)) + alpha * sum(|b|)``, where b are standardised coefficients.

    Args:
        alphas: The penalties, which have no units. By default, `n_alphas` of them fall
            geometrically from the least at which all zeros is a local minimum, to a
            hundredth of it.
        adaptive: Divide each coefficient's penalty by the size of its unpenalised estimate,
            relative to the largest.
        event, detected, cluster, strata, counts, resolution: As in `fit`. With strata, the loss is
            divided by the number of ordered pairs within them.
        seed: For spreading a rounded response.

    >>> import jaxdt
    >>> jaxdt.lasso(*jaxdt.simulate(100, beta=(0, 2))).selected
    ['x2']
    """
    declared = Declared(event, detected, cluster, strata, counts, resolution)
    return lasso_of(given_sample(X, y, lower, upper, declared), alphas, n_alphas, adaptive, seed)
