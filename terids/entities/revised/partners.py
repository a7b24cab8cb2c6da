"""Keeps the pairs that one-to-one or best chooses up to date, as pairs come and go."""

import heapq
from collections.abc import Iterable

from terids.core.ragged import Array
from terids.entities.pair_graph import PairGraph
from terids.entities.record_table import RecordTable

Slot = tuple[int, int]  # a record's row, and the stream of its partner
#: For each row that has pairs, the other row of each, by edge.
Neighbours = dict[int, dict[int, int]]


class Partners:
    """The result of `one_to_one`'s greedy pass, mended from where it has changed.

    Args:
        is_limited: Streams by streams: whether a record of one has a single partner in the other.
    """

    def __init__(
        self, is_limited: Array, table: RecordTable, graph: PairGraph, neighbours: Neighbours
    ) -> None:
        self._is_limited = is_limited.tolist()
        self._table, self._graph, self._neighbours = table, graph, neighbours
        self._holders: dict[Slot, int] = {}

    def take(self, edge: int) -> None:
        self._holders |= dict.fromkeys(self._slots(edge), edge)

    def release(self, edge: int) -> list[int]:
        """Free a chosen pair's slots. Returns the pairs that could fill them."""
        slots, streams = self._slots(edge), self._table.keys.stream
        for slot in slots:
            del self._holders[slot]
        return [
            rival
            for row, stream in slots
            for rival, other in self._neighbours.get(row, {}).items()
            if streams.item(other) == stream
        ]

    def choose(self, edges: Iterable[int]) -> tuple[set[int], set[int]]:
        """Give these pairs their turn. Returns the pairs now chosen, and those no longer."""
        waiting = sorted(map(self._rank, edges))
        chosen, outranked = set[int](), set[int]()
        while waiting:
            edge = (rank := heapq.heappop(waiting))[-1]
            holders = {self._holders[s] for s in self._slots(edge) if s in self._holders}
            if any(self._rank(holder) <= rank for holder in holders):
                continue
            for holder in holders:
                for rival in self.release(holder):
                    heapq.heappush(waiting, self._rank(rival))
                _move(holder, chosen, outranked)
            self.take(edge)
            _move(edge, outranked, chosen)
        return chosen, outranked

    def _slots(self, edge: int) -> list[Slot]:
        one, other = self._graph.edges.ends[edge].tolist()
        ours, theirs = self._table.keys.stream.item(one), self._table.keys.stream.item(other)
        slots = [(one, theirs)] * self._is_limited[ours][theirs]
        return slots + [(other, ours)] * self._is_limited[theirs][ours]

    def _rank(self, edge: int) -> tuple[bool, float, float, float, int, int]:
        """The best pair has the least. Rivals share a record, so their other ends break a tie."""
        ends, probability, similarity, _, weight, is_yes = self._graph.edges
        scores = -weight.item(edge), -similarity.item(edge), -probability.item(edge)
        return not is_yes[edge], *scores, ends.item(edge, 0) + ends.item(edge, 1), edge


def _move(edge: int, undone: set[int], done: set[int]) -> None:
    """Note a change, unless it only undoes one of the same turn."""
    if edge in undone:
        undone.remove(edge)
    else:
        done.add(edge)
