"""`fit_formula`: a formula and a table in, a result out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..._data.formula.design_matrix import Design
from ..._data.formula.to_sample import Kept, Source, formula_sample
from ..._data.sample import Sample
from ..._data.sampling import SamplingOptions
from ..._data.tables.missing_codes import Missing

if TYPE_CHECKING:
    from .result import FitResult


def fit_formula(
    formula: str,
    data: object,
    lower: object = None,
    upper: object = None,
    *,
    event: object = None,
    detected: object = None,
    cluster: object = None,
    strata: object = None,
    counts: object = None,
    sample_weight: object = None,
    resolution: float | str | None = None,
    context: Mapping[str, object] | None = None,
    missing: Missing = None,
    where: str | None = None,
    **options: object,
) -> "FitResult":
    """Fit a model such as ``"log(y) ~ x + C(group)"`` to a data frame or another table.

    The left side is ordinary arithmetic, as in ``mag - DM``, and the limits are transformed along
    with it. It must be monotone in its first column. The model has no intercept coefficient, so
    each factor has a reference level. Rows with a missing value in a column that is used are
    dropped, with a warning.

    Args:
        formula: The response and the terms, in the syntax of the formulaic package.
        data: A data frame, a dict of columns, or a table from Polars, Arrow or astropy.
        lower, upper: The truncation limits, on the scale of the first column that the left side
            names, before any transformation. Each is a number, a date, a column's name, an
            expression in columns, an array, or None for no limit.
        event, detected: As for `fit`, or a column's name, or a condition such as ``"status == 2"``.
            The direction of censoring refers to the first column of the left side.
        cluster, strata, counts: As for `fit`, or a column's name.
        sample_weight: As for `fit`, or a column's name, or an expression such as ``"1 / p"``.
        resolution: The step to which the first column of the left side was rounded. For dates it is
            a number of days, "week", "month", "quarter", "year", or a multiple such as "6 months".
        context: Your own functions and constants that the formula uses, by name.
        missing: Codes that stand for a missing value, such as -99, or a dict of them by column.
        where: A condition that selects rows, such as ``"z < 2 and kind == 'quasar'"``. A threshold
            on the response also tightens the limits. Any other condition on it gives a warning.
        **options: Any other option of `fit`.

    Returns:
        The same result as `fit` returns. Its `FitResult.predict` takes a table of new rows.

    Raises:
        DataError: The formula or the data cannot be fitted. The message names a remedy.
        TypeError: An option is unknown.
        ValueError: An option is invalid.

    Warns:
        DataWarning: Rows were dropped. The warnings of `fit` apply too.

    Examples:
        >>> import jaxdt
        >>> X, y, L, R = jaxdt.simulate(400)
        >>> table = {"y": y, "dose": X[:, 1], "arm": X[:, 0] == 1, "L": L, "R": R}
        >>> result = jaxdt.fit_formula("y ~ dose + C(arm)", table, "L", "R", se=None)
        >>> list(result.params.index)
        ['dose', 'C(arm)[T.True]']
    """
    source = Source(
        data,
        lower,
        upper,
        context,
        missing,
        where,
        SamplingOptions.among(locals()),
    )
    return fit_prepared(*formula_sample(formula, source), options)


def fit_prepared(
    sample: Sample, design: Design, kept: Kept, given: Mapping[str, object]
) -> "FitResult":
    """Fit with the options of `fit` in `given`. Perturbations may cover dropped rows too."""
    # These load JAX, so they are imported only now, and a refusal of the table does not wait.
    from .fit import with_defaults
    from .fitting import fit_sample

    settings = with_defaults("fit_formula", given)
    settings["perturbations"] = kept.perturbations(settings["perturbations"])
    return fit_sample(sample, settings, design)
