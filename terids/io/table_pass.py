"""Reads the rows of one table, and reports those that are bad, late or repeat an id."""

import functools
import warnings
from collections.abc import Iterator

import numpy as np

from terids.core.batch import Rows
from terids.core.errors import InputError, InputWarning
from terids.core.ragged import Array
from terids.core.ticks import LatestTime
from terids.io.blank_records import BlankRecords
from terids.io.columns import ColumnMapping
from terids.io.deletes import DeleteTimes, is_about_marks
from terids.io.formats.table import Chunk, Table, ignore, in_even_chunks
from terids.io.read_options import ReadOptions
from terids.io.rejects import Rejects
from terids.io.repeated_ids import RepeatedIds
from terids.io.row_numbers import RowNumbers
from terids.text.times import AMBIGUOUS_TIME_HINT, TimeParser


class TablePass:
    """One pass over one table. A repeated pass has no ``rejects``, and reports nothing."""

    def __init__(
        self,
        table: Table,
        mapping: ColumnMapping,
        options: ReadOptions,
        rejects: Rejects | None,
        numbers: RowNumbers | None,
        blanks: BlankRecords | None,
    ) -> None:
        self._blanks = blanks
        self._table = table
        self._mapping = mapping
        self._numbers = numbers
        self._report = rejects and rejects.of_file(table.place)
        self._first_reject: str | None = None
        self._time_parser = TimeParser(options.time_format, self._all_times)

    def read_bounded(self, may_repeat: bool) -> Iterator[Rows]:
        may_repeat |= self._mapping.marker is not None or not self._mapping.has_id
        repeats, count = RepeatedIds(), 0
        for rows, _ in self._valid_rows():
            count += rows.size
            if self._report and not may_repeat:
                repeats.add(rows.ids)
            yield rows
        place = self._table.place
        if self._first_reject and not count:
            raise InputError(f"{place} has no row that can be read. {self._first_reject}.")
        if self._report and not count:
            warnings.warn(f"{place} has no records.", InputWarning, stacklevel=2)
        if (repeated := repeats.first()) is not None:
            message = (
                f"{place} repeats ids, first {repeated[:100]!r}. Each row is a record of its own; "
                "if another column is the id, name it with --id. Under `terids run --upsert`, a "
                "later row replaces an earlier one."
            )
            warnings.warn(message, InputWarning, stacklevel=2)

    def read_live(self, delete_times: DeleteTimes) -> Iterator[Rows]:
        """Yield rows as they arrive. Live input cannot be sorted, so late rows are rejected."""
        latest = LatestTime()
        for rows, lines in self._valid_rows():
            rows = delete_times.filled(rows)
            if rows.times is not None and rows.deletes is not None:  # a change is never late
                rows = rows._replace(times=latest.reached(rows.times))
            elif rows.times is not None and self._mapping.needs_times:
                is_late = rows.times < latest.reached(rows.times)
                for line in lines[is_late].tolist():
                    self._reject(line, "its time is before an earlier row's; only files are sorted")
                rows = rows.take(np.flatnonzero(~is_late))
            if rows.size:
                yield rows

    def _valid_rows(self) -> Iterator[tuple[Rows, Array]]:
        chunks = map(self._watched, self._chunks())
        for chunk in chunks if self._table.content.is_pipe else in_even_chunks(chunks):
            ids = self._numbers.of(chunk.lines) if self._numbers else None
            rows, lines = self._mapping.check(chunk, self._reject, self._time_parser, ids)
            if rows.size:
                yield rows, lines
        if self._numbers:
            self._numbers.end_table()

    def _watched(self, chunk: Chunk) -> Chunk:
        if self._blanks:
            keys_of = functools.partial(self._table.keys_at, chunk=chunk)
            self._blanks.add(self._mapping, chunk, keys_of)
        return chunk

    def _chunks(self) -> Iterator[Chunk]:
        columns = self._mapping.columns
        if self._mapping.has_id or not self._table.open_ended:
            yield from self._table.chunks(columns, self._reject_unread)
            return
        for lines, (ids, *others) in self._table.chunks(["id", *columns], self._reject_unread):
            if len(ids.data):
                raise InputError(
                    f"{self._table.place}, line {lines[np.diff(ids.starts).nonzero()[0][0]]} has "
                    "an id, but the first records had none and were numbered. With --id id, "
                    "records without an id are left out."
                )
            yield Chunk(lines, others)

    def _reject_unread(self, line: int, reason: str) -> None:
        """Reject a row that the table leaves out of its chunks."""
        if self._numbers:
            self._numbers.skip(line)
        self._reject(line, reason)

    def _reject(self, line: int, reason: str) -> None:
        if AMBIGUOUS_TIME_HINT in reason:  # rejecting these would drop 12 days of every month
            raise InputError(f"{self._table.place}, line {line}: {reason}.")
        # A file can be corrected and run again, so stop. Live input only loses the row.
        if is_about_marks(reason) and not self._blanks:
            raise InputError(f"{self._table.place}, line {line}: {reason}.")
        self._first_reject = self._first_reject or f"Line {line}: {reason}"
        if self._report:
            self._report(line, reason)

    def _all_times(self) -> Iterator[str]:
        if self._mapping.time is not None and not self._table.content.is_pipe:
            for chunk in self._table.chunks([self._mapping.columns[self._mapping.time]], ignore):
                yield from chunk.columns[0].to_list()
