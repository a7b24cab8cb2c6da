"""The ledger turns the pairs of all shards into events, in order of tick.

At each tick, records first leave the window and then arrive. With ``window=2``::

    tick          0     1              2
    a             a0    a1             a2    (a0 leaves)
    b             b0    b1             b2    (b0 leaves)
    changelog           match a0 b1    expire a0 b1
    one-to-one                         match a0 b1, unless either has a better partner by now
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from terids.core.batch import Batch, Cells, Keys, Pairs
from terids.core.envelope import StoredFormat
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings, attributes_of, parse_window
from terids.entities.clusters import ClusterChanges
from terids.entities.entity_events import (
    EVENTS,
    EXPIRE,
    entity_columns,
    entity_schema,
    events_caused,
    only_where,
)
from terids.entities.query_results import PairEvents, QueryResults, QueryResultsState
from terids.entities.record_table import LeavingRecords, RecordTable, RecordTableState
from terids.matching.decisions import Decisions
from terids.matching.events import match_events, numbers, pair_schema
from terids.matching.vetoes import MustAgree

#: The record table is compacted once it exceeds twice its last compacted size plus this many rows.
COMPACTION_SLACK = 1024


class _State(NamedTuple):
    settings: Settings
    streams: list[str]
    record_table: RecordTableState
    query_results: dict[str, QueryResultsState]
    decisions: Decisions | None


_FORMAT = StoredFormat("ledger", 2, _State)


def needs_ledger(settings: Settings) -> bool:
    """Whether expiry, one-to-one or entities make the events depend on earlier pairs."""
    expires = settings.changelog and parse_window(settings.window).kind != "all"
    return expires or settings.one_to_one or settings.entities


def cells_for_ledger(settings: Settings, batch: Batch) -> Cells | None:
    """What entities need of a batch's cells, if anything: the attributes that must agree."""
    if settings.entities and any(a.must_agree for a in attributes_of(settings)):
        return MustAgree.of(settings).cells_of(batch.cells)
    return None


def event_schema(settings: Settings) -> pa.Schema:
    """The fields of the events. A field that an event does not have is null."""
    if settings.entities:
        return entity_schema(pair_schema(settings), [a.name for a in attributes_of(settings)])
    return pair_schema(settings)


