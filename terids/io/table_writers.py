"""Writes a whole table with its values as they came: as CSV, JSON Lines or Parquet."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import BinaryIO

import pyarrow as pa

from terids.core.errors import InputWarning
from terids.io.formats.cell_text import ABSENT
from terids.io.formats.table import distinct_names
from terids.io.typed_columns import Column, as_json, as_text, plain
from terids.io.writers import escape_formula

#: A text that a spreadsheet would run: one after =, or after a sign a function, a link to a
#: program or a reference to another sheet. "-5", "+44 (0)20 7946 0000" and "@ann" run nothing.
_RUNS = re.compile(r"\s*(?:[=＝].|[-+@＋－＠].*?(?:[^\W\d]\d{0,3}\(|\||![$A-Za-z]{1,5}\d))", re.S)


def write_csv(file: BinaryIO, columns: Sequence[Column]) -> None:
    texts = [[str(column.name), *map(as_text, column.to_list())] for column in columns]
    escaped = []
    for cells in texts:
        for row in (row for row, cell in enumerate(cells) if _RUNS.match(cell)):
            escaped.append(cells[row])
            cells[row] = escape_formula(cells[row])
    if escaped:
        message = (
            f"a spreadsheet would run {len(escaped):,} of the cells, such as {escaped[0][:40]!r}, "
            "so the CSV file has an apostrophe before them. Other formats keep them as they are."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    text = io.TextIOWrapper(file, "utf-8", "replace", newline="")
    csv.writer(text).writerows(zip(*texts, strict=True))
    text.detach()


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
