"""The Order operator alone, for one key group. Its state is in memory, with no JVM."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.flink_files import musicbrainz
from benchmarks.timing import SONG_COLUMNS, Bench, Figure, alternate
from terids.core.settings import Settings
from terids.io.columns import ColumnMapping
from terids.io.formats.nested_columns import NestedColumns
from terids.io.sources import Source
from terids.jobs.job import Job
from terids.jobs.options import FlinkOptions
from terids.jobs.planning import make_plan
from terids.operators.messages.batches import LIVE_SOURCE_BATCH, LiveSourceBatch
from terids.operators.order import Order
from terids.operators.ordering.event_time_sorter import unticked_keys
from terids.operators.plan import JobPlan
from terids.operators.state.packed import END_OF_TIME
from terids.text.batch_maker import BatchMaker

_REPEATS = 4


class _FakeFlink(dict[int, bytes]):
    """A fake context, timer service and keyed state: enough for Order to start without state."""

    put, remove = dict.__setitem__, dict.__delitem__
    now = 0

    def _self(self, *_: object) -> "_FakeFlink":
        return self

    def _nothing(self, *_: object) -> None:
        return None

    get_state = get_map_state = get_metrics_group = timer_service = _self
    gauge = register_event_time_timer = register_processing_time_timer = _nothing
    value: Any = _nothing
    update: Any = _nothing

    def get_current_key(self) -> int:
        return 0

    def current_processing_time(self) -> int:
        return self.now


def measure(bench: Bench) -> Iterator[Figure]:
    tables = musicbrainz(bench, _REPEATS)
    records = sum(map(len, tables.values()))
    sources = [Source(name, f"kafka://localhost:9092/{name}") for name in tables]  # never opened
    settings = Settings(id="tid", attributes=SONG_COLUMNS)
    plan = make_plan(Job(sources, settings, options=FlinkOptions(lateness="0")), settings)
    plan.shard_keys = [0]
    for size in 256, 4096:
        streams = [
            _source_batches(plan, number, table, size)
            for number, table in enumerate(tables.values())
        ]
        batches = [batch for turn in itertools.zip_longest(*streams) for batch in turn if batch]
        _order(plan, batches[:50])
        (seconds,) = alternate(bench.rounds, functools.partial(_order, plan, batches))
        yield Figure(f"Live batches of {size:,} records", f"{records / seconds:,.0f} records/s")


def _source_batches(plan: JobPlan, stream: int, table: Any, size: int) -> Iterator[bytes]:
    """The batches that Parse emits for a topic of one partition and a message a millisecond."""
    mapping = ColumnMapping.of(plan.settings, plan.streams[stream], table.column_names)
    make_batch = BatchMaker(plan.settings)
    for begin in range(0, len(table), size):
        rows = mapping.rows(table[begin : begin + size], NestedColumns(()))
        offsets = begin + np.arange(rows.size)
        keys = unticked_keys(stream, rows, np.column_stack([0 * offsets, offsets, offsets]))
        yield LIVE_SOURCE_BATCH.pack(LiveSourceBatch(make_batch(keys, rows), stream=stream))


def _order(plan: JobPlan, batches: list[bytes]) -> None:
    order, flink = Order(plan), _FakeFlink()
    order.open(flink)
    for batch in batches:
        list(order.process_element(batch, flink))
        flink.now += 1
        list(order.on_timer(flink.now, flink))
    list(order.on_timer(END_OF_TIME, flink))
