"""From a user's objective and data to a compiled sum over validated rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..._errors import DataError
from ..._runtime.jacobian import index_error
from ..._runtime.tracing import TracedObjective, trace_objective
from ..._types import Flags, Floats
from ..arrays import named_columns
from ..expressions.sampling_columns import Columns
from ..labels import Labels, index_of, shared_index
from ..record import Record, WarningLog
from ..response import check_rows
from ..sampling import SamplingOptions, SamplingScheme
from ..tables.containers import as_table
from .inputs import ModelInput
from .parameters import Parameters


def _called(name: str) -> str:
    """`ModelInput` calls the whole input x."""
    return "data" + name[1:]


def _parts(data: Any) -> list[tuple[str, Any]]:
    if (columns := named_columns(data)) is not None:
        return columns
    return (
        [(f"data[{k}]", v) for k, v in enumerate(data)]
        if isinstance(data, tuple)
        else [("data", data)]
    )


def _count_rows(data: object) -> int:
    """The length of the first array, at any depth."""
    for _, part in _parts(data):
        if part is not data and isinstance(part, Mapping | tuple) and (n := _count_rows(part)):
            return n
        if (
            hasattr(part, "__len__")
            and not isinstance(part, str)
            and getattr(part, "shape", None) != ()
        ):
            return len(part)
    return 0


def _scalar(returned: object) -> jax.Array:
    if not isinstance(returned, jax.Array | np.ndarray | np.number | float | int):
        raise DataError(f"The objective returned a {type(returned).__name__}. Return one number.")
    if (value := jnp.asarray(returned)).size != 1 or jnp.iscomplexobj(value):
        raise DataError(
            f"The objective returned {value.dtype} of shape {value.shape}, which is not a real "
            "scalar. It gets one row at a time, or two, and must return one number for them. "
            "If it uses a column of text or dates, convert that to numbers."
        )
    return value.reshape(()).astype(float)


@dataclass(frozen=True)
class _RowFunction:
    """The user's function, on a flat vector of parameters and flat tuples of columns."""

    objective: Callable[..., Any]
    parameters: Parameters
    given: ModelInput
    rows: int  # that it takes at once

    @property
    def columns(self) -> dict[str, np.ndarray]:
        arrays = self.given.arrays.items()
        return {k: v.values for k, v in arrays if v.values.ndim and v.values.dtype.kind in "bif"}

    def __call__(self, theta: jax.Array, *rows: tuple[jax.Array, ...]) -> jax.Array:
        single = {k: v.values[()] for k, v in self.given.arrays.items() if not v.values.ndim}
        forms = [self.given.holding(single | dict(zip(self.columns, v, strict=True))) for v in rows]
        return _scalar(self.objective(self.parameters.unflatten(theta), *forms))

    def trace(self) -> TracedObjective:
        try:
            p, columns = len(self.parameters.names), list(self.columns.values())
            return trace_objective(self, p, columns, self.rows)
        except DataError:
            raise
        except Exception as error:  # the user's code may raise anything
            form = "(params, row)" if self.rows == 1 else "(params, row, other_row)"
            error.add_note(
                f"With pairs={self.rows == 2}, JAX traces the objective as a function of {form}. "
                "Write it with jax.numpy, and with jnp.where in place of if. Convert any column "
                "of text or dates that it uses to numbers."
            )
            raise


def _traced(
    objective: Callable[..., Any], parameters: Parameters, data: object, n: int, rows: int
) -> tuple[_RowFunction, TracedObjective]:
    traces: dict[tuple[object, ...], TracedObjective] = {}

    def trace(given: ModelInput) -> TracedObjective:
        function = _RowFunction(objective, parameters, given, rows)
        if (types := tuple(v.dtype for v in function.columns.values())) not in traces:
            traces[types] = function.trace()
        return traces[types]

    def accepts(given: ModelInput) -> bool:
        try:
            return given.converted and bool(trace(given))
        except Exception:  # it is raised again if no form will do
            return False

    given = ModelInput.for_model(data, n, accepts)
    if not given.converted:
        units = {_called(name): array.unit for name, array in given.arrays.items() if array.unit}
        listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        raise DataError(f"There are {listed}. Convert them, since the objective gets bare numbers.")
    return _RowFunction(objective, parameters, given, rows), trace(given)


