"""The embedded engine: the Flink job's matching, with one shard, in this process."""

from collections.abc import Sequence

import pyarrow as pa

from terids.core.batch import Batch, Pairs
from terids.core.settings import Settings, default_query
from terids.entities.ledger import Ledger, cells_for_ledger, event_schema, needs_ledger
from terids.imputation.imputer import Imputer
from terids.imputation.snapshot import Snapshot
from terids.matching.checks import check_run
from terids.matching.counts import Counts
from terids.matching.decisions import load_decisions
from terids.matching.events import count_matches, match_events
from terids.matching.pivots_and_idf import PivotsAndIdf, load_weights
from terids.matching.shard import Shard, Undecided


class Engine:
    """Turns batches of whole ticks into events.

    Args:
        settings: With their attributes resolved.
        streams: The stream names, sorted.
        is_interactive: Whether the caller may go on after an error and ask for the current pairs.
            If so, there is always a ledger, and a pair with too many imputed attributes to decide
            does not raise: it is kept for `take_undecided`.
    """

    def __init__(
        self,
        settings: Settings,
        streams: Sequence[str],
        snapshot: Snapshot | None,
        is_interactive: bool = False,
    ) -> None:
        check_run(settings, streams, snapshot)
        self.decisions = load_decisions(settings, streams)
        has_ledger = is_interactive or needs_ledger(settings)
        self.ledger = Ledger(settings, streams, self.decisions) if has_ledger else None
        self._is_interactive = is_interactive
        self._settings = settings
        self._streams = streams
        self.queries = [default_query(settings)]
        self._imputer = None if snapshot is None else Imputer(snapshot, settings)
        self._weights = load_weights(settings, snapshot)
        self._no_events = pa.Table.from_batches([], event_schema(settings))
        self._shard: Shard | None = None

    @property
    def counts(self) -> Counts:
        return self._shard.counts if self._shard else Counts()

    def step(self, batch: Batch) -> pa.Table:
        return self.report(batch, self.find(batch))

    def find(self, batch: Batch) -> list[Pairs]:
        """The first half of `step`: the pairs of a batch, before the ledger has seen them."""
        if self._shard is None:
            pivots_and_idf, stops_at_limit = self._pivots_and_idf(batch), not self._is_interactive
            self._shard = Shard(
                self._settings, len(self._streams), pivots_and_idf, stops_at_limit, self.decisions
            )
        return self._shard.process(batch, self.queries, imputer=self._imputer).pairs

    def report(self, batch: Batch, pairs: Sequence[Pairs]) -> pa.Table:
        if self.ledger is not None:
            cells = cells_for_ledger(self._settings, batch)
            return self._count_kept(self.ledger.step(batch.keys, batch.texts, pairs, cells))
        return match_events(pairs[0], self._streams) if pairs else self._no_events

    def take_undecided(self) -> list[Undecided]:
        return self._shard.take_undecided() if self._shard else []

    def finish(self) -> pa.Table:
        """The events that are held until the end of the input: one-to-one's last matches."""
        return self._no_events if self.ledger is None else self._count_kept(self.ledger.finish())

    def _count_kept(self, events: pa.Table) -> pa.Table:
        if self._settings.one_to_one:
            self.counts.kept += count_matches(events)
        return events

    def _pivots_and_idf(self, first_batch: Batch) -> PivotsAndIdf:
        if self._imputer is not None:
            return PivotsAndIdf.of(self._imputer.pivots, self._weights)
        return PivotsAndIdf.chosen_from(first_batch.cells, self._settings, self._weights)
