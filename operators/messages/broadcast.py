"""The payloads that every subtask keeps in broadcast state: snapshots, pivots and IDF, commands.

A broadcast element cannot touch keyed state, and may arrive before or after the batches around it.
So it only delivers a numbered payload. Each ordered batch names the numbers that it needs, and
waits for them.
"""

import functools
from collections.abc import Iterator
from typing import Any

from pyflink.common import Row, Types
from pyflink.datastream import KeyedBroadcastProcessFunction
from pyflink.datastream.state import MapStateDescriptor

from terids.imputation.imputer import Imputer
from terids.imputation.snapshot_loading import unpack_snapshot
from terids.operators.plan import JobPlan
from terids.operators.state.packed import END_OF_TIME, bytes_type
from terids.text.batch_maker import BatchMaker

CHUNK_BYTES = 2**20
RETRY_MS = 20
SNAPSHOT, PIVOTS_AND_IDF, COMMAND = "snapshot", "basis", "command"
_CLEANUP = "sweep"


def command_kind(plan: JobPlan, key: int) -> str:
    """Each key group takes its commands at a tick of its own, so it numbers them itself."""
    return f"{COMMAND} of {key}" if plan.is_partitioned else COMMAND


def payload_state() -> MapStateDescriptor:
    """``KIND/NUMBER`` holds a payload's count of chunks, and ``KIND/NUMBER/INDEX`` each chunk."""
    return MapStateDescriptor("payloads", Types.STRING(), bytes_type())


def payload_type() -> Any:
    return Types.ROW([Types.STRING(), bytes_type()])


def payload_chunks(kind: str, number: int, data: bytes) -> Iterator[Row]:
    """A payload as broadcast elements. The count is sent last, so it marks the payload complete."""
    starts = range(0, len(data), CHUNK_BYTES)
    for index, start in enumerate(starts):
        yield Row(f"{kind}/{number}/{index}", data[start : start + CHUNK_BYTES])
    yield Row(f"{kind}/{number}", str(len(starts)).encode())


def cleanup_element() -> Row:
    """The element that lets subtasks delete old snapshots. Only a broadcast element may write."""
    return Row(_CLEANUP, b"")


def read_payload(context: Any, kind: str, number: int) -> bytes | None:
    """A payload, or None if it has not come yet."""
    state = context.get_broadcast_state(payload_state())
    count = state.get(f"{kind}/{number}")
    if count is None:
        return None
    return b"".join(state.get(f"{kind}/{number}/{index}") for index in range(int(count)))


class PayloadFunction(KeyedBroadcastProcessFunction):
    """The broadcast side of an operator whose batches may have to wait for payloads."""

    def __init__(self, plan: JobPlan, imputes: bool) -> None:
        self._plan = plan
        self._imputes = imputes
        self._imputer: Imputer | None = None
        self._snapshot = 0  # the number of the snapshot that the imputer uses
        self._oldest_kept = 1  # snapshots with lower numbers have been deleted
        self._newest: int | None = None  # the last complete snapshot, once it is known

    def process_broadcast_element(self, value: Row, ctx: Any) -> None:
        name, data = value
        state = ctx.get_broadcast_state(payload_state())
        if name == _CLEANUP:
            self._delete_old_snapshots(state)
        elif name.startswith(SNAPSHOT) and not self._imputes:
            return
        else:
            state.put(name, data)
            self._newest = None if name.startswith(SNAPSHOT) else self._newest
        # PyFlink makes a new handle for each call, and at a bundle's end writes only the last.
        state.commit()

    @functools.cached_property
    def _batch_maker(self) -> BatchMaker:
        return BatchMaker(self._plan.settings)

    def _load_snapshot(self, context: Any, number: int) -> bool:
        """Make the imputer use this snapshot. False if the snapshot has not arrived yet.

        A key group has a single shard, so where there are several, each switches when it can.
        """
        if self._plan.is_partitioned:
            if self._newest is None:
                names = (n.split("/") for n in context.get_broadcast_state(payload_state()).keys())  # noqa: SIM118
                self._newest = max(
                    (int(n[1]) for n in names if n[0] == SNAPSHOT and not n[2:]), default=0
                )
            number = max(number, self._newest, 1)
        if number != self._snapshot:
            if (data := read_payload(context, SNAPSHOT, number)) is None:
                return False
            snapshot = unpack_snapshot(data, "the snapshot in state")
            self._imputer, self._snapshot = Imputer(snapshot, self._plan.settings), number
        return True

    def _has_waiting_batches(self) -> bool:
        raise NotImplementedError

    def _schedule_retry(self, context: Any) -> None:
        timers = context.timer_service()
        now = timers.current_processing_time()
        timers.register_processing_time_timer(now - now % RETRY_MS + RETRY_MS)
        # After the last watermark, processing-time timers never fire.
        if timers.current_watermark() < END_OF_TIME:
            timers.register_event_time_timer(END_OF_TIME)

    def _delete_old_snapshots(self, state: Any) -> None:
        """Delete earlier snapshots. Batches arrive in order, so no later batch needs them."""
        if self._oldest_kept < self._snapshot and not self._has_waiting_batches():
            for name in list(state.keys()):
                kind, number, *_ = name.split("/")
                if kind == SNAPSHOT and int(number) < self._snapshot:
                    state.remove(name)
            self._oldest_kept = self._snapshot