@dataclass(frozen=True)
class ObjectiveRows:
    """The rows that are used, in their given order."""

    traced: TracedObjective
    columns: Mapping[str, np.ndarray]  # one that the objective does not read is all zeros
    kept: Flags
    scheme: SamplingScheme
    labels: Labels
    record: Record

    def _suspects(self, test: Callable[[Floats], Flags]) -> dict[str, Flags]:
        found = {k: test(v).reshape(len(v), -1).any(1) for k, v in self.columns.items()}
        return {name: rows for name, rows in found.items() if rows.any()}

    def screened(self, shares: Floats) -> Record:
        """Refuse a start at which the objective is undefined, and warn of gaps that it hides."""
        missing, warning_log = self._suspects(np.isnan), WarningLog(quiet=True)
        gaps = "; ".join(f"{k} is missing in {self.labels.name(v)}" for k, v in missing.items())
        if not np.isfinite(shares).all():
            value_fails = not np.isfinite(shares[:, 0]).all()
            part = shares[:, :1] if value_fails else shares
            bad, what = ~np.isfinite(part).all(1), "NaN" if np.isnan(part).any() else "infinite"
            infinite = ", ".join(k for k, v in self._suspects(np.isinf).items() if v[bad].any())
            if gaps:
                remedy = f"{gaps}. Fill it in, or drop those rows."
            elif infinite:
                remedy = f"{infinite} is infinite there. Give a large finite number in its place."
            elif value_fails:
                remedy = "Start where it is defined, and fit the logarithm of a positive parameter."
            else:
                remedy = (
                    "Look for a square root or a power at zero, or for a branch of jnp.where that "
                    "is NaN where it is not taken: guard that branch's input with jnp.where too."
                )
            subject = "The objective" if value_fails else "The objective's derivative"
            where = "every row" if bad.all() else self.labels.name(bad)
            raise DataError(f"{subject} is {what} at `start`, in {where}. {remedy}")
        if gaps:
            warning_log.add(
                "missing", f"{gaps}, yet the objective is a number. Check that it allows for NaN."
            )
        return replace(self.record, warnings=dict(warning_log))


def _sampling_columns(data: Any, sampling: SamplingOptions, labels: Labels, n: int) -> Columns:
    if not any(isinstance(given, str) for given in sampling.by_row.values()):
        return Columns.of_arrays(sampling, labels, n)
    if (columns := named_columns(data)) is None:
        raise DataError("data has no named columns, so give each option a value for each row.")
    flat = {name: column for name, column in columns if np.ndim(cast(Any, column)) == 1}
    return Columns.in_table(sampling, as_table(flat), {})


def _require_valid_indexes(
    function: _RowFunction, columns: list[np.ndarray], start: Floats
) -> None:
    def every_row(theta: jax.Array) -> jax.Array:
        return jax.vmap(lambda row: function(theta, *[row] * function.rows))(tuple(columns))

    if any(v.dtype.kind == "i" for v in columns) and (error := index_error(every_row, start)):
        raise DataError(
            f"The objective uses an index that is out of range ({error}). Number the codes from "
            "zero, and give start an entry for each."
        )


def objective_rows(
    objective: Callable[..., Any],
    data: object,
    parameters: Parameters,
    start: Floats,
    pairs: bool,
    sampling: SamplingOptions,
) -> ObjectiveRows:
    if not callable(objective):
        raise TypeError(f"objective is of type {type(objective).__name__}. Give a JAX function.")
    if not (n := _count_rows(data)):
        raise DataError("data has no rows. Give a data frame, or a dict or tuple of arrays.")
    check_rows(n)
    own = {"data": data} if index_of(data) is not None else dict(_parts(data))
    labels = Labels("data", rows=shared_index({**own, **sampling.by_row}))
    function, traced = _traced(objective, parameters, data, n, 1 + pairs)
    for name, column in function.columns.items():
        if len(column) != n:
            raise DataError(
                f"{_called(name)} has {len(column):,} entries, and the first array has {n:,}. Give "
                "each one entry for each row, and let the objective close over any constants."
            )
    scheme, record, kept = SamplingScheme(), Record(), np.ones(n, bool)
    if sampling.by_row:
        described = _sampling_columns(data, sampling, labels, n)
        zero, dropped = described.weightless()
        if not (kept := ~zero).all():
            labels, described = labels.take(kept), described.take(kept)
        described.require_complete()
        scheme = described.scheme()
        record = Record(
            sampling=described.given, dropped=dropped, tallies=scheme.tallies(int(kept.sum()))
        )
    if scheme.total(int(kept.sum())) <= len(start) or kept.sum() < len(start):
        raise DataError(
            f"There are {kept.sum():,} rows for {len(start)} parameters. Fit fewer parameters."
        )
    columns = {
        _called(name): column[kept]
        if used
        else np.broadcast_to(np.zeros((), column.dtype), (kept.sum(), *column.shape[1:]))
        for (name, column), used in zip(function.columns.items(), traced.used, strict=True)
    }
    _require_valid_indexes(function, list(columns.values()), start)
    return ObjectiveRows(traced, columns, kept, scheme, labels, record)
