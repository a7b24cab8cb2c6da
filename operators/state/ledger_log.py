"""Turns pairs into events, and keeps the ledger in state if the settings need one."""

from collections.abc import Sequence

import pyarrow as pa
from msgspec import Struct, field
from pyflink.datastream import RuntimeContext

from terids.core.batch import Cells, Included, Keys, Pairs, Removals
from terids.core.envelope import StoredFormat
from terids.core.ragged import Texts
from terids.entities.ledger import Ledger, needs_ledger
from terids.matching.events import match_events
from terids.operators.plan import JobPlan
from terids.operators.state.journal import Journal


class LogEntry(Struct):
    """One update of the ledger, in this order: a query ends, records arrive, pairs are found."""

    keys: Keys | None = None
    texts: Texts | None = None
    pairs: list[Pairs] = field(default_factory=list)
    retired: str | None = None  # the name of the query that ends
    cells: Cells | None = None
    included: Included | None = None
    removals: Removals | None = None
    queries: list[str] = field(default_factory=list)


_ENTRY = StoredFormat("entry", 2, LogEntry)
_COPY = StoredFormat("copy", 1, bytes)


class LoggedLedger:
    def __init__(self, context: RuntimeContext, plan: JobPlan) -> None:
        self._settings, self._streams, self._decisions = plan.settings, plan.streams, plan.decisions
        self._is_needed = needs_ledger(plan.settings, plan.streams)
        self._journal = Journal(context, _COPY, _ENTRY)
        self._ledger: Ledger | None = None

    def apply(self, entry: LogEntry) -> list[pa.Table]:
        if not self._is_needed:
            return [match_events(pairs, self._streams) for pairs in _merged_by_query(entry.pairs)]
        ledger = self._restored()
        events = _replay(ledger, entry)
        self._journal.add(entry, ledger.to_bytes)
        return events

    def erase(self) -> None:
        """Leave nothing in state of the records that have been removed."""
        self._journal.rewrite(self._restored().to_bytes())

    def finish(self) -> list[pa.Table]:
        return [self._restored().finish()] if self._is_needed else []

    def _restored(self) -> Ledger:
        if self._ledger is None:
            copy = self._journal.copy()
            ledger = (
                Ledger.from_bytes(copy)
                if copy
                else Ledger(self._settings, self._streams, self._decisions)
            )
            for entry in self._journal.entries():
                _replay(ledger, entry)
            self._ledger = ledger
        return self._ledger


def _replay(ledger: Ledger, entry: LogEntry) -> list[pa.Table]:
    events = [] if entry.retired is None else [ledger.retire(entry.retired)]
    if entry.keys is not None or entry.pairs:
        records = entry.keys or Keys.empty(), entry.texts, entry.pairs, entry.cells, entry.included
        events.append(ledger.step(*records, entry.removals, entry.queries))
    return events


def _merged_by_query(shard_pairs: Sequence[Pairs]) -> list[Pairs]:
    """Each query's pairs as a single shard would have found them."""
    by_query: dict[str, list[Pairs]] = {}
    for pairs in shard_pairs:
        by_query.setdefault(pairs.query, []).append(pairs)
    return list(map(Pairs.merged, by_query.values()))
