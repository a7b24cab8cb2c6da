"""Detects the delimiter of a delimited file."""

import csv
from collections.abc import Sequence
from typing import NamedTuple

from terids.core.errors import InputError
from terids.io.formats.header import (
    DECLARATION,
    filled_width,
    find_header,
    is_comment,
    names_column,
)
from terids.io.limits import MAX_COLUMNS, MAX_ROW_BYTES

_DELIMITERS = "\t,;|"

csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_ROW_BYTES))


class Dialect(NamedTuple):
    """How the cells of a line are separated."""

    delimiter: str
    spaced: bool = False  # a space follows the delimiter, even before a quote

    def split(self, line: str, strict: bool = False) -> tuple[list[str], bool]:
        """A line's cells, and whether the line ends inside a quoted cell."""
        if '"' not in line:
            return line.split(self.delimiter, MAX_COLUMNS), False
        reader = csv.reader(
            [line + "\n", '"'],
            delimiter=self.delimiter,
            skipinitialspace=self.spaced,
            strict=strict,
        )
        cells = next(reader)
        if len(cells) > MAX_COLUMNS:  # too many for any header: join the excess to save work later
            cells[MAX_COLUMNS:] = [self.delimiter.join(cells[MAX_COLUMNS:])]
        return cells, reader.line_num > 1


def check_delimiter(given: str) -> str:
    """Validate a delimiter option, and return the character that it names."""
    delimiter = "\t" if given.lower() in ("tab", "\\t") else given.strip(" ") or given
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise InputError(f"delimiter must be one character such as ';', or 'tab', not {given!r}.")
    return delimiter


def sniff(lines: Sequence[str], key: str | None, delimiter: str | None = None) -> Dialect:
    """The dialect of a file with these first lines, whose header should hold the column ``key``."""
    if delimiter:
        delimiter = check_delimiter(delimiter)
    elif lines and (declared := DECLARATION.fullmatch(lines[0])):
        delimiter = declared[1] if declared[1] in _DELIMITERS + ": ~^" else None
    delimiter = delimiter or max(_DELIMITERS, key=lambda d: _fit(Dialect(d, True), lines, key))
    body = [line for line in lines if delimiter in line and not is_comment(line)]
    split = Dialect(delimiter, spaced=True).split
    spaced = sum(line.count(delimiter + " ") >= len(split(line)[0]) - 1 for line in body)
    return Dialect(delimiter, delimiter != " " and 2 * spaced >= len(body) > 0)


def _fit(dialect: Dialect, lines: Sequence[str], key: str | None) -> tuple[bool, int, int]:
    """A sort key for how well a dialect fits the lines.

    In order: whether the header has ``key``, how many rows have the header's width, and that width.
    """
    if not any(dialect.delimiter in line for line in lines):
        return False, 0, 0
    rows = [dialect.split(line)[0] for line in lines]
    header = find_header(rows, key)
    if header is None or len(rows[header]) < 2:
        return False, 0, 0
    width = len(rows[header])
    agreeing = sum(len(row) == width or filled_width(row) == width for row in rows[header:])
    return names_column(rows[header], key), agreeing, width
