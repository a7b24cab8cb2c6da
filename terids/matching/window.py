"""The records that a shard holds, in arrays that grow at the end and drop expired rows in bulk."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells, Keys, Removals
from terids.core.errors import InputError
from terids.core.growing_array import GrowingArray, GrowingColumns
from terids.core.ragged import Array
from terids.core.tick_lookup import rows_of
from terids.core.windows import Windows
from terids.matching.search_input import PROBE, ROW, SummarisedRecords, WindowBounds
from terids.similarity.summary import Summary

#: Offsets are 32 bits, and the postings take up to eight slots for each token.
MAX_TOKENS = 250_000_000

_MIN_EXPIRED_TO_COMPACT = 2048
_NEARLY_FULL = 0.9  # of MAX_TOKENS
_MOVED_AT_A_TIME = 4096
_WASTE_PER_ROW = 64  # about as many candidates are found in the time that one row is moved
_KEPT = np.iinfo(np.int64).max


class Segment(NamedTuple):
    """Records in tick order, ready to compare. A window is a sequence of segments."""

    keys: Keys
    cells: Cells
    summary: Summary
    key_hashes: Array | None = None

    @staticmethod
    def concat(parts: Sequence["Segment"]) -> "Segment":
        if len(parts) == 1:
            return parts[0]
        keys, cells, summaries, key_hashes = zip(*parts, strict=True)
        summary = Summary(*map(np.concatenate, zip(*summaries, strict=True)))
        joined = None if key_hashes[0] is None else np.concatenate(key_hashes)
        return Segment(Keys.concat(keys), Cells.concat(cells), summary, joined)

    @property
    def size(self) -> int:
        return self.keys.size

    @property
    def records(self) -> SummarisedRecords:
        records = SummarisedRecords(self.keys.stream, self.cells, self.summary)
        return records if self.key_hashes is None else records._replace(key_hashes=self.key_hashes)

    def take(self, rows: Array) -> "Segment":
        keys, cells, summary, key_hashes = self
        key_hashes = None if key_hashes is None else key_hashes[rows]
        return Segment(keys.take(rows), cells.take(rows), summary.take(rows), key_hashes)


class Window:
    """The sliding windows of all streams (Definition 2), as one table in order of arrival.

    An expired record stays in the table, outside every `WindowBounds`, until `compact` drops it.
    So does a removed one, but within the bounds: `without_removed` takes it out of the candidates.
    """

    def __init__(self, windows: Windows) -> None:
        self._windows, stream_count = windows, len(windows.spans)
        self.size = 0
        self._table: GrowingColumns[Segment] | None = None
        self._rows = [GrowingArray(np.empty(0, np.int64)) for _ in range(stream_count)]
        self._positions = [GrowingArray(np.empty(0, np.int64)) for _ in range(stream_count)]
        self._removed_from = GrowingArray(np.empty(0, np.int64))  # by row: a count of probes
        self._removed = self._wasted = 0  # rows, and the candidates that they gave

    @property
    def table(self) -> Segment:
        """Every row, expired or not."""
        assert self._table is not None, "nothing has been appended"
        return self._table.data

    def append(self, segment: Segment) -> None:
        if self._table is None:
            self._table = GrowingColumns(segment.take(np.empty(0, np.int64)))
        if len(self.table.cells.values.tokens) + len(segment.cells.values.tokens) > MAX_TOKENS:
            raise InputError(
                f"the window holds over {MAX_TOKENS:,} tokens, the limit for one shard. "
                "Use a smaller --window or a higher --parallelism."
            )
        self._table.append(segment)
        positions = self._windows.positions(segment.keys)
        for stream in range(len(self._rows)):
            rows = np.flatnonzero(segment.keys.stream == stream)
            self._rows[stream].append(rows + self.size)
            self._positions[stream].append(positions[rows])
        self.size += segment.size

    def remove(self, removals: Removals, first_probes: Array) -> Array:
        """Hide those of these records that are here, each from a probe on. Returns a mask of them.

        Probes are counted over the life of the window.
        """
        rows = rows_of(Keys.empty() if self._table is None else self.table.keys, removals)
        is_here = rows >= 0
        self._removed_from.pad(self.size, _KEPT)[rows[is_here]] = first_probes[is_here]
        self._removed += int(is_here.sum())
        return is_here

    def without_removed(self, pairs: Array, first_probe: int) -> Array:
        """The pairs whose row had not been removed when their probe came."""
        if not self._removed:
            return pairs
        removed_from = self._removed_from.pad(self.size, _KEPT)[pairs[:, ROW]]
        kept = pairs[removed_from - first_probe > pairs[:, PROBE]]
        self._wasted += len(pairs) - len(kept)
        return kept

    def bounds(
        self, streams: Array, window_starts: Array, stored: Array, compared: Array
    ) -> WindowBounds:
        """The bounds of each probe. The probes in the mask ``stored`` must have been appended."""
        limits = np.concatenate([[0], np.cumsum(stored)])
        limits += self.size - limits[-1]
        first_rows = np.empty_like(window_starts)
        pair_count = 0
        for stream, column in enumerate(self._rows):
            rows = column.data
            first = np.searchsorted(self._positions[stream].data, window_starts[:, stream])
            first_rows[:, stream] = self.size
            if len(rows):
                np.copyto(
                    first_rows[:, stream], rows.take(first, mode="clip"), where=first < len(rows)
                )
            counts = np.searchsorted(rows, limits[:-1]) - first
            pair_count += int(counts.sum(where=(counts > 0) & compared[streams, stream]))
        return WindowBounds(first_rows, limits, compared, pair_count)

    def live_count(self, window_start: Array) -> int:
        """The rows in the window, less any that were removed and have then expired too."""
        return max(0, sum(map(len, self._unexpired_rows(window_start))) - self._removed)

    def live(self, window_start: Array) -> Segment:
        """The records that have neither expired nor been removed."""
        rows = self.live_rows(window_start)
        return self.table if len(rows) == self.size else self.table.take(rows)

    def live_rows(self, window_start: Array) -> Array:
        rows = np.sort(np.concatenate(self._unexpired_rows(window_start)))
        if self._removed:
            return rows[self._removed_from.pad(self.size, _KEPT)[rows] == _KEPT]
        return rows

    def compact(self, window_start: Array) -> bool:
        """Drop expired and removed records once they are a fifth of the table, nearly fill it, or
        cost more as candidates than dropping them does. Returns whether rows moved."""
        if self._table is None:
            return False
        gone = self.size - self.live_count(window_start)
        is_full = len(self.table.cells.values.tokens) > _NEARLY_FULL * MAX_TOKENS
        is_due = gone >= max(0 if is_full else (self.size - gone) // 4, _MIN_EXPIRED_TO_COMPACT)
        if not (is_due or self._wasted > _WASTE_PER_ROW * self.size):
            return False
        table, rows = self.table, self.live_rows(window_start)
        self.size = self._removed = self._wasted = 0
        self._table.clear()
        for column in [*self._rows, *self._positions, self._removed_from]:
            column.clear()
        # Rows only move towards the front, so they can be copied in place, a chunk at a time.
        for begin in range(0, len(rows), _MOVED_AT_A_TIME):
            self.append(table.take(rows[begin : begin + _MOVED_AT_A_TIME]))
        return True

    def _unexpired_rows(self, window_start: Array) -> list[Array]:
        return [
            rows.data[np.searchsorted(positions.data, least) :]
            for rows, positions, least in zip(
                self._rows, self._positions, window_start, strict=True
            )
        ]
