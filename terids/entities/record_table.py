"""The ledger's records, as rows in order of arrival, and when each leaves the window."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells, Keys, Values, cells_in
from terids.core.growing_array import GrowingArray, GrowingColumns
from terids.core.jit import kernel
from terids.core.ragged import Array, Texts
from terids.core.settings import WindowSpan
from terids.core.ticks import first_window_start, window_positions, window_starts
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

    @staticmethod
    def empty(stream_count: int, cell_width: int) -> "RecordTableState":
        cursors = np.zeros(stream_count, np.int64)
        return RecordTableState(
            Keys.empty(),
            Texts.of([]),
            first_window_start(stream_count),
            cursors,
            no_cells(cell_width),
        )


def no_cells(width: int) -> Cells:
    starts = np.zeros(1, np.int32)
    values = Values(starts, np.empty(0, np.uint64), np.empty(0, np.uint8), np.empty(0, np.int32))
    return Cells(width, starts, values, np.empty(0))


class RecordTable:
    """Every record in the window, and those that have left since the last compaction."""

    def __init__(
        self,
        span: WindowSpan,
        text_width: int,
        state: RecordTableState,
        decisions: Decisions | None,
    ) -> None:
        self._span, self._text_width = span, text_width
        self._keys, self._texts = GrowingColumns(state.keys), GrowingColumns(state.texts)
        self._window_start, self._cursors = state.window_start, state.cursors
        self._cells = GrowingColumns(state.cells)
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
    def components(self) -> Array:
        """Each row's component, as in `Decisions`."""
        return self._components.pad(self.keys.size, UNNAMED)

    def are_yes(self, ends: Array) -> Array:
        """For each pair of rows, whether it has a yes."""
        if self.decisions is None:
            return np.zeros(len(ends), bool)
        return self.decisions.are_yes(self._numbers.data[ends])

    def append(self, keys: Keys, texts: Texts | None, cells: Cells | None) -> LeavingRecords:
        """Add a batch of whole ticks, and return the records that leave the window during it."""
        first = self.keys.size
        self._keys.append(keys)
        self._look_up(keys)
        if self._text_width and keys.size:
            assert texts is not None, "entities need each cell as it was written"
            self._texts.append(texts)
        if self.cells.width and keys.size:
            assert cells is not None, "entities need the cells that must agree"
            self._cells.append(cells)
        if self._span.kind == "all" or not keys.size:
            return LeavingRecords.none()
        starts = window_starts(keys, self._span, self._window_start)
        self._window_start = starts[-1].copy()
        stream, position = self.keys.stream, window_positions(self.keys, self._span)
        rows, arrivals = _leaving(stream, position, starts, self._cursors)
        return LeavingRecords(rows, first + arrivals)

    def rows(self, keys: Keys) -> Array:
        """The row of each of these records, which must be in the table."""
        ours = self.keys
        return _locate((ours.time, ours.rank, ours.stream), (keys.time, keys.rank, keys.stream))

    def live(self) -> Array:
        """Which rows are in the window."""
        return window_positions(self.keys, self._span) >= self._window_start[self.keys.stream]

    def state(self, rows: Array) -> RecordTableState:
        """The state of the table, compacted to ``rows``."""
        texts = self.texts.take(cells_in(rows, self._text_width))
        cursors = np.searchsorted(rows, self._cursors)
        return RecordTableState(
            self.keys.take(rows), texts, self._window_start, cursors, self.cells.take(rows)
        )

    def _look_up(self, keys: Keys) -> None:
        if self.decisions is not None:
            self._numbers.append(numbers := self.decisions.numbers(keys))
            self._components.append(self.decisions.components[numbers])


@kernel
def _leaving(
    stream: Array, position: Array, window_start: Array, cursors: Array
) -> tuple[Array, Array]:
    """Advance each stream's cursor past its records that leave the window.

    ``window_start`` has the start of every stream's window for each record of the batch. Returns
    the rows that leave and, for each, the index in the batch of the record that it leaves before.
    """
    rows = np.empty(len(stream), np.int64)
    arrivals = np.empty(len(stream), np.int64)
    count = 0
    for arrival in range(len(window_start)):
        for s in range(len(cursors)):
            row = cursors[s]
            while row < len(stream) and (
                stream[row] != s or position[row] < window_start[arrival, s]
            ):
                if stream[row] == s:
                    rows[count], arrivals[count] = row, arrival
                    count += 1
                row += 1
            cursors[s] = row
    return rows[:count], arrivals[:count]


@kernel
def _locate(known: tuple[Array, Array, Array], wanted: tuple[Array, Array, Array]) -> Array:
    """Binary search for each wanted (time, rank, stream) among the sorted, known ones."""
    rows = np.empty(len(wanted[0]), np.int64)
    for k in range(len(rows)):
        key = wanted[0][k], wanted[1][k], wanted[2][k]
        low, high = 0, len(known[0])
        while low < high:
            middle = (low + high) // 2
            if (known[0][middle], known[1][middle], known[2][middle]) < key:
                low = middle + 1
            else:
                high = middle
        rows[k] = low
    return rows
