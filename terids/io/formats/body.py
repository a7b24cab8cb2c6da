"""Tells the records below a header from a second table's header and rows, and from totals."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import TypeVar

from terids.core.errors import InputWarning
from terids.io.formats.column_names import has_form, is_common_name
from terids.io.formats.header import filled_width
from terids.io.formats.table import Reject, column_key

_TOTALS = frozenset(
    {"total", "totals", "subtotal", "grandtotal", "sum", "summe", "gesamt", "totaal", "totale"}
)
_MAX_NAME_LENGTH = 255
_VALUE = re.compile(r"^\W*\d|@")
_WORD = re.compile(r"[^\W\d]{4}")

_Cell = TypeVar("_Cell")


class Layout:
    """What a table's header and first rows show of it. Each of its warnings is given once.

    Attributes:
        names: The key of each name, and how often it has come by then.
        formed: The columns of numbers, dates and the like, in which a name stands out.
        key: The position of the id column, or -1.
        words: The texts that can mark a row as no record.
    """

    def __init__(
        self, place: str, header: Sequence[str], below: Sequence[Sequence[str]], key: str | None
    ) -> None:
        self.place = place
        self.names = _names(header)
        self.key = next(
            (at for at, (n, _) in enumerate(self.names) if key and n == column_key(key)), -1
        )
        self.formed = [at for at in range(len(self.names)) if _is_formed(below, at)]
        self.words = {*header, *_TOTALS}
        self._warned: set[str] = set()

    def warn(self, line: int, message: str) -> None:
        """Warn about a suspicious row that is kept."""
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(f"{self.place}, line {line} {message}", InputWarning, stacklevel=2)


class Body:
    """Follows one pass over the rows below the header.

    A later header that has only the first one's names, in any order, gives the order of the rows
    below it. The rows below one with other names are bad rows, up to the next known header.

    Attributes:
        width: How many columns the latest header has.
        next_line: Where the next row begins, unless a blank line or a title sets it off.
    """

    def __init__(self, layout: Layout, first_line: int) -> None:
        self._layout = layout
        self._known = {name for name, _ in layout.names} - {""}
        self._order: list[int | None] | None = None  # of the first header's columns in the latest
        self._other_table: int | None = None  # the line of its header
        self.width = len(layout.names)
        self.next_line = first_line

    @property
    def is_in_first_order(self) -> bool:
        return self._order is None and self._other_table is None

    def is_record(self, line: int, end: int, cells: Sequence[str], reject: Reject) -> bool:
        """Take the next row that is not blank, which ends before line ``end``."""
        filled = [text for cell in cells if (text := cell.strip())]
        is_set_off, self.next_line = line != self.next_line, end if len(filled) > 1 else 0
        if self._is_known_header(line, cells, filled):
            return False
        if len(filled) > 1 and not any(map(_VALUE.search, filled)):
            self._check_for_other_header(line, cells, filled, is_set_off)
        if self._other_table:
            reject(
                line,
                f"it is part of a second table with other columns, from line {self._other_table}. "
                "Save that table as a file of its own",
            )
            return False
        if (
            filled
            and _key(filled[0]).rstrip(":") in _TOTALS
            and not _WORD.search(" ".join(filled[1:]))
        ):
            self._layout.warn(line, "looks like a total, but is read as a record. Remove it if so.")
        return True

    def arranged(self, cells: Sequence[_Cell], blank: _Cell) -> Sequence[_Cell]:
        """A record's cells, in the order of the first header."""
        if self._order is None:
            return cells
        return [blank if at is None or at >= len(cells) else cells[at] for at in self._order]

    def _is_known_header(self, line: int, cells: Sequence[str], filled: Sequence[str]) -> bool:
        if not all(_key(text) in self._known for text in filled):
            return False
        names, first = _names(cells), self._layout.names
        if names == first:
            self._order = None
        elif len(filled) > 1 and set(names) <= set(first):
            positions = {name: at for at, name in enumerate(names)}
            self._order = [positions.get(name) for name in first]
            self._layout.warn(line, "is a second header. The rows below it are read by its names.")
        else:
            return False
        self._other_table, self.width = None, len(names)
        return True

    def _check_for_other_header(
        self, line: int, cells: Sequence[str], filled: Sequence[str], is_set_off: bool
    ) -> None:
        """Look at a row of words only. It takes more to leave rows out than to warn of them."""
        layout = self._layout
        shared = sum(_key(text) in self._known for text in filled)
        in_place = [
            at
            for at, (cell, (name, _)) in enumerate(zip(cells, layout.names, strict=False))
            if name and _key(cell) == name
        ]
        formed = [cells[at].strip() for at in layout.formed if at < len(cells)]
        stands_out = bool(formed) and all(text and not has_form(text) for text in formed)
        if not (shared > 1 or is_set_off or stands_out):
            return
        named = sum(_key(text) in self._known or is_common_name(text) for text in filled)
        is_named = named > 1 and 2 * named >= len(filled)
        is_sure = (is_named and (named == len(filled) or stands_out)) or (
            stands_out and layout.key in in_place
        )
        # If most names stand where they stood, the rows below are read well enough as they are.
        if is_sure and 2 * len(in_place) <= len(filled):
            self._other_table = line
        elif not self._other_table and (is_named or (stands_out and is_set_off)):
            layout.warn(line, "looks like the header of a second table, but is read as a record.")


def _key(cell: str) -> str:
    return column_key(cell) if len(cell) <= _MAX_NAME_LENGTH else cell


def _names(header: Sequence[str]) -> list[tuple[str, int]]:
    """Each name of a header, with how often it has come by then."""
    seen, names = Counter[str](), []
    for name in map(_key, header[: filled_width(header)]):
        seen[name] += 1
        names.append((name, seen[name]))
    return names


def _is_formed(rows: Sequence[Sequence[str]], at: int) -> bool:
    """Whether most of a column's first values have a form. A second table may follow soon."""
    values = [row[at] for row in rows[:10] if at < len(row) and row[at].strip()]
    return all(map(has_form, values[:2])) and 2 * sum(map(has_form, values)) >= len(values) > 0
