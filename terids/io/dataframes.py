"""Reads the in-memory tables that the Python API takes."""

import contextlib
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from terids.core.batch import Rows
from terids.core.errors import InputError
from terids.core.ragged import Texts
from terids.core.settings import Settings, upserts
from terids.io.columns import ColumnMapping, lacks_id
from terids.io.deletes import DeleteTimes
from terids.io.formats.cell_text import chunk_of, keys_of, text_of
from terids.io.formats.nested_columns import NestedColumns
from terids.io.formats.paths import ABSENT
from terids.io.formats.table import column_key, refuse
from terids.io.row_numbers import as_ids

_BATCH_ROWS = 8192


def is_pandas(table: object) -> bool:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def is_polars(table: object) -> bool:
    return "polars" in sys.modules and isinstance(table, sys.modules["polars"].DataFrame)


def is_records(table: object) -> bool:
    return isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table)


def as_tables(given: Mapping[str, Any]) -> dict[str, pa.Table]:
    """Convert Arrow tables, DataFrames or lists of dicts to Arrow tables, sorted by name.

    A decimal such as 19.90 reads as 19.9 if its column holds floats in one of the tables.
    """
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(
            f"expected tables by name, as in {{'a': table}}, but got a {type(given).__name__}."
        )
    tables = {name: _readable(name, given[name]) for name in sorted(given)}
    floats = {column_key(name) for table in tables.values() for name in _float_columns(table)}
    return {name: _as_table(table, floats) for name, table in tables.items()}


def headers_of(tables: Mapping[str, pa.Table]) -> dict[str, list[str]]:
    """The column names of each table that has columns. An empty list of dicts has none."""
    return {name: table.column_names for name, table in tables.items() if table.num_columns}


def index_labels(table: object) -> Texts | None:
    """The labels of a pandas index, if they tell the rows apart and are not just 0, 1, 2..."""
    index = table.index if is_pandas(table) else None  # type: ignore[attr-defined]
    if index is None or index.nlevels > 1:
        return None
    labels = [text_of(label).strip() for label in index.tolist()]
    is_default = labels == list(map(str, range(len(labels))))
    return None if is_default or len(set(labels) - {""}) < len(labels) else Texts.of(labels)


def read_table(
    table: pa.Table,
    given: Any,
    settings: Settings,
    stream: str,
    labels: Texts | None = None,
    first: int = 0,
) -> Rows:
    """All records of a table, in order of time if it has a time column.

    Without an id column, the ids are the ``labels``, or else row numbers from ``first``.

    Args:
        given: What `as_tables` made the table from. It still has the objects that paths lead into.
    """
    header, ids = table.column_names, None
    if lacks_id(settings, stream, header):
        if upserts(settings, stream) and header and labels is None:
            raise InputError(
                f"stream {stream!r} has no column 'id' to say which record a change is to. Name "
                "its id with Settings(id=...)."
            )
        ids = labels or as_ids(first + np.arange(table.num_rows))
    nested = NestedColumns(_columns_of(given, table))
    mapping = ColumnMapping.of(
        settings, stream, header, not header, ids is not None, lambda: nested.shape
    )
    if not header:
        table = pa.table({name: Texts.of([]).to_arrow() for name in mapping.columns})
    try:
        rows = mapping.rows(table, nested, ids)
    except InputError as error:
        raise InputError(f"stream {stream!r}, {error}") from error
    rows = DeleteTimes().filled(rows)
    return rows if rows.times is None else rows.take(np.argsort(rows.times, kind="stable"))


def in_batches(rows: Rows) -> Iterator[Rows]:
    """Split rows into slices of at most one batch each."""
    if rows.size <= _BATCH_ROWS:
        yield rows
        return
    for begin in range(0, rows.size, _BATCH_ROWS):
        yield rows.take(np.arange(begin, min(begin + _BATCH_ROWS, rows.size)))


