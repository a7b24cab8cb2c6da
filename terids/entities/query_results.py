"""The ledger's state for one query. It decides when each pair is reported and when it expires."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Pairs
from terids.core.growing_array import GrowingArray
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.entities.changelog import expire
from terids.entities.clusters import Clusters, Forest
from terids.entities.one_to_one import FOREVER, FREE, UNTIL, commit, one_to_one, slots_of
from terids.entities.pair_graph import PENDING, REPORTED, Edges, PairGraph
from terids.entities.record_table import LeavingRecords, RecordTable

#: The phases of a moment, in order: one-to-one decides the pairs of the leaving records, their
#: pairs expire, and then the arriving record's pairs match.
COMMITTED, EXPIRED, MATCHED = PHASES = range(3)


class PairEvents(NamedTuple):
    """Match and expire events, each as an edge of the pair graph and a sort key."""

    edge: Array
    when: Array  # moment · 3 + phase

    @staticmethod
    def of(phase: int, edges: Array, moments: Array) -> "PairEvents":
        return PairEvents(edges, moments * len(PHASES) + phase)

    @staticmethod
    def in_order(parts: list["PairEvents"]) -> "PairEvents":
        edge, when = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((edge, when))
        return PairEvents(edge[order], when[order])

    def expired(self) -> Array:
        return self.when % len(PHASES) == EXPIRED


class QueryResultsState(NamedTuple):
    edges: Edges
    taken: Array  # rows by streams: whether the record has its final partner in that stream
    forest: Forest

    @staticmethod
    def empty(stream_count: int, width: int) -> "QueryResultsState":
        return QueryResultsState(
            Edges.empty(), np.empty((0, stream_count), bool), Forest.empty(width)
        )


class QueryResults:
    """The pairs, one-to-one slots and entities of one query. Queries share the record table."""

    def __init__(
        self, settings: Settings, record_table: RecordTable, state: QueryResultsState
    ) -> None:
        self._settings, self._record_table = settings, record_table
        self.graph = PairGraph(state.edges)
        self.clusters = Clusters(state.forest)
        self._slots = GrowingArray(np.repeat(np.where(state.taken, FOREVER, FREE)[..., None], 2, 2))

    def step(self, pairs: Pairs | None, leaving: LeavingRecords) -> PairEvents:
        """Add a batch's pairs, and decide or expire those of the records that leave during it."""
        settings, keys = self._settings, self._record_table.keys
        events = [PairEvents(leaving.row[:0], leaving.row[:0])]
        if pairs is not None:
            added = self.graph.add(self._edges(pairs))
            if not settings.one_to_one:
                events.append(PairEvents.of(MATCHED, added, self.graph.edges.ends[added, 1]))
        if len(leaving.row) and (settings.one_to_one or settings.changelog):
            edges, adjacency = graph = self.graph.edges, self.graph.adjacency(keys.size)
            if settings.one_to_one:
                kept, moments = commit(graph, keys.stream, self._slot_table(), leaving)
                edges.status[kept] = REPORTED
                events.append(PairEvents.of(COMMITTED, kept, moments))
            if settings.changelog:
                events.append(PairEvents.of(EXPIRED, *expire(edges.status, adjacency, leaving)))
        events = [part for part in events if len(part.edge)] or events[:1]
        return PairEvents.in_order(events) if len(events[0].edge) else events[0]

    def finish(self) -> PairEvents:
        """Decide every pair that is still pending."""
        kept = self._provisional_pairs()
        self.graph.edges.status[kept] = REPORTED
        if len(kept):
            self._slot_table().reshape(-1, 2)[self._slots_of(kept), UNTIL] = FOREVER
        return PairEvents.of(COMMITTED, kept, np.full(len(kept), self._record_table.keys.size))

    def current(self) -> Array:
        """The pairs in the window that are reported, or would be if the input ended now."""
        edges = self.graph.edges
        is_current = (edges.status == REPORTED) & self._record_table.live()[edges.ends].all(axis=1)
        is_current[self._provisional_pairs()] = True
        return np.flatnonzero(is_current)

    def pairs(self, query: str, chosen: Array) -> Pairs:
        ends, probability, similarity, _, weight = self.graph.edges.take(chosen)
        earlier, later = (self._record_table.keys.take(rows) for rows in ends.T.copy())
        has_model = self._settings.prior is not None
        return Pairs(query, earlier, later, probability, similarity, weight if has_model else None)

    def state(self, live: Array, rows: Array) -> QueryResultsState:
        """The state that goes with a record table compacted to ``rows``."""
        edges, taken = self.graph.edges, self._slots.data[:0, :, UNTIL] == FOREVER
        edges = edges.take(live[edges.ends].all(axis=1))
        if self._settings.one_to_one:
            taken = self._slot_table()[rows, :, UNTIL] == FOREVER
        forest = self.clusters.state(live, rows) if self._settings.entities else Forest.empty(0)
        return QueryResultsState(
            edges._replace(ends=np.searchsorted(rows, edges.ends)), taken, forest
        )

    def _edges(self, pairs: Pairs) -> Edges:
        """The pairs as edges, sorted so that their order does not depend on the shards."""
        ends = np.empty((pairs.size, 2), np.int64)
        ends[:, 0], ends[:, 1] = (
            self._record_table.rows(pairs.earlier),
            self._record_table.rows(pairs.later),
        )
        status = np.full(pairs.size, PENDING if self._settings.one_to_one else REPORTED, np.int8)
        weight = np.zeros(pairs.size) if pairs.weight is None else pairs.weight
        edges = Edges(ends, pairs.probability, pairs.similarity, status, weight)
        return edges.take(np.lexsort(ends.T))

    def _slot_table(self) -> Array:
        return self._slots.pad(self._record_table.keys.size, FREE)

    def _slots_of(self, chosen: Array) -> Array:
        stream_count = self._slots.data.shape[1]
        return slots_of(self.graph.edges.ends[chosen], self._record_table.keys.stream, stream_count)

    def _provisional_pairs(self) -> Array:
        """The pending pairs that a greedy pass would keep now."""
        pending = np.flatnonzero(self.graph.edges.status == PENDING)
        if not len(pending):
            return pending
        until = self._slot_table().reshape(-1, 2)[:, UNTIL]
        pending = pending[(until[self._slots_of(pending)] != FOREVER).all(axis=1)]
        ends, probability, similarity, _, weight = self.graph.edges.take(pending)
        streams = self._record_table.keys.stream
        return pending[one_to_one(ends, streams, similarity, probability, weight)]
