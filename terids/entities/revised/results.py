"""One query's revised results. At each tick records leave, pairs come, and the rest follows.

The entities are those that the records in the window would give in their order of arrival. So where
a pair has gone, all records that matches connect to it are grouped anew.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct, field

from terids.core.batch import Pairs
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.entities.clusters import NO_ROW
from terids.entities.groups import Groups, JoinRules, Members, Steps
from terids.entities.pair_graph import EXPIRED, PENDING, REPORTED, Edges, PairGraph
from terids.entities.record_table import LeavingRecords, RecordTable
from terids.entities.revised.entities import Entities, EntitiesState
from terids.entities.revised.events import Event
from terids.entities.revised.partners import Neighbours, Partners
from terids.io.pair_files import OUTRANKED

Tick = tuple[int, int]

#: `Groups` keeps the counts of all pairs that it has regrouped, so it is rebuilt after this many
#: for each row and pair.
_REGROUPED_PER_REBUILD = 2


class Departure(NamedTuple):
    tick: Tick
    row: int
    reason: str


class RevisedState(NamedTuple):
    edges: Edges  # REPORTED, or PENDING if a better pair has their place
    entities: EntitiesState

    @staticmethod
    def empty() -> "RevisedState":
        return RevisedState(Edges.empty(), EntitiesState([], 0))


class _TickChanges(Struct, gc=False):
    """What happens at one tick."""

    departures: list[Departure] = field(default_factory=list)
    edges: list[int] = field(default_factory=list)  # the pairs that are found
    to_answer: list[int] = field(default_factory=list)  # under best, the rows that need an answer
    regrouped: Sequence[int] = ()


class RevisedResults:
    def __init__(
        self, settings: Settings, streams: Sequence[str], table: RecordTable, state: RevisedState
    ) -> None:
        self._settings, self._table, self._graph = settings, table, PairGraph(state.edges)
        self._rules = JoinRules.of(settings, streams, table.decisions)
        self._is_reference = np.array([stream in settings.reference for stream in streams])
        self._neighbours: Neighbours = {}
        self._link(range(len(state.edges.ends)))
        self._partners: Partners | None = None
        if settings.one_to_one or settings.best:
            is_limited = ~self._is_reference[:, None] & self._is_reference | settings.one_to_one
            self._partners = Partners(is_limited, table, self._graph, self._neighbours)
            for edge in self.current().tolist():
                self._partners.take(edge)
        self._entities = Entities(table, streams, state.entities) if settings.entities else None
        self._groups: Groups | None = None
        if settings.entities and self._rules.can_refuse:
            self._rebuild_groups()

    @property
    def edges(self) -> Edges:
        return self._graph.edges

    def step(
        self, pairs: Pairs | None, departures: Iterable[Departure], arrived: Array
    ) -> Iterator[tuple[Tick, Event]]:
        """Take a batch's pairs, the records that leave during it, and the rows that it added."""
        by_tick: dict[Tick, _TickChanges] = defaultdict(_TickChanges)
        for departure in departures:
            by_tick[departure.tick].departures.append(departure)
        if pairs is not None:
            added = self._graph.add(Edges.of(pairs, self._table, PENDING))
            for tick, edge in zip(
                self._ticks(self.edges.ends[added, 1]), added.tolist(), strict=True
            ):
                by_tick[tick].edges.append(edge)
        if self._settings.best:
            keys = self._table.keys
            # A row of TIME_ONLY has no id.
            is_record = keys.ids.starts[arrived + 1] > keys.ids.starts[arrived]
            to_answer = arrived[is_record & ~self._is_reference[keys.stream[arrived]]]
            for tick, row in zip(self._ticks(to_answer), to_answer.tolist(), strict=True):
                by_tick[tick].to_answer.append(row)
        for tick in sorted(by_tick):
            for event in self._take(by_tick[tick]):
                yield tick, event

    def take_over(self, departures: list[Departure]) -> list[Event]:
        """Go on from `QueryResults`: decide its pending pairs, and regroup its members."""
        waiting = np.flatnonzero(self.edges.status == PENDING).tolist()
        members = list(self._entities.of_row) if self._entities else []
        return self._take(_TickChanges(departures, waiting, regrouped=members))

    def retire(self, departures: list[Departure]) -> list[Event]:
        """The expiry of all pairs, as all records leave."""
        return [e for e in self._take(_TickChanges(departures)) if e.event == "expire"]

    def current(self) -> Array:
        return np.flatnonzero(self.edges.status == REPORTED)

    def state(self, live: Array) -> RevisedState:
        """The state that goes with a record table compacted to the ``live`` rows."""
        new_rows, edges = np.cumsum(live) - 1, self.edges.take(self.edges.status != EXPIRED)
        entities = self._entities.state(new_rows) if self._entities else EntitiesState([], 0)
        return RevisedState(edges._replace(ends=new_rows[edges.ends]), entities)

    def _take(self, changes: _TickChanges) -> list[Event]:
        status, ends = self.edges.status, self.edges.ends
        expired, waiting = self._depart(changes.departures)
        self._link(changes.edges)
        matched = changes.edges
        if self._partners:
            rivals = (edge for edge in {*waiting, *changes.edges} if status[edge] == PENDING)
            matched, outranked = map(sorted, self._partners.choose(rivals))
            status[outranked] = PENDING
            expired += [Event("expire", edge, reason=OUTRANKED) for edge in outranked]
        for edge in matched:
            status[edge] = REPORTED
        gone = {departure.row for departure in changes.departures}
        lost_a_pair = {row for event in expired for row in ends[event.edge].tolist()} - gone
        matches = [Event("match", edge) for edge in matched]
        if self._entities is not None:
            seeds = lost_a_pair.union(changes.regrouped) - gone
            if (
                seeds
                or self._settings.one_to_one
                or not self._entities.of_row.keys().isdisjoint(gone)
            ):
                matches = self._regroup(self._entities, seeds, gone, matches)
            elif matches:
                matches = self._join(self._entities, matches)
        if self._settings.best:
            lost = {self._non_reference_end(event.edge) for event in expired} - gone - {NO_ROW}
            alone = filter(self._is_alone, lost.union(changes.to_answer))
            matches += map(self._unmatched, sorted(alone))
        return expired + matches

    def _depart(self, departures: Iterable[Departure]) -> tuple[list[Event], list[int]]:
        """Drop some records' pairs. Returns their expiries, and the pairs that may replace them."""
        status, expired, waiting = self.edges.status, [], list[int]()
        for _, row, reason in departures:
            for edge, other in self._neighbours.pop(row, {}).items():
                del self._neighbours[other][edge]
                if status[edge] == REPORTED:
                    expired.append(Event("expire", edge, reason=reason))
                    waiting += self._partners.release(edge) if self._partners else ()
                status[edge] = EXPIRED
        return expired, waiting

    def _link(self, edges: Sequence[int]) -> None:
        for edge in edges:
            one, other = self.edges.ends[edge].tolist()
            self._neighbours.setdefault(one, {})[edge] = other
            self._neighbours.setdefault(other, {})[edge] = one

    def _join(self, entities: Entities, matches: list[Event]) -> list[Event]:
        """Add the matches of arriving records to the entities."""
        chosen, events = np.array([match.edge for match in matches]), []
        are_joined = np.ones(len(matches), bool)
        if self._groups is not None:
            order, steps = self._steps(chosen)
            members = Members.of(self._table)
            are_joined[order] = self._groups.step(members, steps, LeavingRecords.none())
        for match, ends, is_joined in zip(
            matches, self.edges.ends[chosen].tolist(), are_joined, strict=True
        ):
            events += [match, *(entities.join(*ends) if is_joined else ())]
            match.entity = entities.shared_id(*ends) if is_joined else None
        return events

    def _regroup(
        self, entities: Entities, seeds: set[int], gone: set[int], matches: list[Event]
    ) -> list[Event]:
        matched = [self.edges.ends[match.edge].tolist() for match in matches]
        groups, edges = self._components(seeds.union(*matched))
        if self._groups is not None and groups:
            rows = np.array([row for group in groups for row in group])
            _, steps = self._steps(np.array(sorted(edges), np.int64))
            roots = self._groups.regroup(Members.of(self._table), rows, steps)
            by_root = defaultdict(list)
            for row, root in zip(rows.tolist(), roots.tolist(), strict=True):
                by_root[root].append(row)
            groups = list(by_root.values())
            self._regrouped += len(edges)
        before, after = entities.regroup(sorted(groups), sorted(gone), matched)
        for match, ends in zip(matches, matched, strict=True):
            match.entity = entities.shared_id(*ends)
        if self._groups and self._regrouped > _REGROUPED_PER_REBUILD * self._size():
            self._rebuild_groups()
        return [*before, *matches, *after]

    def _components(self, seeds: Iterable[int]) -> tuple[list[list[int]], set[int]]:
        """The sets of rows that matches connect to some rows, each sorted, and those matches."""
        status, seen, components, edges = self.edges.status, set[int](), [], set[int]()
        for seed in seeds:
            if seed not in seen:
                seen.add(seed)
                for row in (component := [seed]):
                    for edge, other in self._neighbours.get(row, {}).items():
                        if not self._partners or status[edge] == REPORTED:
                            edges.add(edge)
                            if other not in seen:
                                seen.add(other)
                                component.append(other)
                components.append(sorted(component))
        return components, edges

    def _steps(self, chosen: Array) -> tuple[Array, Steps]:
        """Pairs in the order in which they may join groups: as a run on files would take them."""
        edges = self.edges.take(chosen)
        step = edges.ends[:, 1] * (not self._settings.one_to_one)
        order = np.lexsort([*edges.ranks(), step])
        return order, Steps(edges.ends[order], edges.is_yes[order], step[order], 0 * step)

    def _rebuild_groups(self) -> None:
        assert self._entities is not None
        roots = np.full(self._table.keys.size, NO_ROW)
        for entity in set(self._entities.of_row.values()):
            roots[list(entity.members)] = min(entity.members)
        self._groups = Groups(self._rules, PairGraph(self.edges.take(self.current())))
        self._groups.restore(Members.of(self._table), roots, roots[:0])
        self._regrouped = 0

    def _size(self) -> int:
        return self._table.keys.size + len(self.edges.ends)

    def _ticks(self, rows: Array) -> Iterator[Tick]:
        keys = self._table.keys
        return zip(keys.time[rows].tolist(), keys.rank[rows].tolist(), strict=True)

    def _non_reference_end(self, edge: int) -> int:
        """The record of a pair that is no reference's, if the other is one's."""
        ends = self.edges.ends[edge]
        is_reference = self._is_reference[self._table.keys.stream[ends]]
        return int(ends[~is_reference][0]) if is_reference.any() else NO_ROW

    def _is_alone(self, row: int) -> bool:
        """Whether a record has no pair with a reference. If it has any, it has a best one."""
        streams = self._table.keys.stream
        return not any(
            self._is_reference[streams[r]] for r in self._neighbours.get(row, {}).values()
        )

    def _unmatched(self, row: int) -> Event:
        """The record has the side that it would have in a pair with the first reference."""
        is_left = self._table.keys.stream[row] < self._is_reference.argmax()
        return Event("unmatched", sides=(row, NO_ROW) if is_left else (NO_ROW, row))
