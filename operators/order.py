"""The one operator that all records pass. It fixes the tick of each record, query and snapshot."""

import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any, TypeAlias

from msgspec import Struct, field
from pyflink.common import Row
from pyflink.datastream import KeyedProcessFunction, OutputTag, RuntimeContext

from terids.core.batch import Batch
from terids.core.envelope import StoredFormat
from terids.core.errors import InputError
from terids.core.settings import FOLDING
from terids.core.ticks import LOADING_TIME
from terids.core.windows import Windows
from terids.entities.ledger import cells_for_ledger, needs_ledger
from terids.imputation.imputer import Imputer
from terids.imputation.snapshot import Snapshot
from terids.matching.counts import Counts
from terids.matching.pivots_and_idf import PivotsAndIdf, load_weights
from terids.matching.state_settings import StateSettings, check_state_settings
from terids.matching.versions import Changes
from terids.operators.messages.batches import (
    LIVE_SOURCE_BATCH,
    ORDERED_BATCH,
    PIVOTS_AND_IDF_FORMAT,
    RESULT,
    WAKE_UP,
    BatchManifest,
    LiveSourceBatch,
    OrderedBatch,
    SourceBatch,
    to_shards,
)
from terids.operators.messages.broadcast import (
    COMMAND,
    PIVOTS_AND_IDF,
    SNAPSHOT,
    cleanup_element,
    payload_chunks,
    payload_type,
)
from terids.operators.messages.commands import (
    AddQuery,
    Command,
    QueryRequest,
    apply_commands,
    encode_command,
    initial_queries,
)
from terids.operators.metrics import CountingGauge
from terids.operators.ordering.event_time_sorter import SorterState
from terids.operators.ordering.file_watchers import (
    ControlState,
    SnapshotState,
    SnapshotWatcher,
    read_control,
)
from terids.operators.ordering.inputs import InputState, LiveInput, StagedInput
from terids.operators.ordering.shard_router import ShardRouter
from terids.operators.plan import JobPlan
from terids.operators.state.packed import (
    END_OF_TIME,
    SINGLE_KEY,
    PackedMapState,
    PackedValueState,
    keyed_type,
)
from terids.operators.state.versions_log import LoggedVersions
from terids.text.batch_maker import BatchMaker

#: Polled inputs are checked this often while nothing arrives.
POLL_MS = 100
#: A longer time between two polls means that this operator was busy, not that the sources were
#: silent.
_LONGEST_WAIT_MS = 3 * POLL_MS
_BATCHES_PER_CLEANUP = 8

Output: TypeAlias = Row | tuple[OutputTag, Row]


class _State(
    Struct,
    rename={
        "state_settings": "shape",
        "input_state": "intake",
        "has_pivots_and_idf": "has_basis",
        "is_finished": "is_over",
    },
):
    state_settings: StateSettings
    router: ShardRouter
    input_state: InputState
    queries: dict[str, QueryRequest]
    folding: int
    control: ControlState = field(default_factory=ControlState)
    snapshot: SnapshotState = field(default_factory=SnapshotState)
    number: int = 0  # of the next manifest, and of its ordered batch if it has one
    commands: int = 0  # how many have been broadcast
    has_pivots_and_idf: bool = False
    is_finished: bool = False
    erase_at: int | None = None  # in milliseconds of the clock, while state may hold deleted values