def _columns_of(given: Any, table: pa.Table) -> Iterator[tuple[Any, Any]]:
    """Each column's name, and its values before they became text."""
    if is_pandas(given):
        yield from given.items()
    elif is_polars(given):
        yield from zip(given.columns, given.get_columns(), strict=True)
    elif is_records(given):
        for key in dict.fromkeys(key for record in given for key in record):
            yield key, [record.get(key, ABSENT) for record in given]
    else:
        yield from zip(table.column_names, table.columns, strict=True)


def _readable(name: str, table: Any) -> Any:
    """A pandas frame with its named index among the columns, a list of dicts, or an Arrow table."""
    if is_pandas(table):
        names = table.index.names
        levels = [at for at, name in enumerate(names) if name is None or name not in table.columns]
        is_named = any(names[at] is not None for at in levels)
        return table.reset_index(levels, allow_duplicates=True) if is_named else table
    if is_records(table):
        return table
    if is_polars(table):
        return pa.Table.from_arrays(list(map(_from_polars, table.get_columns())), table.columns)
    if hasattr(table, "__arrow_c_stream__"):
        return pa.table(table)
    raise InputError(
        f"stream {name!r} must be an Arrow table, a DataFrame or a list of dicts, "
        f"not a {type(table).__name__}."
    )


def _float_columns(table: Any) -> set[str]:
    if is_pandas(table):
        return {str(name) for name, dtype in table.dtypes.items() if dtype.kind == "f"}
    if isinstance(table, pa.Table):
        return {field.name for field in table.schema if pa.types.is_floating(field.type)}
    return {str(key) for row in table for key, value in row.items() if isinstance(value, float)}


def _as_table(table: Any, floats: Collection[str]) -> pa.Table:
    """``floats`` are the keys of the columns whose decimals are read as floats."""

    def is_float(name: object) -> bool:
        return column_key(str(name)) in floats

    if is_pandas(table):
        columns = [
            _as_texts(map(_as_float, column))
            if is_float(name) and column.dtype == object
            else _from_pandas(column)
            for name, column in table.items()
        ]
        return pa.Table.from_arrays(columns, list(map(str, table.columns)))
    if isinstance(table, pa.Table):
        for at, field in enumerate(table.schema):
            if is_float(field.name) and pa.types.is_decimal(field.type):
                table = table.set_column(
                    at, field.name, _as_texts(map(_as_float, table[at].to_pylist()))
                )
        return table
    if floats:
        table = [{k: _as_float(v) if is_float(k) else v for k, v in row.items()} for row in table]
    names = keys_of(table)
    _, texts = chunk_of(table, range(1, len(table) + 1), names, refuse)
    return pa.Table.from_arrays([column.to_arrow() for column in texts], names)


def _as_float(value: Any) -> Any:
    """A decimal without the zeros at its end, unless a float cannot hold it."""
    if isinstance(value, Decimal) and value.is_finite() and Decimal(repr(float(value))) == value:
        return float(value)
    return value


def _as_texts(values: Iterable[Any]) -> pa.Array:
    return Texts.of(map(text_of, values)).to_arrow()


def _from_polars(column: Any) -> pa.Array | pa.ChunkedArray:
    # Arrow has no type for 128-bit integers, and would get the addresses of Python objects.
    if column.dtype != sys.modules["polars"].Object:
        with contextlib.suppress(pa.ArrowException):
            return pa.table(column.to_frame())[0]
    return _as_texts(column.to_list())


def _from_pandas(column: Any) -> pa.Array:
    # Arrow would coerce mixed objects to one type: 1997 in a column of dates would become a date.
    infer = sys.modules["pandas"].api.types.infer_dtype
    if column.dtype != object or infer(column, skipna=True) == "string":
        with contextlib.suppress(pa.ArrowException, OverflowError, UnicodeError):
            array = pa.array(column, from_pandas=True)
            kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
            if not isinstance(kind, pa.BaseExtensionType):  # periods and intervals become codes
                return array
    return _as_texts(column.tolist())
