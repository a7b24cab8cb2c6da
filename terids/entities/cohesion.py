"""Counts, for any two groups of records, the pairs that were compared and those that matched.

The pairs compared follow from each group's number of members in the window, and from when its other
members left. Matches are counted in a linked list for each group, whose entries for one neighbour
are added up whenever the list is read. So a test takes constant time until members leave the
window. After that, it passes over the other group once for each member that has left.
"""

from typing import NamedTuple

import numpy as np

from terids.core.growing_array import GrowingArray
from terids.core.jit import inline
from terids.core.ragged import Array
from terids.entities.clusters import NO_ROW, root_of
from terids.entities.pair_graph import PENDING, AdjacencyLists, Edges

#: How many of a group's members still count after they have left the window: the latest to arrive.
REMEMBERED = 64
#: In place of the moment at which a record left.
IN_WINDOW, FORGOTTEN = np.iinfo(np.int64).max, -1

#: The columns of `PairCounts.rows`. The members of a group form a cycle, and those that are
#: remembered a list as well. `read_neighbours` sets _ENTRY, at the root of each neighbour.
_LEFT_AT, _NEXT_MEMBER, _FIRST_REMEMBERED, _NEXT_REMEMBERED, _FIRST_ENTRY, _ENTRY = range(6)
#: The columns of `PairCounts.entries`: a member of the neighbour, the matches, and the next entry.
_OTHER, _MATCHES, _NEXT = range(3)
_NO_ENTRY = -1


class PairCounts(NamedTuple):
    """What the kernels count in. A group's own counts and lists are at the row of its root."""

    cohesion: float
    compared: Array  # as `compared_streams` gives it
    remembered: int
    parent: Array  # the union-find of the groups
    streams: Array
    in_window: Array  # int64, rows by streams: the number of members
    rows: Array
    entries: Array
    entry_count: Array  # a single number
    edges: Edges  # read only to forget a member
    adjacency: AdjacencyLists


class Cohesion:
    """Holds the arrays of `PairCounts`, and grows them."""

    def __init__(self, cohesion: float, compared: Array) -> None:
        self._rule = float(cohesion), compared, REMEMBERED
        self._in_window = GrowingArray(np.empty((0, len(compared)), np.int64))
        self._rows = GrowingArray(np.empty((0, _ENTRY + 1), np.int64))
        self._entries = GrowingArray(np.empty((0, _NEXT + 1), np.int64))
        self._entry_count = np.zeros(1, np.int64)

    @property
    def left_at(self) -> Array:
        """For each row, the moment at which it left the window, IN_WINDOW or FORGOTTEN."""
        return self._rows.data[:, _LEFT_AT]

    def isolate(self, rows: Array, streams: Array) -> None:
        """Make each of these rows a group of its own, with no matches."""
        self._rows.data[rows] = NO_ROW
        self._rows.data[rows, _LEFT_AT], self._rows.data[rows, _NEXT_MEMBER] = IN_WINDOW, rows
        self._in_window.data[rows] = streams[rows, None] == np.arange(self._in_window.data.shape[1])

    def counts(
        self, parent: Array, streams: Array, graph: tuple[Edges, AdjacencyLists], changes: int
    ) -> PairCounts:
        """The counts, with a group for each new row, and room for ``changes`` of `add_matches`."""
        new = np.arange(len(self._rows.data), len(streams))
        if len(new):
            self._rows.pad(len(streams), NO_ROW)
            self._in_window.pad(len(streams), 0)
            self.isolate(new, streams)
        room = 2 * changes if self._rule[0] else 0
        entries = self._entries.pad(int(self._entry_count[0]) + room, 0)
        tables = self._in_window.data, self._rows.data, entries, self._entry_count
        return PairCounts(*self._rule, parent, streams, *tables, *graph)


@inline
def add_matches(counts: PairCounts, one: int, other: int, number: int) -> None:
    """Change the number of matches between the groups of two records."""
    one, other = root_of(counts.parent, one), root_of(counts.parent, other)
    if one != other and counts.cohesion > 0:
        _add_entry(counts, one, other, number)
        _add_entry(counts, other, one, number)


@inline
def _add_entry(counts: PairCounts, group: int, neighbour: int, number: int) -> None:
    entries, first = counts.entries, counts.rows[group, _FIRST_ENTRY]
    if first != _NO_ENTRY and entries[first, _OTHER] == neighbour:
        entries[first, _MATCHES] += number
    else:
        new = counts.rows[group, _FIRST_ENTRY] = counts.entry_count[0]
        entries[new, _OTHER], entries[new, _MATCHES], entries[new, _NEXT] = neighbour, number, first
        counts.entry_count[0] += 1


