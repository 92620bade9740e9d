"""`fit_formula`: a formula and a table in, a result out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..._data.arrays import numbers
from ..._data.formula.design_matrix import Design
from ..._data.formula.to_sample import Kept, Source, formula_sample
from ..._data.labels import columns_as_rows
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
    """Fit a model such as ``"log(y) ~ x + C(group)"`` to a data frame, or any other table.

    The intercept is absorbed, and each factor keeps a reference level. The left side is arithmetic,
    as in ``mag - DM``, and is applied to the limits too, or refused. Rows with a missing value in a
    used column are dropped, with a `DataWarning`.

    Args:
        formula: The response and the terms, as in ``"y ~ x"``.
        data: A data frame, a dict of columns, or another kind of table.
        lower, upper: A number, a date, a column's name, an expression in columns, an array or None.
            They are on the scale of the first column on the left, before any transformation.
        event, detected, cluster, strata, counts: As in `fit`, or a column's name. A status may be a
            condition, such as ``"status == 2"``, and says where the first column's truth lies.
        sample_weight: As in `fit`, or a column's name, or an expression such as ``"1 / p"``.
        resolution: The step to which the first column on the left was rounded. For dates it is a
            number of days, or "week", "month", "quarter", "year" or a multiple such as "6 months".
        context: Your own functions and constants that the formula names.
        missing: Codes that stand for a missing value, or a dict of them by column.
        where: A condition that chooses the rows, such as ``"z < 2 and kind == 'quasar'"``. A
            threshold on the response tightens the limits. Other conditions on it draw a warning.
        options: Any option of `fit`.

    Returns:
        What `fit` returns. Its `predict` takes a table.

    Raises:
        DataError: The formula or the data cannot be fitted. The message names the remedy.
        TypeError: An option is unknown.
        ValueError: An option is invalid.

    >>> import jaxdt
    >>> X, y, lower, upper = jaxdt.simulate(400)
    >>> table = {"y": y, "dose": X[:, 1], "arm": X[:, 0] == 1, "L": lower, "R": upper}
    >>> list(jaxdt.fit_formula("y ~ dose + C(arm)", table, "L", "R", se=None).params.index)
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
    weights = settings["perturbations"] = columns_as_rows(settings["perturbations"], kept.labels)
    if weights is not None and not kept.rows.all():
        matrix = numbers(weights, "perturbations")
        if matrix.shape[-1:] == kept.rows.shape:
            settings["perturbations"] = matrix[..., kept.rows]
    return fit_sample(sample, settings, design)
