"""The files of Stata, SAS and SPSS."""

import io
from collections.abc import Callable
from typing import Protocol

import pandas as pd

from ..._data.tables.table import Table
from ..._optional import require
from ..decompress import check_size
from ..request import Request
from .typed_columns import ValueLabels, frame_columns, typed_table


def stata(raw: bytes, request: Request) -> Table:
    with pd.read_stata(io.BytesIO(raw), convert_categoricals=False, iterator=True) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell which set of labels belongs to each column.
        chosen = dict(zip(frame, reader._lbllist, strict=True))
    labels = {
        name: {float(code): label for code, label in sets[key].items()}
        for name, key in chosen.items()
        if key in sets
    }
    return typed_table(frame_columns(frame), value_labels=labels)


def sas(raw: bytes, request: Request) -> Table:
    with pd.read_sas(
        io.BytesIO(raw), format="sas7bdat", encoding="latin1", iterator=True
    ) as reader:
        check_size(reader.row_count * reader.row_length)
        encoding = request.encoding or reader.inferred_encoding
    known = not encoding.startswith("unknown")
    frame = pd.read_sas(
        io.BytesIO(raw), format="sas7bdat", encoding=encoding if known else "latin1"
    )
    return typed_table(frame_columns(frame))


class _Metadata(Protocol):
    number_rows: int | None
    number_columns: int
    variable_value_labels: dict[str, ValueLabels]


def _readstat(
    read: Callable[..., tuple[pd.DataFrame, _Metadata]], raw: bytes, request: Request
) -> Table:
    options = {"encoding": request.encoding} if request.encoding else {}
    metadata = read(io.BytesIO(raw), metadataonly=True, **options)[1]
    check_size(8 * (metadata.number_rows or 0) * metadata.number_columns)
    frame, metadata = read(io.BytesIO(raw), **options)
    return typed_table(frame_columns(frame), value_labels=metadata.variable_value_labels)


def sas_transport(raw: bytes, request: Request) -> Table:
    """pandas reads these too, but takes zero for 5e-79 and leaves dates as numbers."""
    module = require("pyreadstat", "spss", "Reading a SAS transport file")
    return _readstat(module.read_xport, raw, request)


def spss(raw: bytes, request: Request) -> Table:
    return _readstat(require("pyreadstat", "spss", "Reading SPSS").read_sav, raw, request)
