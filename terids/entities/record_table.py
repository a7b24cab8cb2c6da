"""The ledger's records, as rows in order of arrival, and when each leaves the window."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import MIN_TIME, Cells, Included, Keys, Removals, cells_in
from terids.core.growing_array import GrowingArray, GrowingColumns
from terids.core.jit import kernel
from terids.core.ragged import Array, Texts
from terids.core.tick_lookup import rows_of
from terids.core.windows import Windows
from terids.matching.decisions import UNNAMED, Decisions


class LeavingRecords(NamedTuple):
    """Records that leave the window, in order. Each leaves just before row ``moment`` arrives."""

    row: Array  # int64
    moment: Array  # int64

    @staticmethod
    def none() -> "LeavingRecords":
        return LeavingRecords(np.empty(0, np.int64), np.empty(0, np.int64))


class RecordTableState(NamedTuple):
    keys: Keys
    texts: Texts  # each cell as written; empty without entities
    window_start: Array  # for each stream, the least window position that is still in the window
    cursors: Array  # for each stream, the row before which all its records have left
    cells: Cells  # the attributes that must agree; none without entities
    included: Included | None = None

    @staticmethod
    def empty(stream_count: int, cell_width: int, included_width: int = 0) -> "RecordTableState":
        cursors = np.zeros(stream_count, np.int64)
        return RecordTableState(
            Keys.empty(),
            Texts.of([]),
            np.full(stream_count, MIN_TIME),
            cursors,
            Cells.blank(0, cell_width),
            Included.empty(included_width) if included_width else None,
        )


class RecordTable:
    """Every record in the window, and those that have left since the last compaction."""

    def __init__(
        self,
        windows: Windows,
        text_width: int,
        state: RecordTableState,
        decisions: Decisions | None,
    ) -> None:
        self._windows, self.text_width = windows, text_width
        self._keys, self._texts = GrowingColumns(state.keys), GrowingColumns(state.texts)
        self._window_start, self._cursors = state.window_start, state.cursors
        self._cells = GrowingColumns(state.cells)
        self._included = None if state.included is None else GrowingColumns(state.included)
        self._is_removed = GrowingArray(np.empty(0, bool))
        self.decisions = decisions
        self._numbers, self._components = (GrowingArray(np.empty(0, np.int64)) for _ in range(2))
        self._look_up(state.keys)

    @property
    def keys(self) -> Keys:
        return self._keys.data

    @property
    def texts(self) -> Texts:
        return self._texts.data

    @property
    def cells(self) -> Cells:
        return self._cells.data

    @property
    def included(self) -> Included | None:
        return None if self._included is None else self._included.data

    @property
    def components(self) -> Array:
        """Each row's component, as in `Decisions`."""
        return self._components.pad(self.keys.size, UNNAMED)

    def are_yes(self, ends: Array) -> Array:
        """For each pair of rows, whether it has a yes."""
        if self.decisions is None:
            return np.zeros(len(ends), bool)
        return self.decisions.are_yes(self._numbers.data[ends])

    def append(
        self, keys: Keys, texts: Texts | None, cells: Cells | None, included: Included | None = None
    ) -> LeavingRecords:
        """Add a batch of whole ticks, and return the records that leave the window during it."""
        first = self.keys.size
        self._keys.append(keys)
        self._look_up(keys)
        if self.text_width and keys.size:
            assert texts is not None, "entities need each cell as it was written"
            self._texts.append(texts)
        if self.cells.width and keys.size:
            assert cells is not None, "entities need the cells that must agree"
            self._cells.append(cells)
        if self._included and keys.size:
            assert included is not None, "events need the included columns"
            self._included.append(included)
        if self._windows.are_unbounded or not keys.size:
            return LeavingRecords.none()
        starts = self._windows.starts(keys, self._window_start)
        self._window_start = starts[-1].copy()
        rows, arrivals = _leaving(self.keys, self._windows.are_by_time, starts, self._cursors)
        return LeavingRecords(rows, first + arrivals)

    def remove(self, removals: Removals) -> Array:
        """Take records out of the window. Returns their rows, or -1 for those long gone."""
        rows = rows_of(self.keys, removals)
        self._is_removed.pad(self.keys.size, False)[rows[rows >= 0]] = True
        return rows

    def rows(self, keys: Keys) -> Array:
        """The row of each of these records, which must be in the table."""
        return rows_of(self.keys, keys)

    def live(self) -> Array:
        """Which rows are in the window."""
        is_removed = self._is_removed.pad(self.keys.size, False)
        return self._windows.hold(self.keys, self._window_start) & ~is_removed

    def state(self, rows: Array) -> RecordTableState:
        """The state of the table, compacted to ``rows``."""
        texts = self.texts.take(cells_in(rows, self.text_width))
        cursors = np.searchsorted(rows, self._cursors)
        cells, included = self.cells.take(rows), self.included and self.included.take(rows)
        return RecordTableState(
            self.keys.take(rows), texts, self._window_start, cursors, cells, included
        )

    def _look_up(self, keys: Keys) -> None:
        if self.decisions is not None:
            self._numbers.append(numbers := self.decisions.numbers(keys))
            self._components.append(self.decisions.components[numbers])


@kernel
def _leaving(
    keys: Keys, are_by_time: Array, window_start: Array, cursors: Array
) -> tuple[Array, Array]:
    """Advance each stream's cursor past its records that leave the window.

    ``window_start`` has the start of every stream's window for each record of the batch. Returns
    the rows that leave and, for each, the index in the batch of the record that it leaves before.
    """
    stream = keys.stream
    rows = np.empty(len(stream), np.int64)
    arrivals = np.empty(len(stream), np.int64)
    count = 0
    for arrival in range(len(window_start)):
        for s in range(len(cursors)):
            row, position = cursors[s], keys.time if are_by_time[s] else keys.seq
            while row < len(stream) and (
                stream[row] != s or position[row] < window_start[arrival, s]
            ):
                if stream[row] == s:
                    rows[count], arrivals[count] = row, arrival
                    count += 1
                row += 1
            cursors[s] = row
    return rows[:count], arrivals[:count]
