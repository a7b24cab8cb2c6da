"""Knows the current version of each record of the streams of changes.

It stands before the shards, so that all of them drop the same changes and remove the same records::

    change                     the batch keeps    removals
    a new id                   the record
    an id, with other values   the record         its earlier version
    an id, with the same       nothing
    a delete                   nothing            its version, if it has one
    one of another key group   nothing            likewise
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from terids.core.batch import DELETE, MOVED, OTHER_GROUP, Batch, Keys, Removals
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings, upserts
from terids.core.windows import Windows
from terids.matching.counts import Counts

#: A version's window position, its tick, and its digest. As bytes it takes a third of the memory.
_VERSION = struct.Struct("<qqqQ")
_LEAST_TO_SWEEP = 1024


class VersionsState(Struct):
    by_id: list[dict[bytes, bytes]]  # for each stream
    window_start: Array


class Changes(NamedTuple):
    """What a batch of changes comes to."""

    batch: Batch  # the records that arrive
    removals: Removals | None

    def add_to(self, counts: Counts, given: Batch) -> None:
        """Count the changes of the given batch that brought no record."""
        if given.digests is not None:
            own = given.digests[~given.marked(OTHER_GROUP)]
            counts.deletes += (deletes := int((own == DELETE).sum()))
            counts.unchanged += len(own) - self.batch.size - deletes


class Versions:
    """The versions that are in the window, and those that have left it since the last sweep."""

    def __init__(
        self, settings: Settings, streams: Sequence[str], state: VersionsState | None = None
    ) -> None:
        self._windows = Windows.of(settings, streams)
        self.are_changes = np.array([upserts(settings, stream) for stream in streams])
        self._state = state or VersionsState([{} for _ in streams], self._windows.first_start())
        self._sweep_above = _LEAST_TO_SWEEP

    def apply(self, batch: Batch) -> Changes:
        assert batch.digests is not None
        is_kept, removals = self.record(batch.keys, batch.digests)
        batch = batch._replace(digests=None)
        return Changes(batch if is_kept.all() else batch.take(np.flatnonzero(is_kept)), removals)

    def record(self, keys: Keys, digests: Array) -> tuple[Array, Removals | None]:
        """Take the next ticks. Returns a mask of the rows that arrive, and what they remove."""
        state, spans = self._state, self._windows.spans
        rows = np.flatnonzero(self.are_changes[keys.stream])
        columns = keys.stream, self._windows.positions(keys), keys.time, keys.rank, digests
        is_kept, removed = np.ones(keys.size, bool), []
        changes = zip(
            rows.tolist(),
            keys.ids.take(rows).to_bytes(),
            *(column[rows].tolist() for column in columns),
            strict=True,
        )
        for row, id_, stream, position, time, rank, digest in changes:
            by_id = state.by_id[stream]
            if (packed := by_id.get(id_)) is not None:
                old_position, old_time, old_rank, old_digest = _VERSION.unpack(packed)
                kind, size = spans[stream]
                if digest == old_digest and (kind == "all" or position - old_position < size):
                    is_kept[row] = False
                    continue
                removed.append((stream, old_time, old_rank, time, rank, digest == DELETE))
            if digest in (DELETE, MOVED):
                is_kept[row] = False
                by_id.pop(id_, None)
            else:
                by_id[id_] = _VERSION.pack(position, time, rank, digest)
        if not self._windows.are_unbounded:
            arriving = keys.take(np.flatnonzero(is_kept))
            state.window_start = self._windows.start_after(arriving, state.window_start)
            if sum(map(len, state.by_id)) > self._sweep_above:
                self._sweep()
        if not removed:
            return is_kept, None
        streams, *ticks, is_delete = np.array(removed, np.int64).T.copy()
        return is_kept, Removals._make([streams.astype(np.int32), *ticks, is_delete.astype(bool)])

    def delete(self, stream: int, id_: str, tick: tuple[int, int]) -> Removals | None:
        """Take a delete that is no row of its stream, and so moves no window."""
        numbers = (np.array([number]) for number in (0, *tick))
        keys = Keys._make([np.array([stream], np.int32), *numbers, Texts.of([id_])])
        return self.record(keys, np.array([DELETE], np.uint64))[1]

    def state(self) -> VersionsState:
        self._sweep()
        return self._state

    def _sweep(self) -> None:
        """Forget the records that have left the window."""
        state = self._state
        for stream, start in enumerate(state.window_start.tolist()):
            if self._windows.spans[stream].kind != "all":
                versions = state.by_id[stream].items()
                state.by_id[stream] = {i: v for i, v in versions if _VERSION.unpack(v)[0] >= start}
        self._sweep_above = 2 * sum(map(len, state.by_id)) + _LEAST_TO_SWEEP
