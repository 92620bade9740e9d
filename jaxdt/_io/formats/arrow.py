"""Parquet and Feather."""

import io
from typing import TYPE_CHECKING

import pandas as pd

from ..._data.tables.table import Table
from ..._optional import require
from ..decompress import check_size
from ..request import Request
from .astronomy import astropy_table
from .typed_columns import frame_columns, typed_table

if TYPE_CHECKING:
    import pyarrow


def _nullable(kind: "pyarrow.DataType") -> object:
    """pandas' nullable type for Arrow's integers, which would become floats beside a null."""
    from pyarrow import types

    if not types.is_integer(kind):
        return None
    sign = "U" if types.is_unsigned_integer(kind) else ""
    return pd.api.types.pandas_dtype(f"{sign}Int{kind.bit_width}")


def _table(table: "pyarrow.Table") -> Table:
    units = {
        field.name: unit.decode()
        for field in table.schema
        if (unit := (field.metadata or {}).get(b"unit") or (field.metadata or {}).get(b"units"))
    }
    frame = table.to_pandas(use_threads=False, types_mapper=_nullable)
    return typed_table(frame_columns(frame), units)


def parquet(raw: bytes, request: Request) -> Table:
    from pyarrow import BufferReader, parquet

    file = parquet.ParquetFile(BufferReader(raw))
    about = file.metadata
    stored = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    # Repeated values are run-length encoded, so the stored size can understate the size in memory.
    check_size(max(stored, 8 * about.num_rows * about.num_columns))
    if b"table_meta_yaml" in (file.schema_arrow.metadata or {}):  # astropy's units and masks
        module = require("astropy.table", "astro", "Reading a Parquet file that astropy wrote")
        return astropy_table(module.Table.read(io.BytesIO(raw), format="parquet"))
    return _table(file.read(use_threads=False))


def feather(raw: bytes, request: Request) -> Table:
    import pyarrow
    from pyarrow import feather, ipc

    if raw.startswith(b"FEA1"):  # the first version, which has no compression
        return _table(feather.read_table(pyarrow.BufferReader(raw)))
    reader = ipc.open_file(raw) if raw.startswith(b"ARROW1") else ipc.open_stream(raw)
    if raw.startswith(b"ARROW1"):
        stream = map(reader.get_batch, range(reader.num_record_batches))
    else:
        stream = reader
    batches, size = [], 0
    for batch in stream:
        check_size(size := size + batch.nbytes)
        batches.append(batch)
    return _table(pyarrow.Table.from_batches(batches, reader.schema))
