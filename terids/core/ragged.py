"""Lists of lists in two flat arrays: list i is ``items[starts[i]:starts[i + 1]]``."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from terids.core.jit import inline, kernel

Array = np.ndarray

_FEW = 64
_SEED = np.uint64(0xCBF29CE484222325)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@kernel
def gather(starts: Array, chosen: Array) -> tuple[Array, Array]:
    """Select lists: returns their new starts, and the old index of each of their items."""
    new_starts = np.empty(len(chosen) + 1, starts.dtype)
    indices = np.empty(_fill_starts(starts, chosen, new_starts), np.int64)
    for k in range(len(chosen)):
        for offset in range(new_starts[k + 1] - new_starts[k]):
            indices[new_starts[k] + offset] = starts[chosen[k]] + offset
    return new_starts, indices


@kernel
def take_lists(starts: Array, items: Array, chosen: Array) -> tuple[Array, Array]:
    """Select lists: returns their new starts, and their items. It needs no index for each item."""
    new_starts = np.empty(len(chosen) + 1, starts.dtype)
    taken = np.empty(_fill_starts(starts, chosen, new_starts), items.dtype)
    for k in range(len(chosen)):
        source, target = np.uint64(starts[chosen[k]]), np.uint64(new_starts[k])
        for offset in range(np.uint64(new_starts[k + 1] - new_starts[k])):
            taken[target + offset] = items[source + offset]
    return new_starts, taken


@inline
def _fill_starts(starts: Array, chosen: Array, new_starts: Array) -> int:
    total = 0
    for k in range(len(chosen)):
        new_starts[k] = total
        total += starts[chosen[k] + 1] - starts[chosen[k]]
    new_starts[-1] = total
    return total


def chain(parts: Sequence[Array]) -> Array:
    """The starts of the concatenation of several ragged arrays, given the starts of each."""
    shifted, total = [parts[0][:1]], 0
    for starts in parts:
        shifted.append(starts[1:] + total)
        total += int(starts[-1])
    return np.concatenate(shifted)


def starts_of(lengths: Array | Sequence[int], dtype: type = np.int32) -> Array:
    """The starts of lists with these lengths."""
    if isinstance(lengths, list) and len(lengths) < _FEW:  # NumPy takes microseconds to start
        return np.array(list(accumulate(lengths, initial=0)), dtype)
    starts: Array = np.zeros(len(lengths) + 1, dtype)
    np.cumsum(lengths, out=starts[1:])
    return starts


class Texts(NamedTuple):
    """A column of strings as UTF-8. A null is the empty string."""

    starts: Array  # int64
    data: Array  # uint8

    @staticmethod
    def of(strings: Iterable[str]) -> "Texts":
        encoded = [text.encode(errors="replace") for text in strings]
        data = np.frombuffer(bytearray().join(encoded), np.uint8)
        return Texts(starts_of(list(map(len, encoded)), np.int64), data)

    @staticmethod
    def from_arrow(column: pa.Array | pa.ChunkedArray) -> "Texts":
        """Copy an Arrow column of type ``string`` or ``large_string``."""
        if isinstance(column, pa.ChunkedArray):
            return Texts.concat([Texts.of([]), *map(Texts.from_arrow, column.chunks)])
        if len(column) == 0:
            return Texts.of([])
        if column.null_count:
            column = column.fill_null(Texts.of([""]).to_arrow().cast(column.type)[0])
        _, offsets, data = column.buffers()
        width = np.int64 if pa.types.is_large_string(column.type) else np.int32
        starts = np.frombuffer(offsets, width, len(column) + 1, column.offset * width().itemsize)
        used = np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]]
        return Texts((starts - starts[0]).astype(np.int64), used.copy())

    @staticmethod
    def concat(parts: Sequence["Texts"]) -> "Texts":
        return Texts(chain([p.starts for p in parts]), np.concatenate([p.data for p in parts]))

    @staticmethod
    def blank(count: int) -> "Texts":
        return Texts(np.zeros(count + 1, np.int64), np.empty(0, np.uint8))

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def at(self, row: int) -> str:
        return self.data[self.starts[row] : self.starts[row + 1]].tobytes().decode()

    def take(self, rows: Array) -> "Texts":
        return Texts(*take_lists(self.starts, self.data, rows))

    def replaced(self, rows: Array, others: "Texts") -> "Texts":
        """The texts, with ``others`` in some rows."""
        if not len(rows):
            return self
        order = np.arange(self.size)
        order[rows] = self.size + np.arange(len(rows))
        return Texts.concat([self, others]).take(order)

    def blank_unless(self, kept: Array) -> "Texts":
        """The texts, with those outside a mask emptied."""
        lengths = np.diff(self.starts)
        return Texts(starts_of(lengths * kept, np.int64), self.data[kept.repeat(lengths)])

    def hashes(self) -> Array:
        """A 64-bit hash of each text. It is stored, so it cannot change."""
        return _hashes(self)

    def to_bytes(self) -> list[bytes]:
        data = self.data.tobytes()
        return [data[begin:end] for begin, end in pairwise(self.starts.tolist())]

    def to_list(self) -> list[str]:
        data, spans = self.data.tobytes(), pairwise(self.starts.tolist())
        if data.isascii():
            text = data.decode()
            return [text[begin:end] for begin, end in spans]
        return [data[begin:end].decode() for begin, end in spans]

    def to_arrow(self) -> pa.Array:
        # pa.array() would import pandas, which takes longer than a small run does.
        starts = pa.py_buffer(self.starts.astype(np.int32))
        return pa.StringArray.from_buffers(self.size, starts, pa.py_buffer(self.data))


@kernel
def _hashes(texts: Texts) -> Array:
    hashes = np.empty(len(texts.starts) - 1, np.uint64)
    for row in range(len(hashes)):
        state = _SEED
        for at in range(texts.starts[row], texts.starts[row + 1]):
            state = (state ^ np.uint64(texts.data[at])) * _MULTIPLIER
            state ^= state >> np.uint64(32)
        hashes[row] = state
    return hashes
