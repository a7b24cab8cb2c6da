"""Feeds an engine with each call's records, at ticks after those of all earlier calls."""

from collections.abc import Mapping

import pyarrow as pa

from terids.core.batch import Rows
from terids.core.errors import InputError
from terids.core.settings import Settings
from terids.core.ticks import Clock
from terids.embedded.engine import Engine
from terids.io.dataframes import in_batches
from terids.text.batch_maker import BatchMaker


class Feeder:
    def __init__(self, engine: Engine, settings: Settings, clock: Clock) -> None:
        self.clock, self._make_batch = clock, BatchMaker(settings)
        self._engine, self._references = engine, settings.reference
        self._was_interrupted = False

    def run(self, rows: Mapping[str, Rows]) -> pa.Table:
        self.check_intact()
        self.clock.check_not_late(rows, self._references)
        parts = {stream: in_batches(some) for stream, some in rows.items()}
        events = [self._engine.no_events]
        for batch in self.clock.batches(parts, self._references, self._make_batch):
            self._was_interrupted = True
            events.append(self._engine.step(batch))
        self._was_interrupted = False
        return pa.concat_tables(events)

    def check_intact(self) -> None:
        if self._was_interrupted:
            raise InputError(
                "an earlier call stopped halfway through its records, so this Resolver's results "
                "would be wrong. Make a new one."
            )
