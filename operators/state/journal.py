"""Keeps in state something that is too large to write after every change.

State holds an old copy and the entries since. It gets a new copy only once the entries have grown
as large as the old one, so the cost of a change does not grow with the size.
"""

from collections.abc import Callable, Iterator
from typing import Generic

from pyflink.datastream import RuntimeContext

from terids.core.envelope import Content, StoredFormat
from terids.operators.state.packed import PackedMapState, PackedValueState

_SMALLEST_JOURNAL = 2**16  # in bytes


class Journal(Generic[Content]):
    """Read `copy` and `entries` before the first `add`."""

    def __init__(
        self, context: RuntimeContext, copy: StoredFormat[bytes], entry: StoredFormat[Content]
    ) -> None:
        self._copy, self._entries = PackedValueState(context, copy), PackedMapState(context, entry)
        self._count = 0
        self._capacity = 0  # how many more bytes the entries may take

    def copy(self) -> bytes | None:
        return self._copy.get()

    def entries(self) -> Iterator[Content]:
        for _, entry in self._entries.items():
            self._count += 1
            yield entry

    def add(self, entry: Content, whole: Callable[[], bytes]) -> None:
        """Store an entry that has been applied. ``whole`` gives a new copy, if one is due."""
        self._capacity -= self._entries.put(self._count, entry)
        self._count += 1
        if self._capacity < 0:
            self.rewrite(whole())

    def rewrite(self, copy: bytes) -> None:
        self._copy.put(copy)
        for number in range(self._count):
            del self._entries[number]
        self._count, self._capacity = 0, max(len(copy), _SMALLEST_JOURNAL)
