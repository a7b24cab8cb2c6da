"""Writes a whole table with its values as they came: as CSV, JSON Lines or Parquet."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from terids.core.errors import InputWarning
from terids.core.ragged import Array, Texts
from terids.io.event_writers import escape_formula
from terids.io.formats.cell_text import ABSENT
from terids.io.formats.table import distinct_names
from terids.io.typed_columns import Column, as_json, as_text, plain

#: A text that a spreadsheet would run: one after =, or after a sign a function, a link to a
#: program or a reference to another sheet. "-5", "+44 (0)20 7946 0000" and "@ann" run nothing.
_RUNS = re.compile(r"\s*(?:[=＝].|[-+@＋－＠].*?(?:[^\W\d]\d{0,3}\(|\||![$A-Za-z]{1,5}\d))", re.S)
_IS_ALPHANUMERIC = np.array([bytes([byte]).isalnum() for byte in range(256)])
_ROWS_AT_A_TIME = 1 << 14


def write_csv(file: BinaryIO, columns: Sequence[Column]) -> None:
    escaped: list[str] = []
    cells = [_quoted(_harmless(_texts(column), escaped)) for column in columns]
    if escaped:
        message = (
            f"a spreadsheet would run {len(escaped):,} of the cells, such as {escaped[0][:40]!r}, "
            "so the CSV file has an apostrophe before them. Other formats keep them as they are."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    comma, line_end, nothing = Texts.of([",", "\r\n", ""]).to_arrow()
    for begin in range(0, len(cells[0]), _ROWS_AT_A_TIME):
        rows = pc.binary_join_element_wise(*(c.slice(begin, _ROWS_AT_A_TIME) for c in cells), comma)
        file.write(Texts.from_arrow(pc.binary_join_element_wise(rows, nothing, line_end)).data.data)


def _texts(column: Column) -> Texts:
    """A column's name, and then its values."""
    name, values = Texts.of([str(column.name)]), column.values
    if not isinstance(values, list) and (
        values.type == pa.string() or pa.types.is_integer(values.type)
    ):
        return Texts.concat([name, Texts.from_arrow(values.cast(pa.string()))])
    return Texts.concat([name, Texts.of(map(as_text, column.to_list()))])


def _harmless(texts: Texts, escaped: list[str]) -> Texts:
    """Escape the texts that a spreadsheet would run, and add them to ``escaped``."""
    rows = np.flatnonzero(np.diff(texts.starts))
    rows = rows[~_IS_ALPHANUMERIC[texts.data[texts.starts[rows]]]]
    suspects = texts.take(rows).to_list()
    runs = [k for k, text in enumerate(suspects) if _RUNS.match(text)]
    escaped += (suspects[k] for k in runs)
    return texts.replaced(rows[runs], Texts.of(escape_formula(suspects[k]) for k in runs))


def _quoted(texts: Texts) -> pa.Array:
    rows = _holding(texts, b'",\r\n')
    doubled = (text.replace('"', '""') for text in texts.take(rows).to_list())
    return texts.replaced(rows, Texts.of(f'"{text}"' for text in doubled)).to_arrow()


def _holding(texts: Texts, characters: bytes) -> Array:
    """The rows that hold one of some ASCII characters."""
    is_wanted = np.zeros(256, bool)
    is_wanted[list(characters)] = True
    rows = texts.starts.searchsorted(np.flatnonzero(is_wanted[texts.data]), "right") - 1
    return rows[np.diff(rows, prepend=-1) > 0]


def write_json_lines(file: BinaryIO, columns: Sequence[Column]) -> None:
    names = distinct_names([column.name for column in columns])
    for values in zip(*(column.to_list() for column in columns), strict=True):
        record = {n: plain(v) for n, v in zip(names, values, strict=True) if v is not ABSENT}
        file.write(as_json(record) + b"\n")


def write_parquet(file: BinaryIO, columns: Sequence[Column]) -> None:
    import pyarrow.parquet

    names = distinct_names([column.name for column in columns])
    pyarrow.parquet.write_table(pa.table([c.to_arrow() for c in columns], names), file)


TABLE_WRITERS: dict[str, Callable[[BinaryIO, Sequence[Column]], None]] = {
    ".csv": write_csv,
    ".jsonl": write_json_lines,
    ".ndjson": write_json_lines,
    ".parquet": write_parquet,
}
