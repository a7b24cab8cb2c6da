"""Arrays, and tuples of them, that grow at their end in amortised constant time."""

import contextlib
import math
import mmap
from typing import Any, Generic, TypeVar

import numpy as np

from terids.core.ragged import Array

Columns = TypeVar("Columns", bound=tuple[Any, ...])

_LEAST_MAPPED_BYTES = 4 << 20


class GrowingArray:
    """An array with spare capacity. ``data`` is the part that is in use."""

    def __init__(self, data: Array) -> None:
        self.data = self._buffer = data

    def append(self, values: Array) -> None:
        self.pad(len(self.data) + len(values), values)

    def pad(self, length: int, fill: Array | int) -> Array:
        """Extend the array to ``length`` with ``fill``, and return it."""
        used = len(self.data)
        if length > len(self._buffer):
            self._buffer = _new_buffer((2 * length, *self.data.shape[1:]), self.data.dtype)
            self._buffer[:used] = self.data
        if length > used:
            self._buffer[used:length] = fill
            self.data = self._buffer[:length]
        return self.data

    def clear(self) -> None:
        """Empty the array but keep its buffer. Later appends overwrite an earlier ``data``."""
        self.data = self._buffer[:0]


class GrowingColumns(Generic[Columns]):
    """A named tuple of `GrowingArray`s, which may be nested, as in `Keys` or `Cells`."""

    def __init__(self, data: Columns) -> None:
        self.data, self._type = data, type(data)
        self._fields = [_growing_field(name, value) for name, value in data._asdict().items()]  # type: ignore[attr-defined]

    def append(self, more: Columns) -> None:
        del self.data  # it would keep every outgrown array alive until the last was copied
        for field, value in zip(self._fields, more, strict=True):
            field.append(value)
        self._rebuild_data()

    def clear(self) -> None:
        for field in self._fields:
            field.clear()
        self._rebuild_data()

    def _rebuild_data(self) -> None:
        self.data = self._type(*[field.data for field in self._fields])


class _Starts(GrowingArray):
    """The starts of a ragged array. Appended starts are shifted to continue from the last."""

    def append(self, values: Array) -> None:
        super().append(values[1:] + self.data[-1])

    def clear(self) -> None:
        self.data = self._buffer[:1]


class _Constant:
    def __init__(self, data: int | None) -> None:
        self.data = data

    def append(self, value: int | None) -> None:
        """Do nothing: every appended tuple has the same value."""

    def clear(self) -> None:
        """Do nothing: the value also applies when there are no records."""


def _new_buffer(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """A large one is mapped, so the system gets it back once it is outgrown.

    malloc would keep those of up to 32 MB, a tenth of a large window, though no later one fits.
    """
    if (size := math.prod(shape) * dtype.itemsize) >= _LEAST_MAPPED_BYTES:
        with contextlib.suppress(OSError):  # NumPy then raises the usual MemoryError
            pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
            with contextlib.suppress(AttributeError, OSError):  # only Linux has huge pages
                pages.madvise(mmap.MADV_HUGEPAGE)
            return np.frombuffer(pages, dtype).reshape(shape)
    return np.empty(shape, dtype)


def _growing_field(name: str, value: Any) -> Any:
    if isinstance(value, tuple):
        return GrowingColumns(value)
    if isinstance(value, int | None):
        return _Constant(value)
    return _Starts(value) if name == "starts" else GrowingArray(value)
