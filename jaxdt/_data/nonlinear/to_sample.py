"""From a nonlinear model and its data to a validated sample.

That sample has the model's Jacobian for its covariates. Whatever needs the model only near the
estimate, as the sandwich does, can then treat it as linear.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import DataError
from ..._types import Floats
from ..arrays import numbers
from ..from_arrays import screened
from ..labels import entries, labels_for
from ..record import WarningLog
from ..response import check_response
from ..sample import Dependence, Sample, check_columns, with_covariates
from ..sampling import SamplingOptions
from .model import ARRAY, Model, Parameters, Predictor


def _read_start(start: Any) -> tuple[Parameters, Floats]:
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


def _unidentified(dependence: Dependence, names: Sequence[str]) -> DataError:
    name, others = names[dependence.column], ", ".join(names[k] for k in dependence.others)
    shift = "all the predictions" + " in a stratum" * dependence.by_stratum
    effect = (
        f"changes the predictions just as {others} can, apart from a shift of {shift}"
        if others
        else f"only shifts {shift}, or has no effect"
    )
    return DataError(
        f"The parameter {name} {effect}. The loss depends only on differences between rows, so it "
        "is not identified: remove it, and read any shift from the result's `intercept`. If that "
        "is so only at `start`, as when another parameter is zero there, start elsewhere."
    )


def only_covariate(model: Model) -> Floats | None:
    """The values of x, if it is one number for each of the sample's rows."""
    values = model.predictor.x.columns(len(model.fitted)).get("x")
    return None if values is None else values[model.rows]


def nonlinear_sample(
    model: Callable[..., Any],
    x: object,
    y: object,
    lower: object,
    upper: object,
    start: object,
    sampling: SamplingOptions,
) -> Sample:
    """Validate a nonlinear fit's inputs, and linearise its model at `start`."""
    if not callable(model):
        raise TypeError(
            f"model is of type {type(model).__name__}. Give a function of (params, x) as the first "
            "argument, or use fit_formula for a formula."
        )
    parameters, point = _read_start(start)
    labels = labels_for(y, x=x, lower=lower, upper=upper, **sampling.by_row)
    seen = check_response(y, lower, upper, labels, sampling)
    n, rows, names = len(seen.kept), np.flatnonzero(seen.kept), parameters.names
    predictor, warning_log = Predictor.of(model, x, parameters, n), WarningLog()
    predictor.screen_gaps(point, seen.labels, rows, warning_log)
    if error := predictor.index_error(point):
        warning_log.add(
            "index",
            f"The model uses an index that is out of range ({error}), and JAX takes the nearest "
            "entry in its place. Number the codes from zero, and give start an entry for each.",
        )
    X, offset = predictor.linearised(point, seen.labels, rows, at_start=True)
    sample = with_covariates(X, names, seen, _unidentified)
    fitted, others = predictor(point[None])[0, 0], np.empty((0, len(point)))
    linearised = Model(predictor, rows, point, fitted, others, indexes_out_of_range=bool(error))
    sample = replace(sample, named=True, offset=offset, model=linearised)
    columns = {name: v[rows] for name, v in predictor.x.columns(n).items()}
    finite = {name: v for name, v in columns.items() if np.isfinite(v).all()}
    return screened(sample, (y, lower, upper), warning_log, finite)
