"""Columns that keep their values as they came, in whichever library holds them."""

import datetime
import decimal
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from terids.core.ragged import Array
from terids.io.formats.cell_text import SheetCell, text_of
from terids.io.formats.paths import ABSENT

#: In a list of rows to take, this gives an empty cell.
NO_ROW = -1


class Column(NamedTuple):
    name: Any  # pandas allows other labels than texts
    values: Any  # a list, an Arrow array, or a series of pandas or Polars

    def take(self, rows: Array) -> "Column":
        values, library = self.values, type(self.values).__module__.partition(".")[0]
        if isinstance(values, list):
            return Column(self.name, [None if r == NO_ROW else values[r] for r in rows.tolist()])
        if library == "pandas":
            return Column(self.name, _take_from_pandas(values, rows))
        indices = pa.array(rows, pa.int64(), mask=rows == NO_ROW)
        if library == "polars":
            return Column(self.name, values.gather(type(values)(indices.to_pylist(), dtype=int)))
        try:
            return Column(self.name, values.take(indices))
        except pa.ArrowNotImplementedError:  # as for string views
            taken = Column(self.name, values.to_pylist()).take(rows)
            return Column(self.name, pa.array(taken.values, values.type))

    def to_list(self) -> list[Any]:
        """The values of a list or an Arrow array."""
        return self.values if isinstance(self.values, list) else self.values.to_pylist()

    def to_arrow(self) -> pa.Array | pa.ChunkedArray:
        """The values of a list or an Arrow array. Values of several types become texts."""
        if not isinstance(self.values, list):
            return self.values
        values = [None if value is ABSENT else plain(value) for value in self.values]
        kinds = set(map(type, values)) - {type(None)}
        if kinds == {datetime.date, datetime.datetime}:  # a sheet keeps a date as its midnight
            values = [cell.value if isinstance(cell, SheetCell) else cell for cell in self.values]
            values = [None if value is ABSENT else value for value in values]
            kinds = set(map(type, values)) - {type(None)}
        # Arrow would coerce mixed values to one type: 1997 among dates would become a date.
        if kinds == {int, float} or (len(kinds) == 1 and not kinds & {dict, list}):
            try:
                return pa.array(values)
            except (pa.ArrowException, OverflowError, UnicodeError):
                pass
        texts = (None if value in (None, ABSENT) else as_text(value) for value in self.values)
        return pa.array([text and text.encode(errors="replace") for text in texts], pa.string())


def stacked(name: str, parts: Sequence[Column | int]) -> Column:
    """Lists or Arrow arrays, one below the other. A number stands for so many empty cells."""
    given = [part.values for part in parts if isinstance(part, Column)]
    if len(types := {getattr(values, "type", None) for values in given}) == 1 and None not in types:
        arrays = (pa.nulls(p, given[0].type) if isinstance(p, int) else p.values for p in parts)
        chunks = [chunk for array in arrays for chunk in getattr(array, "chunks", [array])]
        return Column(name, pa.chunked_array(chunks, given[0].type))
    lists = ([ABSENT] * part if isinstance(part, int) else part.to_list() for part in parts)
    return Column(name, [value for values in lists for value in values])


def plain(value: Any) -> Any:
    """A value without its spreadsheet's format, but for leading zeros and the lack of a clock."""
    if not isinstance(value, SheetCell):
        return value
    if value.is_date:
        return value.value.date()
    is_padded = type(value.value) is int and value.text != str(value.value)
    return value.text if is_padded else value.value


def as_text(value: Any) -> str:
    """A value for a file that has only text. Unlike `text_of`, it keeps all that the value holds.

    >>> [as_text(value) for value in (None, 2.0, decimal.Decimal("19.90"), {"a": [1]})]
    ['', '2.0', '19.90', '{"a":[1]}']
    """
    if isinstance(value, str):
        return value
    if isinstance(value, SheetCell):
        return value.text
    if isinstance(value, Mapping | list):
        return as_json(value).decode()
    if isinstance(value, float | decimal.Decimal | datetime.datetime):
        return str(value)
    return "" if value is ABSENT else text_of(value)


def as_json(value: Any) -> bytes:
    try:
        return msgspec.json.encode(value, enc_hook=str)
    except UnicodeError:  # half a surrogate pair, which only an escape can spell
        return json.dumps(value, default=str, separators=(",", ":")).encode()


def _take_from_pandas(series: Any, rows: Array) -> Any:
    has_gaps = bool((rows == NO_ROW).any())
    if has_gaps and isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        series = series.convert_dtypes()  # or the gaps would turn integers into floats
    taken = series.array.take(rows, allow_fill=has_gaps)
    return type(series)(taken, dtype=series.dtype)
