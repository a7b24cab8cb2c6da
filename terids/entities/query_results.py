"""The ledger's state for one query. It decides when each pair is reported and when it expires."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Pairs
from terids.core.growing_array import GrowingArray
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.entities.changelog import expire
from terids.entities.clusters import ClusterChanges, Clusters, Forest
from terids.entities.groups import Groups, JoinRules, Members, Steps, first_rows_of
from terids.entities.one_to_one import FOREVER, FREE, UNTIL, commit, keep_best, slots_of
from terids.entities.pair_graph import PENDING, REPORTED, Edges, PairGraph
from terids.entities.record_table import LeavingRecords, RecordTable

#: The phases of a moment, in order: one-to-one decides the pairs of the leaving records, their
#: pairs expire, and then the arriving record's pairs match.
COMMIT_PHASE, EXPIRE_PHASE, MATCH_PHASE = PHASES = range(3)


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
        return self.when % len(PHASES) == EXPIRE_PHASE


class QueryResultsState(NamedTuple):
    edges: Edges
    taken: Array  # rows by streams: whether the record has its final partner in that stream
    forest: Forest
    left_at: Array  # the state of `Groups`; empty where every match joins its groups

    @staticmethod
    def empty(stream_count: int, width: int) -> "QueryResultsState":
        taken, left_at = np.empty((0, stream_count), bool), np.empty(0, np.int64)
        return QueryResultsState(Edges.empty(), taken, Forest.empty(width), left_at)


class QueryResults:
    """The pairs, one-to-one slots and entities of one query. Queries share the record table."""

    def __init__(
        self,
        settings: Settings,
        rules: JoinRules,
        record_table: RecordTable,
        state: QueryResultsState,
    ) -> None:
        self._settings, self._rules, self._record_table = settings, rules, record_table
        self._graph = PairGraph(state.edges)
        self._clusters = Clusters(state.forest)
        self._slots = GrowingArray(np.repeat(np.where(state.taken, FOREVER, FREE)[..., None], 2, 2))
        self._groups: Groups | None = None
        if settings.entities and rules.can_refuse:
            self._groups = Groups(rules, self._graph)
            self._groups.restore(self._members(), state.forest.parent, state.left_at)

    def step(self, pairs: Pairs | None, leaving: LeavingRecords) -> PairEvents:
        """Add a batch's pairs, and decide or expire those of the records that leave during it."""
        settings, keys = self._settings, self._record_table.keys
        events = [PairEvents(leaving.row[:0], leaving.row[:0])]
        if pairs is not None:
            status = PENDING if settings.one_to_one else REPORTED
            added = self._graph.add(Edges.of(pairs, self._record_table, status))
            if not settings.one_to_one:
                events.append(PairEvents.of(MATCH_PHASE, added, self._graph.edges.ends[added, 1]))
        if len(leaving.row) and (settings.one_to_one or settings.changelog):
            edges, adjacency = graph = self._graph.edges, self._graph.adjacency(keys.size)
            if settings.one_to_one:
                kept, moments = commit(graph, keys.stream, self._slot_table(), leaving)
                edges.status[kept] = REPORTED
                events.append(PairEvents.of(COMMIT_PHASE, kept, moments))
            if settings.changelog:
                events.append(
                    PairEvents.of(EXPIRE_PHASE, *expire(edges.status, adjacency, leaving))
                )
        events = [part for part in events if len(part.edge)] or events[:1]
        return PairEvents.in_order(events) if len(events[0].edge) else events[0]

    def finish(self) -> PairEvents:
        """Decide every pair that is still pending."""
        kept = self._provisional_pairs()
        self._graph.edges.status[kept] = REPORTED
        if len(kept):
            self._slot_table().reshape(-1, 2)[self._slots_of(kept), UNTIL] = FOREVER
        return PairEvents.of(COMMIT_PHASE, kept, np.full(len(kept), self._record_table.keys.size))

    def cluster(self, events: PairEvents, leaving: LeavingRecords) -> ClusterChanges | None:
        """Bring the entities up to date with a `step`. Returns the change that each match made."""
        if not self._settings.entities or not (len(events.edge) or self._groups):
            return None
        is_match = ~events.expired()
        edges, when = self._graph.edges.take(events.edge[is_match]), events.when[is_match]
        are_joined = np.ones(len(when), bool)
        if self._groups is not None:
            order = np.lexsort([*edges.ranks(), when])
            departures = np.searchsorted(PairEvents.of(EXPIRE_PHASE, *leaving).when, when)
            steps = Steps(edges.ends[order], edges.is_yes[order], when, departures)
            are_joined[order] = self._groups.step(self._members(), steps, leaving)
        return self._clusters.add_pairs(edges.ends, are_joined, self._record_table.texts)

    def best_first(self, chosen: Array) -> Array:
        """For each row, the first row of its entity, were these pairs all taken in one step."""
        edges = self._graph.edges.take(chosen)
        edges, zeros = edges.take(np.lexsort(edges.ranks())), np.zeros(len(chosen), np.int64)
        steps = Steps(edges.ends, edges.is_yes, zeros, zeros)
        return first_rows_of(self._rules, self._members(), steps)

    def current(self) -> Array:
        """The pairs in the window that are reported, or would be if the input ended now."""
        edges = self._graph.edges
        is_current = (edges.status == REPORTED) & self._record_table.live()[edges.ends].all(axis=1)
        is_current[self._provisional_pairs()] = True
        return np.flatnonzero(is_current)

    @property
    def edges(self) -> Edges:
        return self._graph.edges

    def needed_rows(self, live: Array) -> Array:
        """A mask of the rows that the entities in the window need."""
        needed = (
            np.zeros(len(live), bool) if self._groups is None else self._groups.needed_rows(live)
        )
        needed[self._clusters.needed_rows(live)] = True
        return needed

    def state(self, live: Array, rows: Array) -> QueryResultsState:
        """The state that goes with a record table compacted to ``rows``."""
        edges, taken = self._graph.edges, self._slots.data[:0, :, UNTIL] == FOREVER
        is_needed, left_at = live[edges.ends].all(axis=1), rows[:0]
        if self._groups is not None:
            is_needed |= self._groups.needed_edges(rows)
            left_at = self._groups.state(rows)
        edges = edges.take(is_needed)
        if self._settings.one_to_one:
            taken = self._slot_table()[rows, :, UNTIL] == FOREVER
        forest = self._clusters.state(live, rows) if self._settings.entities else Forest.empty(0)
        return QueryResultsState(
            edges._replace(ends=np.searchsorted(rows, edges.ends)), taken, forest, left_at
        )

    def _members(self) -> Members:
        return Members.of(self._record_table)

    def _slot_table(self) -> Array:
        return self._slots.pad(self._record_table.keys.size, FREE)

    def _slots_of(self, chosen: Array) -> Array:
        stream_count = self._slots.data.shape[1]
        return slots_of(
            self._graph.edges.ends[chosen], self._record_table.keys.stream, stream_count
        )

    def _provisional_pairs(self) -> Array:
        """The pending pairs that a greedy pass would keep now."""
        pending = np.flatnonzero(self._graph.edges.status == PENDING)
        if not len(pending):
            return pending
        until = self._slot_table().reshape(-1, 2)[:, UNTIL]
        pending = pending[(until[self._slots_of(pending)] != FOREVER).all(axis=1)]
        edges = self._graph.edges.take(pending)
        return pending[keep_best(edges.ends, self._record_table.keys.stream, edges.ranks())]
