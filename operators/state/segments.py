"""One shard's window in Flink state: segments, by the sequence number of their last batch.

A removed record stays in its segment for a while, and is listed beside it. Once a share of all
stored records has been removed, or a delete must be erased, segments are rewritten without them.
"""

import numpy as np

from terids.core.batch import MIN_TIME, Removals
from terids.core.ragged import Array
from terids.matching.shard import Shard
from terids.matching.window import Segment
from terids.operators.ordering.shard_router import all_expired
from terids.operators.state.packed import PackedMapState

#: A slow stream makes a segment every record or two. So when this many segments in a row are
#: small, they are compacted into one.
SEGMENTS_PER_COMPACTION = 16
SMALL_RECORDS = 512
#: Segments are rewritten when more than this share of their records have been removed.
REMOVED_SHARE = 0.25
_REWRITTEN_RECORDS = 8192  # in one segment


class Segments:
    """A shard's stored segments. The methods touch state, so the shard's key must be current."""

    def __init__(
        self,
        state: PackedMapState[Segment],
        removals: PackedMapState[Removals] | None,
        shard: Shard,
    ) -> None:
        self._state, self._removals, self._shard = state, removals, shard
        self._numbers, self._sizes = np.empty(0, np.int64), np.empty(0, np.int64)
        # For each segment, each stream's greatest window position.
        self._newest = np.empty((0, len(shard.window_start)), np.int64)
        self._small: dict[int, Segment] = {}  # the segments since the last large one
        self._listed: list[int] = []  # the numbers of the stored removals
        self._removed = 0  # how many records those name

    def restore(self, window_start: Array) -> None:
        """Load all stored segments into the shard."""
        stored = dict(self._state.items())
        self._shard.restore(stored.values(), window_start)
        for number, segment in stored.items():
            self._track(number, segment)
        for number, removals in self._removals.items() if self._removals else ():
            self._shard.remove(removals)
            self._listed.append(number)
            self._removed += removals.size

    def add(self, number: int, segment: Segment, removals: Removals | None = None) -> None:
        """Store a batch's segment, and remove the segments that have no record in the window.

        Args:
            removals: Those of the batch's removals whose records this shard had.
        """
        self._store(number, segment)
        if (self._shard.window_start > MIN_TIME).any():
            self._remove(all_expired(self._newest, self._shard.window_start))
        if removals is not None and removals.size:
            assert self._removals is not None
            self._removals[number] = removals
            self._listed.append(number)
            self._removed += removals.size
            if self._removed > REMOVED_SHARE * self._sizes.sum():
                self.erase()

    def erase(self) -> None:
        """Leave in state only the records that are in the window."""
        if len(self._numbers) and self._sizes.sum() > (records := self._shard.records()).size:
            last = int(self._numbers[-1])
            self._remove(np.ones(len(self._numbers), bool))
            begins = range(0, records.size, _REWRITTEN_RECORDS)
            for number, begin in enumerate(begins, last + 1 - len(begins)):  # may be below 0
                rows = np.arange(begin, min(begin + _REWRITTEN_RECORDS, records.size))
                self._store(number, records.take(rows))
        while self._removals and self._listed:
            del self._removals[self._listed.pop()]
        self._removed = 0

    def _store(self, number: int, segment: Segment) -> None:
        if (segment := self._shard.in_window(segment)).size:  # a batch may exceed the window
            self._state[number] = segment
            self._track(number, segment)

    def _track(self, number: int, segment: Segment) -> None:
        self._numbers, self._sizes = (
            np.append(self._numbers, number),
            np.append(self._sizes, segment.size),
        )
        self._newest = np.vstack([self._newest, self._shard.last_positions(segment)])
        self._small = self._small | {number: segment} if segment.size < SMALL_RECORDS else {}
        if len(self._small) >= SEGMENTS_PER_COMPACTION:
            compacted = Segment.concat(list(self._small.values()))
            self._remove(self._numbers >= min(self._small))
            self._store(number, compacted)

    def _remove(self, is_removed: Array) -> None:
        for number in self._numbers[is_removed].tolist():
            del self._state[number]
            self._small.pop(number, None)
        if is_removed.any():
            self._numbers, self._sizes = self._numbers[~is_removed], self._sizes[~is_removed]
            self._newest = self._newest[~is_removed]
