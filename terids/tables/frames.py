"""Takes the caller's table apart into columns, and builds one of the same kind from columns."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from terids.core.errors import InputError
from terids.core.settings import Settings
from terids.io.columns import lacks_id
from terids.io.dataframes import as_tables, index_labels, is_pandas, is_polars, is_records
from terids.io.formats.cell_text import contents_of, texts_of
from terids.io.formats.paths import ABSENT
from terids.io.formats.table import Chunk, Contents, refuse, unused_name
from terids.io.sources import Source
from terids.io.typed_columns import Column
from terids.io.whole_tables import WholeTable


def whole_table(table: Any, stream: str, settings: Settings) -> WholeTable:
    """A table of the API, to match. Its columns are the caller's own, without a pandas index."""
    if is_records(table):
        contents = contents_of(table, range(1, len(table) + 1), refuse)
    else:
        contents = _contents(table, stream, settings)
    if not contents.header:
        raise InputError(f"table {stream!r} has no columns.")
    return WholeTable.of(Source(stream, f"table {stream!r}"), contents, settings)


def as_kind_of(table: Any, columns: Sequence[Column], rows: Any = slice(None)) -> Any:
    """The columns as a table of the kind of ``table``. A pandas index is kept, at ``rows``."""
    names = [column.name for column in columns]
    if is_pandas(table):
        pandas = sys.modules["pandas"]
        series = [_as_series(column.values).reset_index(drop=True) for column in columns]
        frame = pandas.concat(series, axis=1).set_axis(table.index[rows])
        frame.columns, frame.attrs = _labels_like(table.columns, names), dict(table.attrs)
        return frame
    if is_polars(table):
        polars = sys.modules["polars"]
        return polars.DataFrame([polars.Series(name, values) for name, values in columns])
    if is_records(table):
        cells = zip(*(column.to_list() for column in columns), strict=True)
        return [{n: v for n, v in zip(names, row, strict=True) if v is not ABSENT} for row in cells]
    schema = getattr(table, "schema", None)
    built = pa.table([column.values for column in columns], names)
    return built.replace_schema_metadata(getattr(schema, "metadata", None))


def index_columns(table: Any) -> list[Column]:
    """The levels of a pandas index, unless it only counts the rows."""
    if not is_pandas(table) or table.index.equals(sys.modules["pandas"].RangeIndex(len(table))):
        return []
    unnamed = "index" if table.index.nlevels == 1 else "level_{}"  # as in `reset_index`
    names = [unnamed.format(at) if n is None else n for at, n in enumerate(table.index.names)]
    levels = (table.index.get_level_values(level).to_series() for level in range(len(names)))
    columns = map(Column, names, levels)
    return [
        column._replace(name=unused_name(column.name, table.columns))
        for column, given in zip(columns, table.index.names, strict=True)
        if given is None or given not in table.columns
    ]


def kind_of(table: Any) -> str:
    if is_pandas(table) or is_polars(table):
        return f"a {'pandas' if is_pandas(table) else 'Polars'} DataFrame"
    return "a list of dicts" if is_records(table) else "an Arrow table"


def _contents(table: Any, stream: str, settings: Settings) -> Contents:
    """The texts and header go on, after the table's own columns, with those of its index."""
    arrow = as_tables({stream: table})[stream]
    header, texts, values = arrow.column_names, list(map(texts_of, arrow.columns)), arrow.columns
    if is_polars(table):
        values = table.get_columns()
    elif is_pandas(table):
        values, levels = [column for _, column in table.items()], len(header) - table.shape[1]
        header, texts = [*table.columns, *header[:levels]], texts[levels:] + texts[:levels]
        if lacks_id(settings, stream, arrow.column_names) and (labels := index_labels(table)):
            header, texts = [*header, "id"], [*texts, labels]
    return Contents(header, Chunk(1 + np.arange(arrow.num_rows), texts), values)


def _labels_like(given: Any, names: Sequence[Any]) -> Any:
    """Column labels for pandas. They have several levels if some names still have."""
    pandas = sys.modules["pandas"]
    if given.nlevels > 1 and any(isinstance(name, tuple) for name in names):
        blanks = [""] * (given.nlevels - 1)
        labels = [name if isinstance(name, tuple) else (name, *blanks) for name in names]
        return pandas.MultiIndex.from_tuples(labels, names=given.names)
    return pandas.Index(names, name=given.name)


def _as_series(values: Any) -> Any:
    return values.to_pandas() if isinstance(values, pa.Array) else values
