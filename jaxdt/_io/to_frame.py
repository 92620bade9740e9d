"""Convert a `Table` to a data frame, keeping the file's units and value labels in `attrs`."""

from collections.abc import Collection

import pandas as pd

from .._data.record import WarningLog
from .._data.tables.columns import distinct_text, is_text
from .._data.tables.table import Notes, Table
from .._errors import DataError


def _clash(table: Table, k: int, values: pd.Series) -> list[str]:
    """Two cells that are spelled differently and were read as one number, if there are any."""
    known = values.notna().to_numpy()
    if table.parse is None or values.dtype.kind not in "iuf" or values[known].is_unique:
        return []
    cells = table.cells(k).to_numpy()[known]
    pairs = pd.DataFrame({"cell": cells, "value": values[known].to_numpy()}).drop_duplicates("cell")
    twice = pairs[pairs["value"].duplicated(keep=False)].sort_values("value", kind="stable")
    return list(twice["cell"][:2])


def _booleans(text: pd.Series) -> pd.Series:
    """The column as booleans if every cell is true or false, in any case, or else unchanged."""
    cells = distinct_text(text)
    if not all(cell.casefold() in ("true", "false") for cell in cells):
        return text
    return text.map({cell: cell.casefold() == "true" for cell in cells}).astype("boolean")


def _column(table: Table, k: int, as_text: bool, warning_log: WarningLog) -> pd.Series | None:
    try:
        values = table.stored(k).values
    except DataError as error:  # such as a spectrum in each row
        warning_log.add("left_out", f"{error} It was left out.")
        return None
    if as_text:
        return table.spelled(table.names[k])
    if table.parse is not None and is_text(values):
        values = _booleans(values)
    if is_text(values):
        try:
            if message := table.offsets_warning(k):
                warning_log.add("dates", message)
            return table.timed(k)
        except DataError as error:
            warning_log.add("dates", f"{error} Meanwhile it is kept as text.")
    # A column with no missing value gets a NumPy dtype, as it does from pandas' own readers.
    if values.dtype.kind in "iub" and hasattr(values.dtype, "numpy_dtype") and not values.hasnans:
        return values.astype(values.dtype.numpy_dtype)
    return values


def as_frame(table: Table, text: Collection[str]) -> pd.DataFrame:
    spelled, warning_log = {table.find(name) for name in text}, WarningLog()
    found = {k: _column(table, k, k in spelled, warning_log) for k in range(len(table.names))}
    columns = {k: values for k, values in found.items() if values is not None}
    frame = pd.DataFrame(columns, table.index).reset_index(drop=True).infer_objects()
    frame.columns = [table.names[k] for k in columns]
    clashes = {table.names[k]: _clash(table, k, values) for k, values in columns.items()}
    notes = Notes(
        table.notes.units,
        table.notes.value_labels,
        {name: cells for name, cells in clashes.items() if cells},
        table.notes.warnings,
    )
    frame.attrs = {name: dict(entries) for name, entries in notes._asdict().items() if entries}
    return frame
