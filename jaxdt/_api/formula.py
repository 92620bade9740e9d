"""`fit_formula`: a formula and a table in, a result out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.formula import formula_sample
from .._input.options import with_defaults
from .._results.fit import FitResult
from .fit import fit_sample


def fit_formula(
    formula: str,
    data: Any,
    lower: Any = None,
    upper: Any = None,
    *,
    context: Mapping[str, Any] | None = None,
    **options: Any,
) -> FitResult:
    """Fit a model such as ``"log(y) ~ x + C(group)"`` to a pandas or polars data frame.

    The intercept is absorbed, and each factor keeps a reference level. A function on the left is
    applied to the limits too, or refused. Rows with a missing value in a used column are dropped,
    with a `DataWarning`; a limit column that is wholly empty means no limit.

    Args:
        lower, upper: A column's name, a number, an array or None, on the scale of the response's
            column, before any transformation.
        context: Your own functions and constants that the formula names.
        options: Any option of `fit`.

    >>> import jaxdt
    >>> X, y, lower, upper = jaxdt.simulate(400)
    >>> table = {"y": y, "dose": X[:, 1], "arm": X[:, 0] == 1, "L": lower, "R": upper}
    >>> list(jaxdt.fit_formula("y ~ dose + C(arm)", table, "L", "R", se=None).params.index)
    ['dose', 'C(arm)[T.True]']
    """
    settings = with_defaults("fit_formula", options)
    sample, design, kept = formula_sample(formula, data, lower, upper, context)
    weights = settings["perturbations"]
    if not kept.all() and np.shape(weights)[-1:] == kept.shape:
        settings["perturbations"] = np.asarray(weights)[..., kept]
    return fit_sample(sample, settings, design)
