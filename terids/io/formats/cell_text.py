"""Turns typed values, from Python, JSON, a spreadsheet or Arrow, into the text of cells."""

import datetime
import decimal
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from terids.core.ragged import Texts
from terids.io.formats.paths import ABSENT, is_inside, value_at
from terids.io.formats.table import Chunk, Contents, Reject, column_key
from terids.io.limits import MAX_NESTING

TOO_DEEP = f"it is nested more than {MAX_NESTING} deep, which is the limit"


class SheetCell(NamedTuple):
    """A spreadsheet's number, date or truth value."""

    value: Any
    number_format: str
    text: str

    @property
    def is_date(self) -> bool:
        """Whether it is a day, which neither has nor shows a time."""
        is_midnight = isinstance(self.value, datetime.datetime) and " " not in self.text
        return is_midnight and ":" not in self.number_format


def text_of(value: Any, depth: int = 0) -> str:
    """A value as a person would type it. Raises RecursionError if it is nested too deep.

    >>> [text_of(value) for value in (1.0, 0.00001, None, True, ["a", {"b": 2}])]
    ['1', '0.00001', '', 'true', 'a, 2']
    """
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, float | np.floating):
        return "" if value != value else np.format_float_positional(value + 0, trim="-")
    if isinstance(value, Mapping | list | tuple | set | frozenset | np.ndarray):
        if depth >= MAX_NESTING:
            raise RecursionError(TOO_DEEP)
        items = value.values() if isinstance(value, Mapping) else value
        return ", ".join(filter(None, (text_of(item, depth + 1) for item in items)))
    return _text_of_scalar(value)


def _text_of_scalar(value: Any) -> str:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):  # pandas' nulls
        return ""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.hex()
    if isinstance(value, decimal.Decimal) and value.is_finite() and abs(value.adjusted()) < 100:
        return format(value, "f" if value != value.to_integral() else ".0f")
    if isinstance(value, datetime.datetime):  # spreadsheets keep a date as its midnight
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def texts_of(column: pa.Array | pa.ChunkedArray) -> Texts:
    """The text of each cell of an Arrow column of any type."""
    if pa.types.is_dictionary(column.type):
        # Arrow cannot decode a dictionary of every type, such as the string views of Polars.
        parts = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
        return Texts.concat([Texts.of([]), *map(_decoded, parts)])
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp("us", column.type.tz and "UTC"), safe=False)
    if pa.types.is_integer(column.type):
        column = column.cast(pa.string())
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        return Texts.from_arrow(column)
    if pa.types.is_float32(column.type):  # as a float64, 0.1 would be 0.10000000149
        column = column.cast(pa.string()).cast(pa.float64())
    return _texts(list(map(text_of, column.to_pylist())))


def _decoded(column: pa.DictionaryArray) -> Texts:
    entries = Texts.concat([texts_of(column.dictionary), Texts.of([""])])
    indices = column.indices.cast(pa.int64()).fill_null(entries.size - 1)
    return entries.take(indices.to_numpy())


def keys_of(records: Sequence[Mapping[str, Any]], known: Sequence[str] = ()) -> list[str]:
    """The header of some records.

    Keys that differ only in case or spacing are one column, unless a single record has both.
    """
    header = dict.fromkeys(known)
    seen = set(map(column_key, header))
    for shape in dict.fromkeys(map(tuple, records)):
        names = [name for name in shape if isinstance(name, str)]
        has_clashing_keys = len(set(map(column_key, names))) < len(names)
        header.update(
            dict.fromkeys(n for n in names if has_clashing_keys or column_key(n) not in seen)
        )
        seen.update(map(column_key, names))
    return list(header)


def chunk_of(
    records: Sequence[Mapping[str, Any]],
    lines: Sequence[int],
    names: Sequence[str],
    reject: Reject,
    paths: Collection[str] = (),
) -> Chunk:
    """The named columns of some records. An absent key is an empty cell.

    Args:
        paths: The names that are paths, in any record that lacks them as keys.
    """
    spellings: dict[str, list[str]] = {}
    for key in sorted(key for key in set().union(*records) if isinstance(key, str)):
        spellings.setdefault(column_key(key), []).append(key)
    too_deep: set[int] = set()
    columns = []
    for name in names:
        if "." in name and name in paths and any(is_inside(name, key) for key in spellings):
            found = (value_at(record, name) for record in records)
            values = [None if value is ABSENT else value for value in found]
        else:
            values = _values(records, name, spellings.get(column_key(name), [name]))
        columns.append(_column(values, too_deep))
    chunk = Chunk(np.array(lines, np.int64), columns)
    for row in sorted(too_deep):
        reject(lines[row], TOO_DEEP)
    return chunk.take(np.delete(np.arange(chunk.size), list(too_deep))) if too_deep else chunk


def contents_of(
    records: Sequence[Mapping[str, Any]], lines: Sequence[int], reject: Reject
) -> Contents:
    """All values of some records. Keys that differ only in case come back as they were."""
    header = list(dict.fromkeys(key for record in records for key in record))
    rows, texts = chunk_of(
        records, range(len(records)), list(map(str, header)), lambda r, why: reject(lines[r], why)
    )
    kept = [records[row] for row in rows.tolist()]
    values = [[record.get(key, ABSENT) for record in kept] for key in header]
    return Contents(header, Chunk(np.array(lines, np.int64)[rows], texts), values)


def _values(records: Sequence[Mapping[str, Any]], name: str, spellings: list[str]) -> list[Any]:
    if len(spellings) == 1:
        return [record.get(spellings[0]) for record in records]
    keys = [name, *spellings]
    return [next((record[key] for key in keys if key in record), None) for record in records]


def _column(values: list[Any], too_deep: set[int]) -> Texts:
    for row, value in enumerate(values):
        if type(value) is not str:
            try:
                values[row] = "" if value is None else text_of(value, 1)
            except RecursionError:
                values[row] = ""
                too_deep.add(row)
    return _texts(values)


def _texts(strings: list[str]) -> Texts:
    """`Texts.of`, several times as fast for many strings, by encoding them all at once."""
    if len(strings) > 50:
        joined = np.frombuffer("\0".join(["", *strings, ""]).encode(errors="replace"), np.uint8)
        separators = np.flatnonzero(joined == 0)
        if len(separators) == len(strings) + 1:
            return Texts(separators - np.arange(len(separators)), joined[joined != 0])
    return Texts.of(strings)
