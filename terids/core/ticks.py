"""Assigns ticks to records, merges streams by tick, and finds records by their ticks."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
from msgspec import Struct

from terids.core.batch import MIN_TIME, Batch, Keys, Removals, Rows
from terids.core.errors import InputError
from terids.core.jit import kernel
from terids.core.ragged import Array, Texts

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


def count_up_to(keys: Keys, time: int, rank: int) -> int:
    """The number of records at or before the given tick. ``keys`` must be in tick order."""
    begin, end = np.searchsorted(keys.time, time), np.searchsorted(keys.time, time, "right")
    return int(begin + np.searchsorted(keys.rank[begin:end], rank, "right"))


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


def rows_of(table: Keys, wanted: Keys | Removals) -> Array:
    """The row of each wanted record in a table in tick order, or -1 if it is not there."""
    known = table.time, table.rank, table.stream
    rows = _places(known, (wanted.time, wanted.rank, wanted.stream))
    if not table.size:
        return rows - 1
    at = np.minimum(rows, table.size - 1)
    is_found = (table.time[at] == wanted.time) & (table.rank[at] == wanted.rank)
    return np.where(is_found & (table.stream[at] == wanted.stream), rows, -1)


def rows_after(table: Keys, removals: Removals) -> Array:
    """For each removal, the first row of a table in tick order that it goes before."""
    changes = removals.change_time, removals.change_rank, np.zeros_like(removals.stream)
    return _places((table.time, table.rank, table.stream), changes)


@kernel
def _places(known: tuple[Array, Array, Array], wanted: tuple[Array, Array, Array]) -> Array:
    """Binary search for each wanted (time, rank, stream) among the sorted, known ones."""
    rows = np.empty(len(wanted[0]), np.int64)
    for k in range(len(rows)):
        key = wanted[0][k], wanted[1][k], wanted[2][k]
        low, high = 0, len(known[0])
        while low < high:
            middle = (low + high) // 2
            if (known[0][middle], known[1][middle], known[2][middle]) < key:
                low = middle + 1
            else:
                high = middle
        rows[k] = low
    return rows
