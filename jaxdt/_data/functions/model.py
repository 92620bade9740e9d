"""A user's nonlinear model: its predictions and their derivatives."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..._errors import DataError
from ..._runtime import jacobian
from ..._types import Floats, Ints
from ..labels import Labels, index_of
from ..pickling import AlwaysPicklable
from ..record import WarningLog
from .inputs import ModelInput
from .parameters import Parameters

T = TypeVar("T")

# Two evaluations of a model agree if they differ by less than this share of the predictions' range,
# plus this share of their size. That allows for a model that computes in float32.
_SAME_RANGE, _SAME_SIZE = 1e-5, 1e-9
# Whether a row's prediction depends on the others is tested on subsets of this size.
_PROBE_ROWS = 7


def _agree(one: Floats, other: Floats, fitted: Floats) -> bool:
    """Whether two sets of predictions are equal, on the scale of the `fitted` ones."""
    known = fitted[np.isfinite(fitted)]
    allowed = _SAME_RANGE * np.ptp(known) if len(known) else 0.0
    return one.shape == other.shape and np.allclose(one, other, _SAME_SIZE, allowed, equal_nan=True)


def _as_function(
    model: Callable[..., Any], x: object, parameters: Parameters, n: int | None
) -> jacobian.Function:
    """The predictions as a function of a flat vector. There must be `n`, unless that is None."""

    def predict(theta: jax.Array) -> jax.Array:
        found = jnp.asarray(model(parameters.unflatten(theta), x))
        found = jnp.atleast_1d(found) if n is None else found
        if found.ndim != 1 or n not in (None, len(found)) or not len(found):
            raise DataError(
                f"The model returned shape {found.shape}. Return one prediction for each row, "
                f"with shape ({'rows' if n is None else n},)."
            )
        if jnp.iscomplexobj(found):
            raise DataError("The model returned complex numbers. Return real ones.")
        return found

    return predict


class Predictor:
    """A model with its own copy of its second argument, compiled when it is first called."""

    def __init__(
        self, model: Callable[..., Any], x: ModelInput, parameters: Parameters, n: int | None
    ) -> None:
        """It must give `n` predictions, or any number if that is None."""
        self.name = getattr(model, "__name__", type(model).__name__)
        self._parameters, self.n = parameters, n
        self._given = AlwaysPicklable(
            (model, x),
            "The model or its x",
            "Use the original result, or fit again with a model that can be pickled.",
        )

    @classmethod
    def of(cls, model: Callable[..., Any], x: object, parameters: Parameters, n: int) -> Self:
        def accepts(given: ModelInput) -> bool:
            function = _as_function(model, given.value, parameters, n)
            return jacobian.traces(function, len(parameters.names))

        return cls(model, ModelInput.for_model(x, n, accepts), parameters, n)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @property
    def x(self) -> ModelInput:
        return self._given.get()[1]

    def on(self, x: ModelInput) -> "Predictor":
        """The same model, for other rows."""
        return Predictor(self._given.get()[0], x, self._parameters, None)

    def _run(self, use: Callable[[jacobian.Function], T]) -> T:
        """Use the model, and explain whatever it raises."""
        model, x = self._given.get()
        try:
            return use(_as_function(model, x.value, self._parameters, self.n))
        except (DataError, MemoryError):
            raise
        except Exception as error:  # the user's code may raise anything
            cause = (str(error).strip().splitlines() or [""])[0].rstrip(".")
            gaps = "".join(f" {name} has missing or masked values." for name in x.gaps(self.n or 0))
            raise DataError(
                f"The model raised {type(error).__name__}: {cause}.{gaps} Write it with jax.numpy, "
                "using jnp.where in place of any `if` on the parameters. A table reaches it as a "
                "dict of columns, and columns in different units keep those units."
            ) from error

    @cached_property
    def _compiled(self) -> Callable[[Floats], Floats]:
        return self._run(partial(jacobian.with_jacobian, p=len(self._parameters.names)))

    def __call__(self, theta: Floats) -> Floats:
        """For (lanes, p) parameters, the (lanes, 1 + p, rows) predictions and their derivatives.

        JAX's derivative can be NaN where the true one is not, as for a power of a zero dose. A
        finite difference then takes its place, or the search could not pass that point.
        """
        found = self._compiled(theta)
        lost = np.isfinite(found[:, :1]) & ~np.isfinite(found)
        if len(on := np.flatnonzero(lost.any((1, 2)))):
            slopes = jacobian.differences(lambda points: self._compiled(points)[:, 0], theta[on])
            found[lost] = slopes[lost[on]]
        return found

    def afresh(self, theta: Floats) -> Floats:
        """The predictions of the user's function as it is now, and not as it was compiled."""
        return self._run(partial(jacobian.evaluate_once, theta=theta))

    def index_error(self, theta: Floats) -> str | None:
        return self._run(partial(jacobian.index_error, theta=theta))

    def screen_gaps(
        self, theta: Floats, labels: Labels, rows: Ints | slice, warning_log: WarningLog
    ) -> None:
        """Refuse masked values that the model reads, and warn of any NaN that it swallows."""
        given = self(theta[None])[0, 0]
        for name, gap in self.x.gaps(len(given)).items():
            if self.x.converted:
                low, high = (self.on(x).afresh(theta)[rows] for x in self.x.filled(name))
                if _agree(low, high, low) and _agree(low, given[rows], low):
                    continue  # the model does not read them
            where = labels.name(gap[rows] if gap[rows].any() else ~gap[rows])
            if self.x.arrays[name].masked:
                raise DataError(f"{name} is masked in {where}. Fill it in, or drop those rows.")
            if self.x.converted and np.isfinite(given[rows]).all():
                warning_log.add(
                    "missing_x",
                    f"{name} is NaN in {where}, and the model reads it but still gives a number, "
                    "as a comparison would. Unless that is meant, drop those rows.",
                )

    def linearised(
        self, theta: Floats, labels: Labels, rows: Ints | slice, *, at_start: bool
    ) -> tuple[Floats, Floats]:
        """The (rows, p) Jacobian and the offset for which ``X @ theta + offset`` predicts.

        At the start JAX's own derivatives must be finite, since the user can still mend them.
        """
        found = (self._compiled if at_start else self)(theta[None])[0][:, rows]
        when = "at start" if at_start else "at the estimate"
        if (bad := ~np.isfinite(found[0])).any():
            raise DataError(
                f"The model returns NaN or infinity {when}, in {labels.name(bad)}. Correct or drop "
                "any rows with a missing x, and keep the parameters where the model is defined."
            )
        if (bad := ~np.isfinite(found[1:])).any():
            # A NaN in one derivative often spreads to the others, so all are named.
            names = ", ".join(np.array(self._parameters.names)[bad.any(1)])
            raise DataError(
                f"The model's derivative with respect to {names} is NaN or infinite {when}, in "
                f"{labels.name(bad.any(0))}. Guard the inputs of its roots, powers and logarithms, "
                "even inside jnp.where, which differentiates both of its branches."
            )
        return found[1:].T, found[0] - theta @ found[1:]


