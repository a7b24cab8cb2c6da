"""Imputes each batch once, in any subtask, and sends it on to every shard."""

from collections.abc import Iterator
from typing import Any

from msgspec.structs import replace
from pyflink.common import Row
from pyflink.datastream import RuntimeContext

from terids.imputation.imputer import were_imputed
from terids.operators.messages.batches import ORDERED_BATCH, WAKE_UP, OrderedBatch, to_shards
from terids.operators.metrics import CountingGauge
from terids.operators.payload_function import PayloadFunction
from terids.operators.plan import JobPlan
from terids.operators.state.packed import PackedMapState, ReorderBuffer


class Impute(PayloadFunction):
    def __init__(self, plan: JobPlan) -> None:
        super().__init__(plan, imputes=True)

    def open(self, context: RuntimeContext) -> None:
        self._buffer_state = PackedMapState(context, ORDERED_BATCH)
        self._buffers: dict[int, ReorderBuffer[OrderedBatch]] = {}
        self._imputed = CountingGauge(context, "imputed")

    def process_element(self, value: bytes, ctx: Any) -> Iterator[Row]:
        if value == WAKE_UP:
            yield Row(ctx.get_current_key(), WAKE_UP)
        else:
            ordered = ORDERED_BATCH.unpack(value)
            self._buffer(ctx).waiting[ordered.number] = ordered
        yield from self._drain(ctx)

    def on_timer(self, timestamp: int, ctx: Any) -> Iterator[Row]:
        yield from self._drain(ctx)

    def _buffer(self, ctx: Any) -> ReorderBuffer[OrderedBatch]:
        key = ctx.get_current_key()
        if key not in self._buffers:
            self._buffers[key] = ReorderBuffer(self._buffer_state)
        return self._buffers[key]

    def _has_waiting_batches(self) -> bool:
        return any(buffer.waiting for buffer in self._buffers.values())

    def _drain(self, ctx: Any) -> Iterator[Row]:
        buffer = self._buffer(ctx)
        for number, ordered in sorted(buffer.waiting.items()):
            if not self._load_snapshot(ctx, ordered.snapshot):
                self._schedule_retry(ctx)
                break
            del buffer.waiting[number]
            yield from to_shards(self._impute(ordered))
        buffer.save()

    def _impute(self, ordered: OrderedBatch) -> OrderedBatch:
        if ordered.batch is None or self._imputer is None:
            return ordered
        batch = self._batch_maker.tokenised(ordered.batch)
        cells = self._imputer.impute(batch.cells)
        imputed = int(were_imputed(batch.cells, cells).sum())
        self._imputed.count += imputed
        return replace(ordered, batch=batch._replace(cells=cells), imputed=imputed)
