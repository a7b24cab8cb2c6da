import tracemalloc
from collections import namedtuple

import numpy as np
import psutil

from terids.core.growing_array import GrowingArray, GrowingColumns

Inner = namedtuple("Inner", "a b c d")
Outer = namedtuple("Outer", "left right")


def columns(length):
    return Outer(*(Inner(*(np.ones(length, np.uint8) for _ in range(4))) for _ in range(2)))


def test_each_outgrown_array_is_freed_before_the_next_is_copied():
    size = 100_000
    tracemalloc.start()
    try:
        growing = GrowingColumns(columns(size))
        growing.append(columns(1))
        now, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert len(growing.data.right.d) == size + 1
    assert peak - now < 2 * size


def test_large_arrays_keep_their_rows_and_give_their_memory_back():
    np.ones(30 << 20, np.uint8)  # once this is freed, malloc keeps freed blocks up to its size
    rows, process = np.arange(3 << 14).reshape(-1, 3), psutil.Process()
    growing = GrowingArray(rows[:0])
    for _ in range(40):
        growing.append(rows)
    assert (growing.data.reshape(40, -1, 3) == rows).all()
    size, before = growing.data.nbytes, process.memory_info().rss
    del growing
    assert before - process.memory_info().rss > 0.8 * size
