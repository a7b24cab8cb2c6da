"""Assigns ticks to records, and merges streams by tick."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
from msgspec import Struct

from terids.core.batch import MIN_TIME, Batch, Keys, Rows
from terids.core.errors import InputError
from terids.core.ragged import Array, Texts
from terids.core.tick_lookup import count_up_to

#: The time of a reference's records while no other record has come. No real time is as early.
LOADING_TIME = -(2**62) - 1


class TickAssigner(Struct):
    """Assigns positions and ticks to the records of one stream, which must come in time order."""

    stream: int
    count: int = 0
    time: int = MIN_TIME  # of the last record
    rank: int = 0

    def keys(self, ids: Texts, times: Array | None) -> Keys:
        """The keys of the next records. Without times, a record's time is its position."""
        times = self.count + np.arange(ids.size) if times is None else times
        seq, rank = self.assign(times)
        return Keys(np.full(ids.size, self.stream, np.int32), seq, times, rank, ids)

    def assign(self, times: Array) -> tuple[Array, Array]:
        """The positions of the next records, and their ranks among records of the same time."""
        offsets = np.arange(len(times))
        seq = self.count + offsets
        rank = offsets - np.searchsorted(times, times) + (times == self.time) * (self.rank + 1)
        if len(times):
            self.count += len(times)
            self.time, self.rank = int(times[-1]), int(rank[-1])
        return seq, rank


class LatestTime(Struct):
    """The latest time that a stream has had, whose records may be out of order."""

    time: int = MIN_TIME

    def reached(self, times: Array) -> Array:
        """Take the next times, and return the latest so far at each.

        >>> LatestTime(2).reached(np.array([1, 5, 3])).tolist()
        [2, 5, 5]
        """
        reached = np.maximum(np.maximum.accumulate(times), self.time)
        self.time = int(reached[-1])
        return reached


def interleave(parts: Sequence[Batch]) -> Batch:
    """One batch of all these records, in tick order."""
    batch = Batch.concat(parts)
    order = batch.keys.tick_order()
    return batch if (order[1:] > order[:-1]).all() else batch.take(order)


def merge(streams: Sequence[Iterator[Batch]]) -> Iterator[Batch]:
    """Merge streams into batches of whole ticks, holding one batch of each at a time."""
    pending: dict[int, Batch] = {}
    while True:
        for s, stream in enumerate(streams):
            if s not in pending and (batch := next((b for b in stream if b.size), None)):
                pending[s] = batch
        if not pending:
            return
        tick = min((int(b.keys.time[-1]), int(b.keys.rank[-1])) for b in pending.values())
        ready = []
        for s, batch in list(pending.items()):
            count = count_up_to(batch.keys, *tick)
            if count == batch.size:
                ready.append(pending.pop(s))
            elif count:
                ready.append(batch.take(np.arange(count)))
                pending[s] = batch.take(np.arange(count, batch.size))
        yield interleave(ready)


class Clock(Struct):
    """Gives ticks to finite inputs, each time after those of all earlier inputs."""

    streams: list[str]
    assigners: list[TickAssigner]

    @staticmethod
    def new(streams: Sequence[str]) -> "Clock":
        return Clock(list(streams), [TickAssigner(number) for number in range(len(streams))])

    @property
    def now(self) -> tuple[int, int]:
        """The last tick."""
        return max((assigner.time, assigner.rank) for assigner in self.assigners)

    def batches(
        self,
        rows: Mapping[str, Iterable[Rows]],
        references: Collection[str],
        make_batch: Callable[[Keys, Rows], Batch],
    ) -> Iterator[Batch]:
        """Some streams' rows in tick order: first the references', and then the others' merged."""

        def batches_of(stream: str) -> Iterator[Batch]:
            assigner = self.assigners[self.streams.index(stream)]
            for part in rows[stream]:
                times = part.times
                if stream in references:
                    times = np.full(part.size, max(assigner.time, LOADING_TIME))
                elif times is None:  # continue the count of rows that all streams share
                    times = max(assigner.time + 1, 0) + np.arange(part.size)
                elif part.deletes is not None:  # a change is never late
                    times = np.maximum(times, assigner.time)
                else:
                    _check_not_late(stream, part, assigner.time)
                yield make_batch(assigner.keys(part.ids, times), part)

        others = sorted(rows.keys() - set(references))
        for group in [*([stream] for stream in sorted(rows) if stream in references), others]:
            self._catch_up()
            yield from merge(list(map(batches_of, group)))

    def check_not_late(self, rows: Mapping[str, Rows], references: Collection[str]) -> None:
        """Raise now for what `batches` would refuse halfway."""
        for stream, part in rows.items():
            if stream not in references and part.deletes is None:
                _check_not_late(stream, part, self.now[0])

    def next_tick(self) -> tuple[int, int]:
        """Take a tick for a change that is no row of a stream."""
        time, rank = self.now
        self.assigners[0].time, self.assigners[0].rank = tick = max(time, LOADING_TIME), rank + 1
        return tick

    def _catch_up(self) -> None:
        time, rank = self.now
        for assigner in self.assigners:
            assigner.time, assigner.rank = time, rank


def _check_not_late(stream: str, rows: Rows, time: int) -> None:
    if rows.times is not None and rows.size and rows.times[0] < time:
        raise InputError(
            f"record {rows.ids.at(0)!r} of stream {stream!r} is {(time - rows.times[0]) / 1e6:g} s "
            "older than one that was added before. Add records in order of time."
        )