class Ledger:
    """The state behind changelog, one-to-one and entities, for all queries.

    It gives the same events in the same order, however the ticks are divided into batches.

    Args:
        settings: With the attributes filled in.
        streams: The stream names, sorted.
        decisions: Those in the file that the settings name.
    """

    def __init__(
        self, settings: Settings, streams: Sequence[str], decisions: Decisions | None = None
    ) -> None:
        self._settings, self._streams, self._decisions = settings, list(streams), decisions
        self._width = len(settings.attributes) if settings.entities else 0
        self._schema = event_schema(settings)
        self._no_events = pa.Table.from_batches([], self._schema)
        cell_width = len(MustAgree.of(settings).attributes) if settings.entities else 0
        self._load(RecordTableState.empty(len(streams), cell_width), {})

    def step(
        self, keys: Keys, texts: Texts | None, pairs: Sequence[Pairs], cells: Cells | None = None
    ) -> pa.Table:
        """Add the next batch of whole ticks, and return its events.

        Args:
            keys: The key of every record of the batch, in order.
            texts: The records' cells as written, which only entities need.
            pairs: All pairs found for the batch, in any order and any number of parts. A query
                that begins with this batch may also bring the pairs already in the window.
            cells: Those that `cells_for_ledger` gives, before imputation.
        """
        leaving = self._record_table.append(keys, texts, cells)
        found: dict[str, list[Pairs]] = {}
        for part in pairs:
            if part.size:
                found.setdefault(part.query, []).append(part)
        for query in found.keys() - self._query_results.keys():
            state = QueryResultsState.empty(len(self._streams), self._width)
            self._query_results[query] = QueryResults(self._settings, self._record_table, state)
        pair_events = {
            query: results.step(Pairs.concat(found[query]) if query in found else None, leaving)
            for query, results in self._query_results.items()
        }
        events = self._events(pair_events, leaving)
        if self._record_table.keys.size > self._compact_above:
            self._compact()
        return events

    def finish(self) -> pa.Table:
        """The events of the end of input: one-to-one's last decisions. Nothing expires."""
        pair_events = {query: results.finish() for query, results in self._query_results.items()}
        return self._events(pair_events, LeavingRecords.none())

    def retire(self, query: str) -> pa.Table:
        """Remove a query. Returns the events that it would have if all records left at once."""
        if query not in self._query_results:
            return self._no_events
        rows = np.flatnonzero(self._record_table.live())
        all_leaving = LeavingRecords(rows, np.full(len(rows), self._record_table.keys.size))
        events = self._events(
            {query: self._query_results[query].step(None, all_leaving)}, all_leaving
        )
        del self._query_results[query]
        return events

    def current(self) -> pa.Table:
        """The pairs now in the window (the paper's ES), as match events without entities.

        Under one-to-one, they are the pairs that would be kept if the input ended now.
        """
        tables = [
            match_events(results.pairs(query, results.current()), self._streams)
            for query, results in sorted(self._query_results.items())
        ]
        return pa.concat_tables([pa.Table.from_batches([], pair_schema(self._settings)), *tables])

    def to_bytes(self) -> bytes:
        """The whole state, for `from_bytes`. Its size and cost grow with the window."""
        return _FORMAT.pack(self._state())

    @staticmethod
    def from_bytes(data: bytes) -> "Ledger":
        state = _FORMAT.unpack(data)
        ledger = Ledger(state.settings, state.streams, state.decisions)
        ledger._load(state.record_table, state.query_results)
        return ledger

    def _load(
        self, record_table: RecordTableState, query_results: dict[str, QueryResultsState]
    ) -> None:
        self._record_table = RecordTable(
            parse_window(self._settings.window), self._width, record_table, self._decisions
        )
        self._query_results = {
            q: QueryResults(self._settings, self._record_table, results)
            for q, results in query_results.items()
        }
        self._compact_above = 2 * record_table.keys.size + COMPACTION_SLACK

    def _compact(self) -> None:
        """Drop the rows that have left the window and that no entity needs."""
        if self._record_table.live().all():
            self._compact_above = 2 * self._record_table.keys.size + COMPACTION_SLACK
        else:
            state = self._state()
            self._load(state.record_table, state.query_results)

    def _state(self) -> _State:
        """The window, and the few older records that its entities need."""
        live = self._record_table.live()
        kept = live.copy()
        if self._settings.entities:
            for results in self._query_results.values():
                kept |= results.needed_rows(live)
        rows = np.flatnonzero(kept)
        query_results = {
            query: results.state(live, rows)
            for query, results in sorted(self._query_results.items())
        }
        record_table = self._record_table.state(rows)
        return _State(self._settings, self._streams, record_table, query_results, self._decisions)

    def _events(self, pair_events: dict[str, PairEvents], leaving: LeavingRecords) -> pa.Table:
        parts = []
        for query, events in sorted(pair_events.items()):
            changes = self._query_results[query].cluster(events, leaving)
            if len(events.edge):
                parts.append(self._table(query, events, changes))
        if len(parts) < 2:
            return parts[0][0] if parts else self._no_events
        tables, when = zip(*parts, strict=True)
        order = np.argsort(np.concatenate(when), kind="stable")
        return pa.concat_tables(tables).take(numbers(order))

    def _table(
        self, query: str, pair_events: PairEvents, changes: ClusterChanges | None
    ) -> tuple[pa.Table, Array]:
        """One query's events, and the sort key (`PairEvents.when`) of each."""
        results, expired = self._query_results[query], pair_events.expired()
        if changes is None:
            table = match_events(results.pairs(query, pair_events.edge), self._streams)
            if expired.any():
                table = table.set_column(0, "event", EVENTS.take(expired * EXPIRE).to_arrow())
            return table, pair_events.when
        cause, kind = events_caused(expired, changes)
        pairs = match_events(results.pairs(query, pair_events.edge[cause]), self._streams).columns
        columns = [EVENTS.take(kind).to_arrow(), pairs[1]]
        columns += [only_where(column.chunk(0), kind <= EXPIRE) for column in pairs[2:]]
        columns += entity_columns(kind, changes, self._record_table, self._streams)
        return pa.Table.from_arrays(columns, schema=self._schema), pair_events.when[cause]