@dataclass(frozen=True)
class Model:
    """A sample's nonlinear model, and where it is linearised."""

    predictor: Predictor
    rows: Ints  # the position of each of the sample's rows among the predictions
    point: Floats
    fitted: Floats  # all the predictions at `point`
    others: Floats  # (any, p) the other minima that the search found
    indexes_out_of_range: bool = False  # whether it did so for the fitted rows, and was warned of

    def take(self, rows: Ints) -> "Model":
        return replace(self, rows=self.rows[rows])

    def __call__(self, theta: Floats) -> Floats:
        return self.predictor(theta).take(self.rows, axis=2)

    def require_unchanged(self, now: Floats | None = None) -> None:
        """Refuse a model that has changed. By default the compiled one is checked."""
        now = self.predictor(self.point[None])[0, 0] if now is None else now
        if not _agree(now, self.fitted, self.fitted[self.rows]):
            raise DataError(
                "The model no longer gives the fitted values, so something that it reads has "
                "changed, such as a global or a loop's variable. Fit again with that value bound "
                "to the model, by functools.partial for example."
            )

    def _require_row_by_row(self) -> None:
        n, order = len(self.fitted), self.rows[np.argsort(self.fitted[self.rows])]
        spaced = np.linspace(0, len(order) - 1, _PROBE_ROWS).astype(int)
        for rows in (order[:_PROBE_ROWS][::-1], order[-_PROBE_ROWS:], order[spaced]):
            if (some := self.predictor.x.take(rows, n)) is None:
                return
            with suppress(DataError):
                alone = self.predictor.on(some).afresh(self.point)
                if _agree(alone, self.fitted[rows], self.fitted[self.rows]):
                    continue
            raise DataError(
                "The model's prediction for a row depends on the other rows, or on data outside x, "
                "so it has no value for new ones. Compute constants such as x.mean() beforehand, "
                "and pass everything that varies by row in x."
            )

    def new_rows(self, x: object) -> tuple[Floats, Floats]:
        """The Jacobian and the offset of other rows, if the model can be trusted with them."""
        self.require_unchanged(self.predictor.afresh(self.point))
        self._require_row_by_row()
        new, labels = self.predictor.on(self.predictor.x.for_new_rows(x)), Labels(rows=index_of(x))
        if not self.indexes_out_of_range and (error := new.index_error(self.point)):
            raise DataError(
                f"For the new rows, the model uses an index that is out of range ({error}). Use "
                "only the codes that were fitted, or clip the index in the model."
            )
        new.screen_gaps(self.point, labels, slice(None), WarningLog())
        return new.linearised(self.point, labels, slice(None), at_start=False)
