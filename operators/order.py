"""Fixes the tick of each record, query and snapshot. Each of its keys is a key group."""

from collections.abc import Callable, Iterator
from typing import Any

from pyflink.datastream import KeyedProcessFunction, OutputTag, RuntimeContext

from terids.operators.messages.batches import LIVE_SOURCE_BATCH
from terids.operators.messages.broadcast import payload_type
from terids.operators.ordering.sequencer import GATHER_MS, Output, Sequencer, SideOutputs
from terids.operators.plan import JobPlan
from terids.operators.state.packed import END_OF_TIME, keyed_type

#: Each metric, and how those of a subtask's key groups are combined.
_GAUGES: dict[str, Callable[[list[int]], int]] = {
    "records_in": sum,
    "rejected": sum,
    "offsets_missed": sum,
    "lag_ms": max,
    "records_read": sum,
    "records_held": sum,
    "late": sum,
    "snapshot_version": max,
}


class Order(KeyedProcessFunction):
    """Takes packed source batches, and empty elements as heartbeats.

    A checkpoint may lack any timer. So heartbeats keep arriving, and each element sets the timer
    again.
    """

    def __init__(self, plan: JobPlan) -> None:
        self._plan = plan
        self.payloads = OutputTag("payloads", payload_type())
        self.manifests = OutputTag("digests", keyed_type())

    def open(self, context: RuntimeContext) -> None:
        self._context = context
        self._sequencers: dict[int, Sequencer] = {}
        self._timer_times: dict[int, int] = {}  # of each key's pending timer
        for name in _GAUGES:
            context.get_metrics_group().gauge(name, lambda name=name: self._gauge(name))

    def process_element(self, value: bytes, ctx: Any) -> Iterator[Output]:
        yield from self._start(ctx)
        sequencer = self._sequencers[ctx.get_current_key()]
        if value:
            yield from sequencer.push(LIVE_SOURCE_BATCH.unpack(value))
        if sequencer.is_gathering:
            sequencer.save()
            self._set_timer(ctx, GATHER_MS)
        else:
            yield from sequencer.advance()
            self._set_timer(ctx, sequencer.wait_ms())

    def on_timer(self, timestamp: int, ctx: Any) -> Iterator[Output]:
        yield from self._start(ctx)
        key = ctx.get_current_key()
        if timestamp == END_OF_TIME:
            yield from self._sequencers[key].finish()
        elif timestamp >= self._timer_times.get(key, 0):  # or an earlier timer has replaced it
            self._timer_times.pop(key, None)
            yield from self._sequencers[key].advance()
            self._set_timer(ctx, self._sequencers[key].wait_ms())

    def _start(self, ctx: Any) -> Iterator[Output]:
        if (key := ctx.get_current_key()) not in self._sequencers:
            outputs = SideOutputs(self.payloads, self.manifests)
            self._sequencers[key] = Sequencer(self._plan.of_group(key), self._context, outputs)
            ctx.timer_service().register_event_time_timer(END_OF_TIME)
            yield from self._sequencers[key].resume()

    def _set_timer(self, ctx: Any, wait: int | None) -> None:
        """Schedule an `advance` in ``wait`` milliseconds, unless an earlier one is pending."""
        key = ctx.get_current_key()
        if wait is not None:
            due = ctx.timer_service().current_processing_time() + wait
            if due < self._timer_times.get(key, due + 1):
                self._timer_times[key] = due
                ctx.timer_service().register_processing_time_timer(due)

    def _gauge(self, name: str) -> int:
        sequencers = list(self._sequencers.values())  # metrics are read in another thread
        return _GAUGES[name]([0, *(sequencer.metrics()[name] for sequencer in sequencers)])