_STATE = StoredFormat("order", 3, _State)
_HELD = StoredFormat("held", 1, Batch)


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
        self._value_state, self._held_batches = (
            PackedValueState(context, _STATE),
            PackedMapState(context, _HELD),
        )
        self._versions = LoggedVersions(context, self._plan) if self._plan.settings.upsert else None
        self._windows = Windows.of(self._plan.settings, self._plan.streams)
        self._is_loaded = False
        self._timer_time = 0  # the time of the pending timer, or 0
        self._last_poll = time.monotonic()
        self._last_time: int | None = None
        self._late_reported = 0  # how many late records `Emit` has been told of
        metrics = context.get_metrics_group()
        self._records_in = CountingGauge(context, "records_in")
        self._rejected = CountingGauge(context, "rejected")
        self._missed = CountingGauge(context, "offsets_missed")
        metrics.gauge("lag_ms", self._lag)
        for name, value in {
            "records_read": lambda: self._input.read,
            "records_held": lambda: self._input.held,
            "late": lambda: self._input.late,
            "snapshot_version": lambda: self._state.snapshot.number,
        }.items():
            metrics.gauge(name, lambda value=value: value() if self._is_loaded else 0)

    def process_element(self, value: bytes, ctx: Any) -> Iterator[Output]:
        if not self._is_loaded:
            yield from self._start(ctx)
        if value:
            yield from self._push(LIVE_SOURCE_BATCH.unpack(value))
        yield from self._advance()
        self._set_timer(ctx)

    def on_timer(self, timestamp: int, ctx: Any) -> Iterator[Output]:
        if not self._is_loaded:
            yield from self._start(ctx)
        if timestamp == END_OF_TIME:
            self._input.close()
            while not self._state.is_finished:
                yield from self._advance()
        elif timestamp >= self._timer_time:  # otherwise an earlier timer has replaced this one
            self._timer_time = 0
            yield from self._advance()
            self._set_timer(ctx)

    def _start(self, ctx: Any) -> Iterator[Output]:
        self._load()
        ctx.timer_service().register_event_time_timer(END_OF_TIME)
        yield from (Row(key, WAKE_UP) for key in self._state.router.sent)
        if isinstance(self._input, LiveInput):
            yield from self._send(self._input.resume())
        self._has_changed = True

    def _load(self) -> None:
        plan, count = self._plan, len(self._plan.streams)
        input_state = InputState(SorterState.new(count))
        state = self._value_state.get() or _State(
            plan.state_settings(),
            ShardRouter.new(count),
            input_state,
            initial_queries(plan.settings),
            plan.settings.folding or FOLDING,
        )
        self._plan = plan = plan.resumed_with(state.folding)
        check_state_settings(state.state_settings, plan.state_settings(), "the restored state")
        state.router.set_storing_keys(plan.shard_keys)
        self._input: StagedInput | LiveInput = (
            StagedInput(plan, plan.staged, state.input_state)
            if plan.staged
            else LiveInput(plan, state.input_state, self._held_batches)
        )
        self._watcher = plan.index and SnapshotWatcher(plan.index, plan.settings, state.snapshot)
        self._state, self._is_loaded = state, True

    def _set_timer(self, ctx: Any) -> None:
        """Schedule the next `_advance`, unless only an element can bring more work."""
        source = self._input
        if (
            self._plan.is_finite
            or self._state.is_finished
            or not (source.has_more or source.is_polled)
        ):
            return
        due = ctx.timer_service().current_processing_time() + (1 if source.has_more else POLL_MS)
        if not self._timer_time or due < self._timer_time:
            self._timer_time = due
            ctx.timer_service().register_processing_time_timer(due)

    def _lag(self) -> int:
        """The age in milliseconds of the last record sent on, or 0 without calendar times."""
        if self._last_time in (None, LOADING_TIME) or not self._plan.has_times:
            return 0
        return max(0, time.time_ns() // 1000 - self._last_time) // 1000

    def _push(self, source_batch: LiveSourceBatch) -> Iterator[Output]:
        assert isinstance(self._input, LiveInput)
        if self._state.folding == 1 and source_batch.under_folding_1 is not None:
            source_batch.batch = source_batch.under_folding_1
        self._has_changed |= source_batch.batch is not None or source_batch.partitions > 0
        self._input.push(source_batch)
        yield from self._send(source_batch)
        if source_batch.gaps:
            if self._plan.read.strict:
                raise InputError(str(source_batch.gaps[0]))
            self._missed.count += source_batch.missed
            yield from self._send_manifest(gaps=source_batch.gaps)

    def _advance(self) -> Iterator[Output]:
        """Send on whatever is new: a snapshot, then commands, then records."""
        state = self._state
        if self._watcher and not (self._plan.is_finite and state.snapshot.number):
            yield from self._swap_snapshot(self._watcher)
        if self._plan.control_file:
            source_batch = read_control(Path(self._plan.control_file), state.control)
            self._input.read += len(source_batch.rejections)
            yield from self._send(source_batch)
        last_poll, self._last_poll = self._last_poll, time.monotonic()
        waited = min(self._last_poll - last_poll, _LONGEST_WAIT_MS / 1000)
        if (polled := self._input.poll(int(waited * 10**6))) is not None:
            yield from self._send(polled)
        if state.erase_at is not None and not state.is_finished and _now() >= state.erase_at:
            yield from self._erase()
        if state.input_state.has_ended and not state.is_finished:
            state.is_finished = True
            yield from self._send_manifest(is_last=True)
        if self._has_changed or polled is not None:
            self._value_state.put(state)
            self._has_changed = False

    def _swap_snapshot(self, watcher: SnapshotWatcher) -> Iterator[Output]:
        current = self._state.snapshot
        try:
            found = watcher.poll()
        except InputError as error:
            if not current.number:
                raise
            yield from self._send_manifest(
                notices=[f"snapshot {current.number} stays in use: {error}"]
            )
            return
        if found is not None:
            data, snapshot = found
            yield from self._broadcast(SNAPSHOT, current.number, data)
            if not self._state.has_pivots_and_idf:
                yield from self._fix_pivots_and_idf(snapshot, None)
            notices = [f"snapshot {current.number} is now in use."] if current.number > 1 else []
            yield from self._send_manifest(notices=notices)

    def _send(self, source_batch: SourceBatch) -> Iterator[Output]:
        if commands := apply_commands(self._state.queries, source_batch.commands):
            yield from self._send_commands(commands)
        if source_batch.rejections and self._plan.read.strict:
            raise InputError(str(source_batch.rejections[0]))
        if rejected := source_batch.rejected + len(source_batch.rejections):
            self._rejected.count += rejected
            yield from self._send_manifest(rejections=source_batch.rejections, rejected=rejected)
        if source_batch.notices:
            yield from self._send_manifest(notices=source_batch.notices)
        if source_batch.batch is not None:
            yield from self._send_records(source_batch.batch)

    def _send_commands(self, commands: list[Command]) -> Iterator[Output]:
        for command in commands:
            self._state.commands += 1
            yield from self._broadcast(COMMAND, self._state.commands, encode_command(command))
        notices = [
            f"query {c.name!r} is {'added' if isinstance(c, AddQuery) else 'removed'}."
            for c in commands
        ]
        result_count = 0
        if self._state.router.sent and any(isinstance(command, AddQuery) for command in commands):
            result_count = yield from self._send_ordered_batch(None)
        yield from self._send_manifest(
            result_count=result_count, commands=commands, notices=notices
        )

    def _send_records(self, given: Batch) -> Iterator[Output]:
        state, settings, counts = self._state, self._plan.settings, Counts()
        batch, removals = changes = (
            self._versions.apply(given) if self._versions else Changes(given, None)
        )
        changes.add_to(counts, given)
        if counts.deletes and state.erase_at is None:
            state.erase_at = _now() + self._plan.erase_after_ms
        if not state.has_pivots_and_idf:
            yield from self._fix_pivots_and_idf(None, batch)
        result_count = 0
        if batch.size or removals is not None:
            for_shards = batch._replace(included=None)
            result_count = yield from self._send_ordered_batch(for_shards, removals=removals)
        state.router.advance(batch.keys, self._windows)
        self._records_in.count += given.size
        self._last_time = int(given.keys.time[-1])
        if state.snapshot.number > 1 and state.number % _BATCHES_PER_CLEANUP == 0:
            yield self.payloads, cleanup_element()
        late, self._late_reported = self._input.late - self._late_reported, self._input.late
        late *= self._plan.watermark_policy is not None and self._plan.watermark_policy.matches_late
        yield from self._send_manifest(
            result_count=result_count,
            keys=batch.keys if needs_ledger(settings, self._plan.streams) else None,
            texts=batch.texts,
            cells=cells_for_ledger(settings, batch),
            included=batch.included,
            removals=removals,
            queries=list(state.queries) if settings.best else [],
            counts=counts if self._versions else None,
            late=late,
        )

    def _erase(self) -> Iterator[Output]:
        """Have every operator rewrite its state without the records that are gone."""
        assert self._versions is not None
        self._versions.erase()
        if isinstance(self._input, LiveInput):
            self._input.erase()
        self._state.erase_at = None
        result_count = yield from self._send_ordered_batch(None, erases=True)
        yield from self._send_manifest(result_count=result_count, erases=True)

    def _fix_pivots_and_idf(
        self, snapshot: Snapshot | None, first: Batch | None
    ) -> Iterator[Output]:
        settings = self._plan.settings
        pivots = None if snapshot is None else Imputer(snapshot, settings).pivots
        weights = load_weights(settings, snapshot)
        cells = first and BatchMaker(settings).tokenised(first).cells
        pivots_and_idf = PivotsAndIdf.for_run(settings, weights, pivots, cells)
        self._state.has_pivots_and_idf = True
        pivots_and_idf = pivots_and_idf._replace(folding=self._state.folding)
        yield from self._broadcast(PIVOTS_AND_IDF, 1, PIVOTS_AND_IDF_FORMAT.pack(pivots_and_idf))

    def _send_ordered_batch(
        self, batch: Batch | None, **fields: Any
    ) -> Generator[Output, None, int]:
        """Send an ordered batch to the shards. Returns how many of them will answer."""
        state, keys = self._state, self._plan.shard_keys
        sequence_numbers = state.router.next_sequence_numbers()
        ordered = OrderedBatch(
            state.number,
            batch,
            sequence_numbers,
            len(keys),
            state.snapshot.number,
            state.commands,
            **fields,
        )
        if self._plan.has_impute_operator:
            yield Row(keys[sequence_numbers[keys[0]] % len(keys)], ORDERED_BATCH.pack(ordered))
        else:
            yield from to_shards(ordered)
        return len(sequence_numbers)

    def _broadcast(self, kind: str, number: int, data: bytes) -> Iterator[Output]:
        return ((self.payloads, chunk) for chunk in payload_chunks(kind, number, data))

    def _send_manifest(self, **fields: Any) -> Iterator[Output]:
        """Send `Emit` the manifest of the current batch number, and move to the next number."""
        manifest = BatchManifest(self._state.number, **fields)
        self._state.number += 1
        self._has_changed = True
        yield self.manifests, Row(SINGLE_KEY, RESULT.pack(manifest))


def _now() -> int:
    return time.time_ns() // 10**6
