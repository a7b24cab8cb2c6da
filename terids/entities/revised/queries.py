"""The revised results of all queries, and their events in order of tick."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from terids.core.arrow_columns import numbers
from terids.core.batch import MIN_TIME, Pairs, Removals
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.entities.event_fields import event_schema
from terids.entities.query_results import QueryResultsState
from terids.entities.record_table import LeavingRecords, RecordTable
from terids.entities.revised.entities import entities_of
from terids.entities.revised.events import QUERY, WINDOW, Event, event_table
from terids.entities.revised.results import Departure, RevisedResults, RevisedState, Tick
from terids.io.pair_files import DELETED, REPLACED

_NO_TICK = MIN_TIME, 0


class RevisedQueries:
    def __init__(
        self,
        settings: Settings,
        streams: Sequence[str],
        table: RecordTable,
        states: Mapping[str, RevisedState],
    ) -> None:
        self._settings, self._streams, self._table = settings, streams, table
        self.no_events = pa.Table.from_batches([], event_schema(settings, revised=True))
        self.results = {q: RevisedResults(settings, streams, table, s) for q, s in states.items()}

    def step(
        self,
        found: Mapping[str, Pairs],
        queries: Iterable[str],
        arrived: Array,
        leaving: LeavingRecords,
        removals: Removals | None,
    ) -> pa.Table:
        for query in {*found, *queries} - self.results.keys():
            self._add(query, RevisedState.empty())
        departures = self._removed(removals) + self._expired(leaving)
        return self._events(
            {q: r.step(found.get(q), departures, arrived) for q, r in self.results.items()}
        )

    def finish(self) -> pa.Table:
        """No events, as none is held back."""
        return self.no_events

    def retire(self, query: str) -> pa.Table:
        events = self.results[query].retire(_all_leaving(self._table.live(), QUERY))
        table = self._events({query: [(_NO_TICK, event) for event in events]})
        del self.results[query]
        return table

    def take_over(self, states: Mapping[str, QueryResultsState]) -> pa.Table:
        """Go on from the states of `WindowQueries`. Entities lose the members that have left."""
        live, events = self._table.live(), {}
        for query, (edges, _, forest, _) in states.items():
            edges = edges.take(live[edges.ends].all(axis=1))
            self._add(query, RevisedState(edges, entities_of(self._table, *forest)))
            settled = self.results[query].take_over(_all_leaving(~live, WINDOW))
            events[query] = [(_NO_TICK, event) for event in settled]
        return self._events(events)

    def state(self, live: Array) -> dict[str, RevisedState]:
        return {query: results.state(live) for query, results in sorted(self.results.items())}

    def _add(self, query: str, state: RevisedState) -> None:
        self.results[query] = RevisedResults(self._settings, self._streams, self._table, state)

    def _removed(self, removals: Removals | None) -> list[Departure]:
        if removals is None:
            return []
        columns = removals.change_time, removals.change_rank, removals.is_delete
        changes = zip(*(c.tolist() for c in (self._table.remove(removals), *columns)), strict=True)
        return [
            Departure((time, rank), row, DELETED if is_delete else REPLACED)
            for row, time, rank, is_delete in changes
            if row >= 0
        ]

    def _expired(self, leaving: LeavingRecords) -> list[Departure]:
        keys = self._table.keys
        columns = leaving.row, keys.time[leaving.moment], keys.rank[leaving.moment]
        expired = zip(*(column.tolist() for column in columns), strict=True)
        return [Departure((time, rank), row, WINDOW) for row, time, rank in expired]

    def _events(self, by_query: Mapping[str, Iterable[tuple[Tick, Event]]]) -> pa.Table:
        unasked = () if self._settings.changelog else (WINDOW, QUERY)
        tables, ticks, names = [], list[Tick](), (self._streams, self._settings.include)
        for query in sorted(by_query):
            if timed := [(t, event) for t, event in by_query[query] if event.reason not in unasked]:
                state, events = (self._table, self.results[query].edges), [e for _, e in timed]
                tables.append(event_table(events, query, state, names, self.no_events.schema))
                ticks += [tick for tick, _ in timed]
        if len(tables) < 2:
            return tables[0] if tables else self.no_events
        return pa.concat_tables(tables).take(numbers(np.lexsort(np.array(ticks).T[::-1])))


def _all_leaving(mask: Array, reason: str) -> list[Departure]:
    return [Departure(_NO_TICK, row, reason) for row in np.flatnonzero(mask).tolist()]
