"""Responses and their limits, as arrays: in one unit, finite, and each inside its window."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import DataError
from .._types import Flags, Floats, Ints
from .arrays import Measurement, measure
from .censoring import orient
from .first_column import FirstColumn
from .floating_point import onto_own_limits, settle
from .grid import declared_grid
from .labels import Labels
from .record import Record, WarningLog
from .resolution import as_steps, unround, warn_of_wrong_step
from .sampling import NO_SAMPLING_OPTIONS, PLAIN_SCHEME, SamplingOptions, SamplingScheme
from .screening.conventions import consecutive_rows, review_limits
from .screening.outside_limits import require_inside
from .screening.wide_limits import WideLimit, wide_limits
from .units import convert, require_target

# Time and memory are measured up to this size.
MAX_ROWS = 2_500_000


class Windows(NamedTuple):
    """Responses, each within its closed limits."""

    y: Floats
    lower: Floats
    upper: Floats


def check_rows(n: int) -> None:
    if n > MAX_ROWS:
        raise DataError(
            f"There are {n:,} rows and the limit is {MAX_ROWS:,}. Analyse a random subsample."
        )


def _vector(array: Floats, name: str) -> Floats:
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise DataError(f"{name} has shape {array.shape}. Give one number for each row.")
    return array


def _limit(array: Floats, name: str, n: int, labels: Labels) -> Floats:
    array = np.full(n, array) if array.ndim == 0 else _vector(array, name)
    if len(array) != n:
        raise DataError(
            f"{name} has {len(array)} rows but {labels.response} has {n}. Give a limit for each "
            "row, one number for all of them, or None."
        )
    return array


def require_finite(values: Floats, name: str, labels: Labels) -> None:
    if np.isfinite(values).all():
        return
    if name == labels.response and (bad := np.isinf(values)).any() and not np.isnan(values).any():
        raise DataError(
            f"{name} is infinite in {labels.name(bad)}. Correct those rows: dropping them would "
            "truncate the response further. For the logarithm of a zero that was rounded, write "
            "log() on the left of a formula and pass resolution=."
        )
    for bad, what in ((np.isnan(values), "NaN"), (np.isinf(values), "infinite")):
        if bad.any():
            raise DataError(f"{name} is {what} in {labels.name(bad)}. Correct or drop those rows.")


def in_one_unit(y: object, lower: object, upper: object, labels: Labels) -> tuple[Windows, float]:
    """The three as numbers in the response's unit, and the epsilon of the coarsest of them."""
    names = labels.response, labels.lower, labels.upper
    given = y, -np.inf if lower is None else lower, np.inf if upper is None else upper
    parts: list[Measurement] = [measure(*each) for each in zip(given, names, strict=True)]
    require_target(parts[0].unit, [part.unit for part in parts[1:]], labels.response)
    values = [
        convert(p.values, p.unit, parts[0].unit, n) for p, n in zip(parts, names, strict=True)
    ]
    return Windows(*values), max(part.epsilon for part in parts)


class Response(NamedTuple):
    """A validated response, in the rows that are used."""

    windows: Windows
    labels: Labels
    scheme: SamplingScheme
    record: Record
    kept: Flags  # which of the given rows these are
    consecutive: Ints | None = None  # (2, any): start-stop rows, and those that follow them
    wide_limits: tuple[WideLimit, ...] = ()
    first: FirstColumn | None = None


def check_response(
    y: object,
    lower: object,
    upper: object,
    labels: Labels,
    sampling: SamplingOptions = NO_SAMPLING_OPTIONS,
) -> Response:
    """The response and its closed limits as equally long float64 arrays, and how it was seen."""
    (values, *ends), epsilon = in_one_unit(y, lower, upper, labels)
    values = _vector(values, labels.response)
    check_rows(n := len(values))
    given = Windows(
        values, _limit(ends[0], labels.lower, n, labels), _limit(ends[1], labels.upper, n, labels)
    )
    scheme, record, kept = PLAIN_SCHEME, Record(), np.ones(n, bool)
    warning_log = WarningLog(quiet=True)
    if sampling.by_row and n:
        from .expressions.sampling_columns import Columns  # which needs pandas

        columns = Columns.of_arrays(sampling, labels, n)
        record = Record(sampling=columns.given)
        zero, dropped = columns.weightless()
        if not (kept := ~zero).all():
            record, labels = replace(record, dropped=dropped), labels.take(kept)
            given, columns = Windows(*(v[kept] for v in given)), columns.take(kept)
        columns.require_complete()
        scheme = columns.scheme()
        columns.screen_status(warning_log)
    require_finite(given.y, labels.response, labels)
    for limit, name, default in zip(given[1:], (labels.lower, labels.upper), "-+", strict=True):
        if np.isnan(limit).any():
            raise DataError(
                f"{name} is NaN in {labels.name(np.isnan(limit))}. Use {float(default + 'inf')} "
                "where there is no limit, and drop rows whose limit is unknown."
            )
    seen = given = Windows(given.y, *onto_own_limits(*given, epsilon))
    grid = None if sampling.resolution is None else declared_grid(sampling.resolution)
    if grid and n:
        warn_of_wrong_step(*given, grid, labels.response, warning_log)
        windows, knots = unround(*given, grid)
        seen, scheme = Windows(*windows), replace(scheme, steps=as_steps(*knots))
        options = {**record.sampling, "resolution": grid.recorded}
        record = replace(record, sampling=options)
    require_inside(*seen, labels)
    scheme, seen = orient(scheme, seen.lower, seen.upper, labels), Windows(*settle(*seen, epsilon))
    given = given if grid else seen
    scheme = review_limits(given, scheme, labels, grid)
    record = replace(record, tallies=scheme.tallies(len(seen.y)), warnings=dict(warning_log))
    wide = tuple(wide_limits(seen, scheme, labels, scheme.step_ends))
    first, consecutive = (
        FirstColumn(given.y, epsilon, grid, labels, kept),
        consecutive_rows(*given[:2], scheme),
    )
    return Response(seen, labels, scheme, record, kept, consecutive, wide, first)
