"""Decides which shards an ordered batch goes to.

A shard is a key, so its records stay with it through a rescale. The keys that no longer store
records are still probed, until all that they hold has left the window.
"""

import numpy as np
from msgspec import Struct, field

from terids.core.batch import MIN_TIME, Keys
from terids.core.ragged import Array
from terids.core.windows import Windows


def all_expired(newest: Array, window_start: Array) -> Array:
    """Whether all records have left the window, given each stream's greatest window position.

    ``newest`` has a column for each stream, and may have a row for each set of records.
    """
    return ((newest < window_start) | (newest == MIN_TIME)).all(axis=-1)


class ShardRouter(Struct, rename={"window_start": "horizon"}):
    window_start: Array
    newest: Array  # each stream's greatest window position so far
    storing: list[int] = field(default_factory=list)  # the keys that store new records
    #: For each key that no longer stores records, `newest` at the time when it stopped.
    draining: dict[int, Array] = field(default_factory=dict)
    sent: dict[int, int] = field(default_factory=dict)  # ordered batches so far, by key

    @staticmethod
    def new(stream_count: int) -> "ShardRouter":
        return ShardRouter(np.full(stream_count, MIN_TIME), np.full(stream_count, MIN_TIME))

    def set_storing_keys(self, keys: list[int]) -> None:
        held = dict.fromkeys(self.storing, self.newest.copy()) | self.draining
        self.draining = {key: newest for key, newest in held.items() if key not in keys}
        self.storing = keys

    def next_sequence_numbers(self) -> dict[int, int]:
        """Count one more batch for every shard. Returns how many each had been sent before."""
        numbers = {key: self.sent.get(key, 0) for key in [*self.storing, *self.draining]}
        self.sent |= {key: number + 1 for key, number in numbers.items()}
        return numbers

    def advance(self, keys: Keys, windows: Windows) -> None:
        """Move the window past records that have been sent."""
        self.window_start = windows.start_after(keys, self.window_start)
        np.maximum.at(self.newest, keys.stream, windows.positions(keys))
        self.draining = {
            k: n for k, n in self.draining.items() if not all_expired(n, self.window_start)
        }
