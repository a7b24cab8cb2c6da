"""What Impute and Match share: they take payloads, and their batches wait for those."""

import functools
from typing import Any

from pyflink.common import Row
from pyflink.datastream import KeyedBroadcastProcessFunction

from terids.imputation.imputer import Imputer
from terids.imputation.snapshot_loading import unpack_snapshot
from terids.operators.messages.broadcast import CLEANUP, SNAPSHOT, payload_state, read_payload
from terids.operators.plan import JobPlan
from terids.operators.state.packed import END_OF_TIME
from terids.text.batch_maker import BatchMaker

RETRY_MS = 20


class PayloadFunction(KeyedBroadcastProcessFunction):
    """The broadcast side of an operator whose batches may have to wait for payloads."""

    def __init__(self, plan: JobPlan, imputes: bool) -> None:
        self._plan = plan
        self._imputes = imputes
        self._imputer: Imputer | None = None
        self._snapshot = 0  # the number of the snapshot that the imputer uses
        self._oldest_kept = 1  # snapshots with lower numbers have been deleted
        self._newest: int | None = None  # under partition_by, the last complete snapshot

    def process_broadcast_element(self, value: Row, ctx: Any) -> None:
        name, data = value
        state = ctx.get_broadcast_state(payload_state())
        if name == CLEANUP:
            self._delete_old_snapshots(state)
        elif name.startswith(SNAPSHOT) and not self._imputes:
            return
        else:
            state.put(name, data)
            if self._plan.is_partitioned and name.startswith(SNAPSHOT) and name.count("/") == 1:
                self._newest = int(name.partition("/")[2])
                _delete_snapshots_before(self._newest, state)
        # PyFlink makes a new handle for each call, and at a bundle's end writes only the last.
        state.commit()

    @functools.cached_property
    def _batch_maker(self) -> BatchMaker:
        return BatchMaker(self._plan.settings)

    def _load_snapshot(self, context: Any, number: int) -> bool:
        """Make the imputer use this snapshot. False if the snapshot has not arrived yet.

        Under partition_by, it is the newest that has arrived: a key group has one shard, so no
        other must switch at the same tick.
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
            _delete_snapshots_before(self._snapshot, state)
            self._oldest_kept = self._snapshot


def _delete_snapshots_before(kept: int, state: Any) -> None:
    for name in list(state.keys()):
        kind, number, *_ = name.split("/")
        if kind == SNAPSHOT and int(number) < kept:
            state.remove(name)
