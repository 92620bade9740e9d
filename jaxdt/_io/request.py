"""The options that every reader takes, and the choice among several tables in one file."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from .._data.tables.columns import fold
from .._errors import DataError, name_rows


class Request(NamedTuple):
    wanted: Collection[str] = ()  # names that the header is likely to have, which helps to find it
    sheet: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None


def pick(names: Mapping[str, Collection[str]], request: Request) -> str:
    """The table that `sheet` names, or else the only one with most of the `wanted` columns."""
    if not names:
        raise DataError("The file holds no table. Check that it is the right one.")
    if request.sheet is not None:
        best = [name for name in names if name == request.sheet]
    else:
        folded = set(map(fold, request.wanted))
        found = {name: len(folded & set(map(fold, columns))) for name, columns in names.items()}
        most = max(found.values())
        best = [name for name in names if found[name] == most]
    if len(best) != 1:
        listed = name_rows([repr(name) for name in names], "table", 20)
        raise DataError(f"The file holds the {listed}. Choose one with sheet=.")
    return best[0]
