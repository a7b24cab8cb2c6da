"""Turns pairs into events, and keeps the ledger in state if the settings need one.

Packing a ledger takes time in proportion to the window. So state holds an old copy and a journal of
the entries since, and gets a new copy only once the journal has grown as large as the old one.
"""

from collections.abc import Sequence

import pyarrow as pa
from msgspec import Struct, field
from pyflink.datastream import RuntimeContext

from terids.core.batch import Cells, Keys, Pairs
from terids.core.envelope import StoredFormat
from terids.core.ragged import Texts
from terids.entities.ledger import Ledger, needs_ledger
from terids.matching.events import match_events
from terids.operators.plan import JobPlan
from terids.operators.state.packed import PackedMapState, PackedValueState

_SMALLEST_JOURNAL = 2**16  # in bytes


class LogEntry(Struct):
    """One update of the ledger, in this order: a query ends, records arrive, pairs are found."""

    keys: Keys | None = None
    texts: Texts | None = None
    pairs: list[Pairs] = field(default_factory=list)
    retired: str | None = None  # the name of the query that ends
    cells: Cells | None = None


_ENTRY = StoredFormat("entry", 2, LogEntry)
_COPY = StoredFormat("copy", 1, bytes)


class LoggedLedger:
    def __init__(self, context: RuntimeContext, plan: JobPlan) -> None:
        self._settings, self._streams, self._decisions = plan.settings, plan.streams, plan.decisions
        self._copy, self._journal = (
            PackedValueState(context, _COPY),
            PackedMapState(context, _ENTRY),
        )
        self._ledger: Ledger | None = None
        self._entries = 0
        self._capacity = 0  # how many more bytes the journal may take

    def apply(self, entry: LogEntry) -> list[pa.Table]:
        if not needs_ledger(self._settings):
            return [match_events(pairs, self._streams) for pairs in _merged_by_query(entry.pairs)]
        ledger = self._restored()
        events = _replay(ledger, entry)
        self._capacity -= self._journal.put(self._entries, entry)
        self._entries += 1
        if self._capacity < 0:
            self._copy.put(copy := ledger.to_bytes())
            for number in range(self._entries):
                del self._journal[number]
            self._entries, self._capacity = 0, max(len(copy), _SMALLEST_JOURNAL)
        return events

    def finish(self) -> list[pa.Table]:
        return [self._restored().finish()] if needs_ledger(self._settings) else []

    def _restored(self) -> Ledger:
        if self._ledger is None:
            copy = self._copy.get()
            ledger = (
                Ledger.from_bytes(copy)
                if copy
                else Ledger(self._settings, self._streams, self._decisions)
            )
            for _, entry in self._journal.items():
                _replay(ledger, entry)
                self._entries += 1
            self._ledger = ledger
        return self._ledger


def _replay(ledger: Ledger, entry: LogEntry) -> list[pa.Table]:
    events = [] if entry.retired is None else [ledger.retire(entry.retired)]
    if entry.keys is not None or entry.pairs:
        events.append(
            ledger.step(entry.keys or Keys.empty(), entry.texts, entry.pairs, entry.cells)
        )
    return events


def _merged_by_query(shard_pairs: Sequence[Pairs]) -> list[Pairs]:
    """Each query's pairs as a single shard would have found them."""
    by_query: dict[str, list[Pairs]] = {}
    for pairs in shard_pairs:
        by_query.setdefault(pairs.query, []).append(pairs)
    return list(map(Pairs.merged, by_query.values()))
