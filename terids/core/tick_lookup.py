"""Finds records by their ticks, in a table that is in tick order."""

import numpy as np

from terids.core.batch import Keys, Removals
from terids.core.jit import kernel
from terids.core.ragged import Array


def count_up_to(keys: Keys, time: int, rank: int) -> int:
    """The number of records at or before the given tick. ``keys`` must be in tick order."""
    begin, end = np.searchsorted(keys.time, time), np.searchsorted(keys.time, time, "right")
    return int(begin + np.searchsorted(keys.rank[begin:end], rank, "right"))


def rows_of(table: Keys, wanted: Keys | Removals) -> Array:
    """The row of each wanted record in a table in tick order, or -1 if it is not there."""
    known = table.time, table.rank, table.stream
    rows = _places(known, (wanted.time, wanted.rank, wanted.stream))
    if not table.size:
        return rows - 1
    at = np.minimum(rows, table.size - 1)
    is_found = (table.time[at] == wanted.time) & (table.rank[at] == wanted.rank)
    return np.where(is_found & (table.stream[at] == wanted.stream), rows, -1)


def rows_after(table: Keys, removals: Removals) -> Array:
    """For each removal, the first row of a table in tick order that it goes before."""
    changes = removals.change_time, removals.change_rank, np.zeros_like(removals.stream)
    return _places((table.time, table.rank, table.stream), changes)


@kernel
def _places(known: tuple[Array, Array, Array], wanted: tuple[Array, Array, Array]) -> Array:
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
