"""The results of all queries where records only arrive and expire, and their events."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from terids.core.arrow_columns import numbers, only_where
from terids.core.batch import Pairs
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.entities.clusters import NO_ROW, ClusterChanges
from terids.entities.entity_events import EVENTS, EXPIRE, entity_columns, events_caused
from terids.entities.event_fields import event_schema, included_columns, sides_of
from terids.entities.groups import JoinRules
from terids.entities.query_results import PairEvents, QueryResults, QueryResultsState
from terids.entities.record_table import LeavingRecords, RecordTable
from terids.matching.events import match_events


class WindowQueries:
    def __init__(
        self,
        settings: Settings,
        streams: Sequence[str],
        table: RecordTable,
        states: Mapping[str, QueryResultsState],
    ) -> None:
        self._settings, self._streams, self._table = settings, streams, table
        self._rules = JoinRules.of(settings, streams, table.decisions)
        self.no_events = pa.Table.from_batches([], event_schema(settings))
        self.results = {q: QueryResults(settings, self._rules, table, s) for q, s in states.items()}

    def step(self, found: Mapping[str, Pairs], leaving: LeavingRecords) -> pa.Table:
        for query in found.keys() - self.results.keys():
            state = QueryResultsState.empty(len(self._streams), self._table.text_width)
            self.results[query] = QueryResults(self._settings, self._rules, self._table, state)
        pair_events = {
            q: results.step(found.get(q), leaving) for q, results in self.results.items()
        }
        return self._events(pair_events, leaving)

    def finish(self) -> pa.Table:
        pair_events = {query: results.finish() for query, results in self.results.items()}
        return self._events(pair_events, LeavingRecords.none())

    def retire(self, query: str) -> pa.Table:
        rows = np.flatnonzero(self._table.live())
        all_leaving = LeavingRecords(rows, np.full(len(rows), self._table.keys.size))
        events = self._events({query: self.results[query].step(None, all_leaving)}, all_leaving)
        del self.results[query]
        return events

    def state(self, live: Array) -> tuple[Array, dict[str, QueryResultsState]]:
        """The rows to keep, and each query's state for a record table compacted to them."""
        kept = live.copy()
        for results in self.results.values() if self._settings.entities else ():
            kept |= results.needed_rows(live)
        rows = np.flatnonzero(kept)
        return rows, {q: results.state(live, rows) for q, results in sorted(self.results.items())}

    def _events(self, pair_events: dict[str, PairEvents], leaving: LeavingRecords) -> pa.Table:
        parts = []
        for query, events in sorted(pair_events.items()):
            changes = self.results[query].cluster(events, leaving)
            if len(events.edge):
                parts.append(self._table_of(query, events, changes))
        if len(parts) < 2:
            return parts[0][0] if parts else self.no_events
        tables, when = zip(*parts, strict=True)
        order = np.argsort(np.concatenate(when), kind="stable")
        return pa.concat_tables(tables).take(numbers(order))

    def _table_of(
        self, query: str, pair_events: PairEvents, changes: ClusterChanges | None
    ) -> tuple[pa.Table, Array]:
        """One query's events, and the sort key (`PairEvents.when`) of each."""
        table, schema, expired = self._table, self.no_events.schema, pair_events.expired()
        cause, kind = np.arange(len(expired)), expired * EXPIRE
        if changes is not None:
            cause, kind = events_caused(expired, changes)
        edges = self.results[query].edges.take(pair_events.edge[cause])
        pairs = edges.pairs(query, table, self._settings.prior is not None)
        columns = match_events(pairs, self._streams).columns
        if kind.any():
            columns[0] = EVENTS.take(kind).to_arrow()
        if changes is not None:
            columns[2:] = [only_where(column.chunk(0), kind <= EXPIRE) for column in columns[2:]]
            columns += entity_columns(kind, changes, table, self._streams)
        if table.included:
            sides = np.where(kind[:, None] <= EXPIRE, sides_of(edges.ends, table), NO_ROW)
            columns += included_columns(sides, table.included, self._settings.include).values()
        return pa.Table.from_arrays(columns, schema=schema), pair_events.when[cause]
