"""A column of any container or type, as one of the few kinds that a formula knows.

The kinds are numbers, booleans, dates, durations, categories and text, each as a pandas Series.
"""

import keyword
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..._errors import DataError
from ..._types import Flags
from ..arrays import measure, unmask
from ..units import unit_of

# These mean "missing" in any column of a file.
MISSING = frozenset(
    {"", ".", "na", "n/a", "n.a.", "nan", "#n/a", "#na", "<na>", "null", "\\n", "--"}
)
# These mean "missing" among numbers and dates, but in a column of labels they could be levels.
DOUBTFUL = frozenset({"-", "–", "—", "?", "missing"})
NO_NUMBER = (
    MISSING | DOUBTFUL | {"none", "-nan", "nat"} | {f".{c}" for c in "abcdefghijklmnopqrstuvwxyz"}
)
# What a spreadsheet shows for a cell with no value, in any language: #REF!, #DIV/0!, #¡VALOR!,
# #NAME?, #NV, Err:502, and the hashes of a column too narrow to print.
SPREADSHEET_ERROR = re.compile(
    r"#[¡¿]?[^\W\d][\w/]{1,15}[!?]|#(N/?[ADV]|GETTING_DATA)|#{3,}|Err:\d{3}"
)

# The workbook reader puts this in a cell whose formula has no stored value.
UNCALCULATED = "#UNCALCULATED!"


def fold(name: str) -> str:
    """A name without the differences that people introduce: case, spaces, dots and underscores."""
    return re.sub(r"[\s_.]", "", unicodedata.normalize("NFKC", name).casefold().replace("’", "'"))


def quoted(name: str) -> str:
    """A column's name as it must be written in a formula or an expression."""
    if name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"Q({name!r})" if "`" in name else f"`{name}`"


def exact_integers(values: Sequence[int | None]) -> pd.api.extensions.ExtensionArray | None:
    """Integers and nulls in a 64-bit type, or None if they fit none. A float holds only 53 bits."""
    known = [value for value in values if value is not None]
    for dtype in (np.int64, np.uint64):
        if np.iinfo(dtype).min <= min(known) and max(known) <= np.iinfo(dtype).max:
            filled = np.array([value or 0 for value in values], dtype)
            return pd.arrays.IntegerArray(filled, np.array([value is None for value in values]))
    return None


def is_text(column: pd.Series) -> bool:
    return bool(column.dtype == object)


