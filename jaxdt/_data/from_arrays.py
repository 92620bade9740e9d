"""Arrays as a user gives them: validated, screened for data-entry errors, and recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._errors import DataError
from .._types import Floats
from .arrays import Measurement, named_columns, numbers
from .grid import declared_grid
from .labels import Labels, labels_for, name_of, shared_index
from .record import UNNAMED, Record, WarningLog
from .response import Response, Windows, check_response, in_one_unit
from .sample import Sample, make_sample
from .sampling import NO_SAMPLING_OPTIONS, SamplingOptions
from .screening import entry_errors


def describe_limit(given: object, values: Floats, rounded: bool) -> str | float | None:
    """None for no limit, the number if every row has the same, and else the array's name."""
    if given is None or not len(values):
        return None
    if not hasattr(given, "__len__") or getattr(given, "shape", None) == ():
        value = numbers(given, "A limit") if rounded else values[0]  # not as it was widened
        return float(value) if np.isfinite(value) else None
    return name_of(given) or UNNAMED


def _file_unit(column: object) -> str | None:
    """The unit that `jaxdt.read` noted for the column that this Series came from."""
    attrs = getattr(column, "attrs", None)
    units = attrs.get("units") if isinstance(attrs, Mapping) else None
    return units.get(name_of(column)) if isinstance(units, Mapping) else None


def _screen(
    seen: Windows,
    covariates: Mapping[str, Floats],
    given: tuple[object, object, object],
    labels: Labels,
    record: Record,
    warning_log: WarningLog,
) -> Record:
    for kind, message in record.warnings.items():
        warning_log.add(kind, message)
    if len(seen.y):
        rows = entry_errors.summary_rows([seen.y, *covariates.values()])
        entry_errors.warn_of_summary_rows(rows, labels, warning_log)
        entry_errors.warn_of_codes({**covariates, labels.response: seen.y}, labels, warning_log)
        limits = {labels.lower: seen.lower, labels.upper: seen.upper}
        entry_errors.warn_of_codes(limits, labels, warning_log, limits=True)
        entry_errors.warn_of_distant_limits(*seen, labels, warning_log)
    # Arithmetic on a Series keeps its name and the file's unit, so that unit cannot be trusted.
    units = {name_of(column): unit for column in given if (unit := _file_unit(column))}
    if len(set(units.values())) > 1:
        listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        warning_log.add(
            "units",
            f"The file had {listed}, and they are used as they are. Convert them, or use "
            "fit_formula, which does.",
        )
    lower, upper = map(describe_limit, given[1:], seen[1:], ["resolution" in record.sampling] * 2)
    return replace(record, lower=lower, upper=upper, warnings=dict(warning_log))


def screened(
    sample: Sample,
    given: tuple[object, object, object],
    warning_log: WarningLog,
    covariates: Mapping[str, Floats] | None = None,
) -> Sample:
    """Record what looks like a data-entry error. The `covariates` default to the sample's."""
    seen = Windows(sample.y, sample.lower, sample.upper)
    if covariates is None:
        covariates = dict(zip(sample.names, sample.X.T, strict=True))
    record = _screen(seen, covariates, given, sample.labels, sample.record, warning_log)
    return replace(sample, record=record)


def given_sample(
    X: object,
    y: object,
    lower: object,
    upper: object,
    sampling: SamplingOptions = NO_SAMPLING_OPTIONS,
) -> Sample:
    """`make_sample`, with a warning for whatever looks like a data-entry error."""
    sample, warning_log = make_sample(X, y, lower, upper, sampling), WarningLog()
    for name, column in named_columns(X) or [(sample.names[0], X)]:
        if len(getattr(getattr(column, "dtype", None), "categories", ())) > 2:
            warning_log.add(
                "numbered_levels",
                f"Column {name} is categorical, and its levels are fitted as numbers on one line. "
                "Use fit_formula to fit it as a factor, or convert it to numbers.",
            )
    return screened(sample, (y, lower, upper), warning_log)


def given_samples(
    X: object,
    y: object,
    lower: object,
    upper: object,
    sampling: SamplingOptions = NO_SAMPLING_OPTIONS,
) -> list[Sample | DataError]:
    """A sample or an error for each data set along the first axis. Warnings are only recorded."""
    others = {"lower": lower, "upper": upper, **sampling.by_row}
    shared_index({"y": y, **{k: v for k, v in others.items() if getattr(v, "ndim", 0) == 2}})
    (responses, *limits), epsilon = in_one_unit(y, lower, upper, Labels())
    covariates, shape = numbers(X, "X"), responses.shape
    if len(shape) != 2 or not shape[0] or covariates.ndim > 3 or covariates.shape[:2] != shape:
        raise DataError(
            f"X and y have shapes {covariates.shape} and {shape}. Give (D, n, p) and (D, n), for D "
            "data sets of n rows each."
        )
    for name, values in zip(("lower", "upper"), limits, strict=True):
        if values.shape not in ((), shape[1:], shape):
            raise DataError(f"{name} has shape {values.shape}. Give {shape}, a number or None.")
    own = {name: _by_set(values, name, shape) for name, values in sampling.by_row.items()}
    if sampling.resolution is not None:
        declared_grid(sampling.resolution)

    def one(k: int) -> Sample | DataError:
        ends = [values[k] if values.ndim == 2 else values for values in limits]
        described = sampling._replace(**{name: values[k] for name, values in own.items()})
        try:
            response = Measurement(responses[k], None, epsilon)
            sample = make_sample(covariates[k], response, ends[0], ends[1], described)
        except DataError as error:
            return error
        return screened(sample, (None, lower, upper), WarningLog(quiet=True))

    return [one(k) for k in range(shape[0])]


def _by_set(values: object, name: str, shape: tuple[int, ...]) -> Sequence[object]:
    """Each data set's own values of an option, which all may share."""
    array = np.asanyarray(values, object if isinstance(values, list | tuple) else None)
    if array.shape not in ((), shape[1:], shape):
        raise DataError(f"{name} has shape {array.shape}. Give {shape}, or {shape[1:]} for all.")
    return list(array) if array.ndim == 2 else [values] * shape[0]


def given_windows(
    y: object, lower: object, upper: object, sampling: SamplingOptions = NO_SAMPLING_OPTIONS
) -> Response:
    """A response with no covariates. Its labels are those of every row, used or not."""
    labels = labels_for(y, lower=lower, upper=upper, **sampling.by_row)
    seen = check_response(y, lower, upper, labels, sampling)
    record = _screen(seen.windows, {}, (y, lower, upper), seen.labels, seen.record, WarningLog())
    scheme = replace(seen.scheme, origin=np.flatnonzero(seen.kept))
    return seen._replace(labels=labels, scheme=scheme, record=record)