@inline
def read_neighbours(counts: PairCounts, group: int) -> None:
    """Leave a group with one entry for each neighbour, and prepare `is_cohesive` for that group."""
    entries, rows = counts.entries, counts.rows
    entry = rows[group, _FIRST_ENTRY]
    while entry != _NO_ENTRY:
        neighbour = entries[entry, _OTHER] = root_of(counts.parent, entries[entry, _OTHER])
        rows[neighbour, _ENTRY] = entry
        entry = entries[entry, _NEXT]
    entry, rows[group, _FIRST_ENTRY] = rows[group, _FIRST_ENTRY], _NO_ENTRY
    while entry != _NO_ENTRY:
        neighbour, following = entries[entry, _OTHER], entries[entry, _NEXT]
        if rows[neighbour, _ENTRY] != entry:
            entries[rows[neighbour, _ENTRY], _MATCHES] += entries[entry, _MATCHES]
        elif neighbour != group:
            entries[entry, _NEXT], rows[group, _FIRST_ENTRY] = rows[group, _FIRST_ENTRY], entry
        entry = following


@inline
def is_cohesive(counts: PairCounts, group: int, neighbour: int) -> bool:
    """Whether enough pairs match between a neighbour and the group that was last read."""
    entry = counts.rows[neighbour, _ENTRY]
    if entry == _NO_ENTRY:
        return False
    most = (counts.entries[entry, _MATCHES] + 1e-9) / counts.cohesion
    compared, members = 0, counts.in_window
    for s in range(members.shape[1]):
        for t in range(members.shape[1] if members[group, s] else 0):
            compared += members[group, s] * members[neighbour, t] * counts.compared[s, t]
    if compared <= most:
        compared += _compared_before_leaving(counts, group, neighbour)
        compared += _compared_before_leaving(counts, neighbour, group)
    if compared > most:
        counts.rows[neighbour, _ENTRY] = _NO_ENTRY  # spares its other pairs the same test
    return compared <= most


@inline
def _compared_before_leaving(counts: PairCounts, group: int, neighbour: int) -> int:
    """The compared pairs of two groups in which a remembered member of the first left first."""
    rows, compared = counts.rows, 0
    ours = rows[group, _FIRST_REMEMBERED]
    while ours != NO_ROW:
        left_at, theirs = rows[ours, _LEFT_AT], neighbour
        while True:
            left_first = (left_at, ours) < (rows[theirs, _LEFT_AT], theirs)
            can_compare = counts.compared[counts.streams[ours], counts.streams[theirs]]
            compared += left_first and theirs < left_at and can_compare
            theirs = rows[theirs, _NEXT_MEMBER]
            if theirs == neighbour:
                break
        ours = rows[ours, _NEXT_REMEMBERED]
    return compared


@inline
def merge_counts(counts: PairCounts, kept: int, absorbed: int) -> None:
    """Add a group's counts to those of the group that has just become its parent."""
    rows, entries = counts.rows, counts.entries
    for s in range(counts.in_window.shape[1]):
        counts.in_window[kept, s] += counts.in_window[absorbed, s]
    after_kept = rows[kept, _NEXT_MEMBER]
    rows[kept, _NEXT_MEMBER] = rows[absorbed, _NEXT_MEMBER]
    rows[absorbed, _NEXT_MEMBER] = after_kept
    entry = rows[absorbed, _FIRST_ENTRY]
    while entry != _NO_ENTRY:
        following = entries[entry, _NEXT]
        entries[entry, _NEXT], rows[kept, _FIRST_ENTRY] = rows[kept, _FIRST_ENTRY], entry
        entry = following
    member = rows[absorbed, _FIRST_REMEMBERED]
    while member != NO_ROW:
        following = rows[member, _NEXT_REMEMBERED]
        _remember(counts, kept, member)
        member = following


@inline
def leave(counts: PairCounts, row: int, moment: int) -> None:
    """Note that a record has left the window. It is not remembered if ``moment`` is FORGOTTEN."""
    group = root_of(counts.parent, row)
    counts.in_window[group, counts.streams[row]] -= 1
    counts.rows[row, _LEFT_AT] = moment
    if moment != FORGOTTEN and counts.cohesion > 0:
        _remember(counts, group, row)


@inline
def _remember(counts: PairCounts, group: int, row: int) -> None:
    """Put a row in the group's sorted list, and forget the earliest if it is full."""
    rows = counts.rows
    before, column = group, _FIRST_REMEMBERED
    while NO_ROW < rows[before, column] < row:
        before, column = rows[before, column], _NEXT_REMEMBERED
    rows[row, _NEXT_REMEMBERED], rows[before, column] = rows[before, column], row
    earliest = member = rows[group, _FIRST_REMEMBERED]
    length = 0
    while member != NO_ROW:
        member, length = rows[member, _NEXT_REMEMBERED], length + 1
    if length > counts.remembered:
        rows[group, _FIRST_REMEMBERED] = rows[earliest, _NEXT_REMEMBERED]
        _forget(counts, earliest)


@inline
def _forget(counts: PairCounts, row: int) -> None:
    """Take a record's pairs out of the counts."""
    counts.rows[row, _LEFT_AT] = FORGOTTEN
    link = counts.adjacency.head[row]
    while link >= 0:
        other = counts.edges.ends[link >> 1, 1 - (link & 1)]
        if counts.edges.status[link >> 1] != PENDING and counts.rows[other, _LEFT_AT] != FORGOTTEN:
            add_matches(counts, row, other, -1)
        link = counts.adjacency.following[link]