def is_category(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def distinct_text(column: pd.Series) -> list[str]:
    if not (is_text(column) or is_category(column)):
        return []
    return [cell for cell in column.unique() if isinstance(cell, str)]


def cells_where(column: pd.Series, test: Callable[[str], object]) -> Flags:
    """The rows whose text passes the test, which sees each distinct cell once."""
    found = [cell for cell in distinct_text(column) if test(cell)]
    return column.isin(found).to_numpy() if found else np.zeros(len(column), bool)


def looks_numeric(cell: str) -> bool:
    text = cell.strip().lstrip("+-\u2212")
    mantissa, _, power = text.lower().partition("e")
    digits = re.sub(r"[.,]|(?<=\d)[\s'’](?=\d{3}(?!\d))", "", mantissa)
    return text.lower() == "inf" or (digits.isdecimal() and (power.lstrip("+-") or "0").isdecimal())


def _several(name: object) -> DataError:
    return DataError(f"Column {name} holds several values in each row. Split it into columns.")


def _share_a_zone(column: pd.Series) -> bool:
    return len({str(getattr(cell, "tzinfo", None)) for cell in column.dropna()}) == 1


def _from_objects(column: pd.Series) -> pd.Series:
    """Python objects, as the one kind that they all are, or else as text."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "bytes":
        column = column.map(lambda cell: cell.decode(errors="replace"), na_action="ignore")
        return _from_objects(column.astype(object))
    if kind.startswith(("mixed", "unknown")):
        if any(isinstance(cell, list | dict | set) or np.ndim(cell) for cell in column):
            raise _several(column.name)
        column = column.mask([cell is np.ma.masked for cell in column])
    blank = cells_where(column, lambda cell: cell.strip() in ("", "."))
    column = column.astype(object).where(column.notna() & ~blank, None)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    # Databases export long identifiers as decimals with no fractional digits.
    if kind == "integer" or (
        kind == "decimal" and all(cell.as_tuple().exponent == 0 for cell in column.dropna())
    ):
        exact = exact_integers([None if cell is None else int(cell) for cell in column])
        if exact is not None:
            return pd.Series(exact, column.index, name=column.name)
    if kind in ("integer", "floating", "decimal", "mixed-integer-float", "empty"):
        return column.astype(float)
    if kind == "boolean":
        return column.astype("boolean")
    # Dates in several time zones become text, so that they are read by the same rules as a file's.
    if kind in ("date", "datetime", "datetime64") and _share_a_zone(column):
        return pd.to_datetime(column)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column)
    if kind == "string":
        return column
    return column.map(str, na_action="ignore").astype(object).where(column.notna(), None)


def plain(column: pd.Series) -> pd.Series:
    """The column in the usual type for its kind. Text that is blank or a lone dot is missing."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return plain(column.sparse.to_dense())
    if isinstance(dtype, pd.ArrowDtype):
        native = column.array.__arrow_array__().to_pandas(integer_object_nulls=True)
        return plain(native.set_axis(column.index).rename(column.name))
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if is_category(column):
        blank = [cell for cell in distinct_text(column) if cell.strip() in ("", ".")]
        return column.cat.remove_categories(blank) if blank else column
    if dtype.kind == "f" and not isinstance(dtype, np.dtype):
        return pd.Series(
            column.to_numpy(dtype.numpy_dtype, na_value=np.nan), column.index, name=column.name
        )
    if dtype.kind in "biufmM":
        return column
    if dtype.kind == "c":
        raise DataError(f"Column {column.name} holds complex numbers. Convert it to real ones.")
    return _from_objects(column.astype(object))


def _from_narwhals(values: object) -> pd.Series | None:
    import narwhals

    column = narwhals.from_native(values, series_only=True, pass_through=True)
    if not isinstance(column, narwhals.Series):
        return None
    if column.dtype == narwhals.Categorical and column.implementation.is_polars():
        column = column.cast(narwhals.String)  # polars gives these levels no order
    return pd.Series(pd.arrays.ArrowExtensionArray(column.to_arrow()))


def _from_array(values: object, name: str) -> pd.Series:
    array, mask = unmask(values)
    if array.ndim > 1 and array.shape[1:] != (1,):
        raise _several(name)
    array = array.reshape(-1).astype(array.dtype.newbyteorder("="), copy=False)
    if array.dtype.kind == "V":  # such as bfloat16
        array = measure(array, name).values
    column = pd.Series(array.astype(object) if array.dtype.kind in "SU" else array)
    if mask is None or not mask.any():
        return column
    if array.dtype.kind in "biu":
        column = column.convert_dtypes()
    return column.mask(mask.reshape(-1))


def as_column(values: object, name: str) -> tuple[pd.Series, str | None]:
    """A Series of anything with one value for each row, or of a single value, and its unit."""
    if isinstance(values, pd.Series):
        return values, None
    if isinstance(values, Mapping | pd.Index | pd.api.extensions.ExtensionArray | range):
        return pd.Series(values), None
    if hasattr(type(values), "jd1") and hasattr(values, "scale"):  # astropy's Time and TimeDelta
        times: object = values
        if hasattr(times, "sec") and hasattr(times, "to"):
            return as_column(times.to("d"), name)
        return _from_array(getattr(times, "datetime64", None), name), None
    if isinstance(values, list | tuple):
        if any(unit_of(item) for item in values[:1]):
            measured = measure(values, name)
            return _from_array(measured.values, name), measured.unit
        return pd.Series(values, dtype=object), None
    if type(values).__module__.startswith("pyarrow") and hasattr(values, "type"):
        return pd.Series(pd.arrays.ArrowExtensionArray(values)), None
    if not isinstance(values, np.ndarray) and (found := _from_narwhals(values)) is not None:
        return found, None
    return _from_array(values, name), unit_of(values)
