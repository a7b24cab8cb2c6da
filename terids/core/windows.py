"""The window of each stream, and which streams' records are compared.

With ``window=2``, row 2 of ``a`` is compared with rows 1 and 2 of ``b``, and later with row 3::

    tick      0    1    2    3
    a         a0  [a1   a2]  a3
    b         b0  [b1   b2]  b3
"""

from collections.abc import Sequence

import numpy as np

from terids.core.batch import MIN_TIME, Keys
from terids.core.ragged import Array
from terids.core.settings import Settings, span_of
from terids.core.window_span import WindowSpan


class Windows:
    """Says where each stream's window starts at a tick.

    A record's *position* is its time in a time window, and otherwise its ``seq``. A window's
    *start* is the least position in it.
    """

    def __init__(self, spans: Sequence[WindowSpan]) -> None:
        self.spans = list(spans)
        self.are_unbounded = all(span.kind == "all" for span in spans)
        self.are_by_time = np.array([span.kind == "time" for span in spans])

    @staticmethod
    def of(settings: Settings, streams: Sequence[str]) -> "Windows":
        return Windows([span_of(settings, stream) for stream in streams])

    def first_start(self) -> Array:
        """The start of each window before any record has arrived."""
        return np.full(len(self.spans), MIN_TIME)

    def positions(self, keys: Keys) -> Array:
        if not self.are_by_time.any():
            return keys.seq
        return np.where(self.are_by_time[keys.stream], keys.time, keys.seq)

    def hold(self, keys: Keys, start: Array) -> Array:
        """Which of some records are in windows that have this start."""
        return self.positions(keys) >= start[keys.stream]

    def starts(self, keys: Keys, before: Array) -> Array:
        """For each record and stream, the start of the window at the record's tick.

        Args:
            keys: Whole ticks, in order.
            before: The last row of the previous call's result, or at first `first_start`.
        """
        table = np.empty((keys.size, len(before)), np.int64)
        table[:] = before
        if self.are_unbounded or not keys.size:
            return table
        tick = keys.tick_numbers()
        for stream, (kind, size) in enumerate(self.spans):
            if kind == "time":
                table[tick, stream] = keys.time - size + 1
            elif kind == "count":
                own = keys.stream == stream
                table[tick[own], stream] = keys.seq[own] - size + 1
        return np.maximum.accumulate(table[: tick[-1] + 1])[tick]

    def start_after(self, keys: Keys, before: Array) -> Array:
        """The start of each window once these records have arrived."""
        return self.starts(keys, before)[-1].copy() if keys.size else before


def compared_streams(settings: Settings, streams: Sequence[str]) -> Array:
    """A mask of streams by streams: whether their records are compared.

    >>> compared_streams(Settings(dedupe=True, reference=["a"]), ["a", "b"]).tolist()
    [[False, True], [True, True]]
    """
    is_reference = np.array([stream in settings.reference for stream in streams])
    compared = ~np.eye(len(streams), dtype=bool)
    if settings.best:
        compared = is_reference[:, None] != is_reference
    return compared | (settings.dedupe & ~is_reference[:, None] & ~is_reference)
