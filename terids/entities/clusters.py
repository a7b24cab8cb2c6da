"""Groups matched records into entities: a union-find over the rows of the record table.

An entity is identified by its root, the earlier record of its first pair.
Its merged record is kept as value rows: for each attribute, the member that supplies the text.
"""

from typing import NamedTuple

import numpy as np

from terids.core.growing_array import GrowingArray
from terids.core.jit import inline, kernel
from terids.core.ragged import Array, Texts

NO_ROW = -1


class Forest(NamedTuple):
    parent: Array  # int64 for each row: a row nearer its root, or NO_ROW outside any entity
    value_rows: Array  # int64, rows by attributes; read only at roots

    @staticmethod
    def empty(width: int) -> "Forest":
        return Forest(np.empty(0, np.int64), np.empty((0, width), np.int64))


class ClusterChanges(NamedTuple):
    """For each of a list of pairs, the change that it made to the entities."""

    root: Array  # of the entity that the pair is in, or NO_ROW if it joined nothing
    absorbed: Array  # the root of the entity that the pair merged into `root`, or NO_ROW
    revised: Array  # whether the merged record is new, or had a missing value filled
    value_rows: Array  # the merged record; read only where `revised` is true


class Clusters:
    """The entities of one query."""

    def __init__(self, forest: Forest) -> None:
        self._parent, self._value_rows = map(GrowingArray, forest)

    def _forest(self, row_count: int) -> Forest:
        return Forest(self._parent.pad(row_count, NO_ROW), self._value_rows.pad(row_count, NO_ROW))

    def add_pairs(self, ends: Array, are_joined: Array, texts: Texts) -> ClusterChanges:
        """Put the two records of each pair that ``are_joined`` marks in one entity, in order."""
        forest = self._forest(texts.size // self._value_rows.data.shape[1])
        return ClusterChanges(*_add_pairs(ends, are_joined, forest, texts.starts))

    def needed_rows(self, live: Array) -> Array:
        """The roots and value rows of the entities that still have a member in the window."""
        parent, value_rows = self._forest(len(live))
        flatten(parent)
        roots = np.unique(parent[live & (parent != NO_ROW)])
        rows = np.concatenate([roots, value_rows[roots].ravel()])
        return rows[rows != NO_ROW]

    def state(self, live: Array, rows: Array) -> Forest:
        """The forest of ``rows`` alone. Call `needed_rows` first, and include all of its rows."""
        parent, value_rows = self._forest(len(live))
        new_rows = np.full(len(live) + 1, NO_ROW)  # NO_ROW, being -1, maps to itself
        new_rows[rows] = np.arange(len(rows))
        return Forest(new_rows[parent[rows]], new_rows[value_rows[rows]])


@kernel
def flatten(parent: Array) -> None:
    """Make each row's parent its root."""
    for row in range(len(parent)):
        parent[row] = root_of(parent, row)


@inline
def root_of(parent: Array, row: int) -> int:
    if parent[row] == NO_ROW:
        return NO_ROW
    while parent[row] != row:
        parent[row] = parent[parent[row]]
        row = parent[row]
    return row


@kernel
def _add_pairs(
    ends: Array, are_joined: Array, forest: Forest, text_starts: Array
) -> tuple[Array, ...]:
    """The columns of `ClusterChanges`. Of two entities, the one with the earlier root is kept."""
    parent, width = forest.parent, forest.value_rows.shape[1]
    root = np.full(len(ends), NO_ROW)
    absorbed = np.full(len(ends), NO_ROW)
    revised = np.zeros(len(ends), np.bool_)
    value_rows = np.empty((len(ends), width), np.int64)
    for k in range(len(ends)):
        if not are_joined[k]:
            continue
        ours, theirs = root_of(parent, ends[k, 0]), root_of(parent, ends[k, 1])
        if ours == NO_ROW and theirs == NO_ROW:
            ours, revised[k] = _new_entity(forest, ends[k, 0], text_starts), True
        if ours == NO_ROW:
            ours, theirs = theirs, _new_entity(forest, ends[k, 0], text_starts)
        elif theirs == NO_ROW:
            theirs = _new_entity(forest, ends[k, 1], text_starts)
        elif ours != theirs:
            ours, theirs = min(ours, theirs), max(ours, theirs)
            absorbed[k] = theirs
        root[k] = parent[theirs] = ours
        for j in range(width):
            if forest.value_rows[ours, j] == NO_ROW and forest.value_rows[theirs, j] != NO_ROW:
                forest.value_rows[ours, j], revised[k] = forest.value_rows[theirs, j], True
            value_rows[k, j] = forest.value_rows[ours, j]
    return root, absorbed, revised, value_rows


@inline
def _new_entity(forest: Forest, row: int, text_starts: Array) -> int:
    """Make a record that is in no entity the root of a new one."""
    width = forest.value_rows.shape[1]
    forest.parent[row] = row
    for j in range(width):
        has_value = text_starts[row * width + j + 1] > text_starts[row * width + j]
        forest.value_rows[row, j] = row if has_value else NO_ROW
    return row
