"""From a nonlinear model and its data to a validated sample.

That sample has the model's Jacobian for its covariates. Whatever needs the model only near the
estimate, as the sandwich does, can then treat it as linear.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._errors import DataError
from ..._types import Floats, Ints
from ..from_arrays import screened
from ..labels import labels_for
from ..record import WarningLog
from ..response import check_response
from ..sample import Dependence, Sample, Wording, first_dependent, with_covariates
from ..sampling import SamplingOptions
from .model import Model, Predictor
from .parameters import read_start

_CORNER = " If the model has a sharp corner, round it."


@dataclass(frozen=True)
class NonlinearSample(Sample):
    """X is the model's Jacobian, and ``X @ params + offset`` is its linearisation."""

    model: Model = field(kw_only=True)
    wording: ClassVar[Wording] = Wording(
        coefficient="{}",
        covariate="derivative with respect to {}",
        choosing_a_minimum="bounds=",
        if_uncertified="If a parameter ran far off, pass a better start or bounds=, or fix it."
        + _CORNER,
        if_replicates_fail=Wording().if_replicates_fail + _CORNER,
    )

    def at(self, params: Floats) -> Self:
        """Where a parameter has lost its effect, X stays as it was, so that it can be whitened."""
        if np.array_equal(params, self.model.point):
            return self
        every_row = self.model.predictor(params[None])[0]
        found = every_row[:, self.model.rows]
        X = self.X if first_dependent(found[1:].T, self.scheme) else found[1:].T.copy()
        model = replace(self.model, point=params, fitted=every_row[0].copy())
        return replace(self, X=X, offset=found[0] - X @ params, model=model)

    def anchor(self) -> tuple[Floats, Floats]:
        return self.model.point, self.model.fitted[self.model.rows]

    def row_keys(self) -> Floats:
        """Rows with one Jacobian here may differ at other parameters."""
        return np.column_stack([self.X, np.arange(len(self.y))])

    def take(self, rows: Ints) -> Self:
        offset = np.asarray(self.offset)[rows]
        return replace(super().take(rows), model=self.model.take(rows), offset=offset)

    def new_rows(self, X: object) -> tuple[Floats, Floats]:
        return self.model.new_rows(X)

    def facts(self) -> dict[str, str]:
        return super().facts() | {"Model": self.model.predictor.name}

    def needed_bounds(self, bounds: Floats | None) -> Floats | None:
        """They may be what keeps the model defined."""
        return bounds

    def coefficient_scale(self, k: int, residual_scale: float, se: float) -> float:
        """A longer one could leave the model's domain."""
        return se

    def only_covariate(self) -> Floats | None:
        """The values of x, if it is one number for each row."""
        values = self.model.predictor.x.columns(len(self.model.fitted)).get("x")
        return None if values is None else values[self.model.rows]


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
    parameters, point = read_start(start)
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
    sample = NonlinearSample(**vars(replace(sample, named=True, offset=offset)), model=linearised)
    columns = {name: v[rows] for name, v in predictor.x.columns(n).items()}
    finite = {name: v for name, v in columns.items() if np.isfinite(v).all()}
    return screened(sample, (y, lower, upper), warning_log, finite)
