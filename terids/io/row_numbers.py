"""Numbers the rows of a stream that has no id column, and says so."""

import bisect
import warnings
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from terids.core.errors import InputWarning
from terids.core.ragged import Array, Texts
from terids.io.formats.column_names import words_of
from terids.io.formats.table import Table, ignore

_KEY_WORDS = {
    "id",
    "key",
    "uuid",
    "guid",
    "pk",
    "no",
    "nr",
    "num",
    "number",
    "ref",
    "code",
    "nummer",
    "numero",
    "número",
    "numéro",
}
_SHARED_WORDS = {"phone", "tel", "telephone", "mobile", "fax", "house", "street", "zip", "post"}
_MAX_SHOWN_COLUMNS = 4


class NumberedRowsWarning(InputWarning):
    """Says that row numbers serve as ids."""


class RowNumbers:
    """Counts the rows of one pass over a stream's tables. A bad row takes a number too.

    A table reports each bad row before it yields a later row, but may do so long before.
    """

    def __init__(self, first: int = 0) -> None:
        self._count = first
        self._bad_lines: list[int] = []  # sorted, and not yet counted

    def skip(self, line: int) -> None:
        """Count a row that the table has left out."""
        bisect.insort(self._bad_lines, line)

    def of(self, lines: Array) -> Texts:
        """The numbers of the next rows, which begin on these lines."""
        passed = bisect.bisect_left(self._bad_lines, lines[-1])
        bad_before = np.searchsorted(self._bad_lines[:passed], lines)
        numbers = self._count + np.arange(len(lines)) + bad_before
        self._count += len(lines) + passed
        del self._bad_lines[:passed]
        return as_ids(numbers)

    def end_table(self) -> None:
        self._count += len(self._bad_lines)
        self._bad_lines = []


def as_ids(numbers: Array) -> Texts:
    return Texts.from_arrow(pa.array(numbers).cast(pa.string()))


def warn_of_numbering(tables: Mapping[str, Table]) -> None:
    """Say that these streams are numbered. The columns are shown, so a wrong header is seen."""
    described = [f"{stream!r} ({_some_columns(table)})" for stream, table in tables.items()]
    message = f"there is no column 'id' in {' or '.join(described)}, so rows are numbered from 0."
    keys = {stream: key for stream, table in tables.items() if (key := _likely_key(table))}
    if keys:
        flags = " ".join(f"--id {f'{stream}={key}'!r}" for stream, key in keys.items())
        message += f" To use what looks like a key instead, give {flags}."
    warnings.warn(message, NumberedRowsWarning, stacklevel=2)


def _some_columns(table: Table) -> str:
    shown = ", ".join(repr(name[:40]) for name in table.header[:_MAX_SHOWN_COLUMNS])
    return shown + ", ..." * (len(table.header) > _MAX_SHOWN_COLUMNS)


def _likely_key(table: Table) -> str | None:
    """The first column that is named like a key, and whose first values are distinct."""
    named = [name for name in table.header if is_named_like_key(name)]
    if not named or table.content.is_pipe:
        return next(iter(named), None)
    for chunk in table.chunks(named, ignore):
        distinct = (set(column.to_list()) - {""} for column in chunk.columns)
        return next((n for n, d in zip(named, distinct, strict=True) if len(d) == chunk.size), None)
    return None


def is_named_like_key(name: str) -> bool:
    """Whether a column's name suggests that it identifies a row.

    >>> [is_named_like_key(name) for name in ("customer_no", "RecID", "Phone No", "paid")]
    [True, True, False, False]
    """
    words = words_of(name)
    return not _KEY_WORDS.isdisjoint(words[:1] + words[-1:]) and _SHARED_WORDS.isdisjoint(words)
