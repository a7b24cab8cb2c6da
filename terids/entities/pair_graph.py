"""One query's pairs as a graph over the record table's rows, for quick lookup by record."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Pairs
from terids.core.growing_array import GrowingArray, GrowingColumns
from terids.core.jit import kernel
from terids.core.ragged import Array
from terids.entities.record_table import RecordTable

PENDING, REPORTED, EXPIRED = range(3)


class Edges(NamedTuple):
    """Pairs, in order of their later record and then of their earlier one."""

    ends: Array  # int64, pairs by 2: the earlier record's row and the later's
    probability: Array
    similarity: Array
    status: Array  # int8: PENDING, REPORTED or EXPIRED
    weight: Array  # the match weight, or 0 without an evidence model
    is_yes: Array  # whether a decision made the pair

    @staticmethod
    def empty() -> "Edges":
        ends, status = np.empty((0, 2), np.int64), np.empty(0, np.int8)
        return Edges(ends, np.empty(0), np.empty(0), status, np.empty(0), np.empty(0, bool))

    @staticmethod
    def of(pairs: Pairs, table: RecordTable, status: int) -> "Edges":
        """Pairs as edges, sorted so that their order does not depend on the shards."""
        ends = np.column_stack([table.rows(pairs.earlier), table.rows(pairs.later)])
        weight = np.zeros(pairs.size) if pairs.weight is None else pairs.weight
        scores = pairs.probability, pairs.similarity, np.full(pairs.size, status, np.int8), weight
        return Edges._make([ends, *scores, table.are_yes(ends)]).take(np.lexsort(ends.T))

    def pairs(self, query: str, table: RecordTable, has_model: bool) -> Pairs:
        earlier, later = (table.keys.take(rows) for rows in self.ends.T.copy())
        weight = self.weight if has_model else None
        return Pairs(query, earlier, later, self.probability, self.similarity, weight)

    def take(self, chosen: Array) -> "Edges":
        return Edges(*(column[chosen] for column in self))

    def ranks(self) -> list[Array]:
        """The keys by which `np.lexsort` puts the best pair first."""
        return [-self.probability, -self.similarity, -self.weight, ~self.is_yes]


class AdjacencyLists(NamedTuple):
    """Each record's pairs as a linked list. Link ``2 * edge + side`` is one end of a pair."""

    head: Array  # for each row, its first link or -1
    following: Array  # for each link, the next or -1


class PairGraph:
    """Append-only `Edges`, whose `AdjacencyLists` are brought up to date on demand."""

    def __init__(self, edges: Edges) -> None:
        self._edges = GrowingColumns(edges)
        self._head, self._following = (
            GrowingArray(np.empty(0, np.int64)),
            GrowingArray(np.empty(0, np.int64)),
        )

    @property
    def edges(self) -> Edges:
        return self._edges.data

    def add(self, edges: Edges) -> Array:
        """Append pairs, and return their numbers."""
        first = len(self.edges.status)
        self._edges.append(edges)
        return np.arange(first, len(self.edges.status))

    def adjacency(self, row_count: int) -> AdjacencyLists:
        linked, ends = len(self._following.data), self.edges.ends
        adjacency = AdjacencyLists(
            self._head.pad(row_count, -1), self._following.pad(ends.size, -1)
        )
        if linked < ends.size:
            _link(ends, linked, adjacency)
        return adjacency


@kernel
def _link(ends: Array, first: int, adjacency: AdjacencyLists) -> None:
    for link in range(first, ends.size):
        row = ends[link >> 1, link & 1]
        adjacency.following[link] = adjacency.head[row]
        adjacency.head[row] = link
