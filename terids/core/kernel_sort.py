"""Sorting and searching inside kernels. NumPy's functions take Numba seconds to compile."""

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.ragged import Array

_LEAST_RANKED, _MOST_RANKED = 4, 400


@inline
def lower_bound(items: Array, begin: int, end: int, least: int) -> int:
    """The first index in a sorted range whose item is at least ``least``."""
    while begin < end:
        middle = (begin + end) >> 1
        if items[middle] < least:
            begin = middle + 1
        else:
            end = middle
    return begin


@inline
def sort_unique(items: Array, begin: int, end: int) -> int:
    """Sort a range of integers, none negative, and drop its duplicates. Returns its new end.

    The items after the range may be overwritten.
    """
    count, ordered = end - begin, begin
    if count < 2:
        return end
    if _LEAST_RANKED <= count <= min(_MOST_RANKED, len(items) - end):
        ordered = end
        _place_by_rank(items, begin, end)
    else:
        _shell_sort(items, begin, end)
    last, items[begin] = np.uint64(begin), items[ordered]
    for at in range(np.uint64(ordered + 1), np.uint64(ordered + count)):
        item = max(items[at], items[last])
        last += np.uint64(item != items[last])
        items[last] = item
    return int(np.int64(last)) + 1


@inline
def _place_by_rank(items: Array, begin: int, end: int) -> None:
    """Copy a range, sorted, to just after it. A duplicate leaves a 0.

    Counting the lesser items is quadratic, but has no branch, and takes many items at a time.
    """
    first, last = np.uint64(begin), np.uint64(end)
    for at in range(last, last + last - first):
        items[at] = 0
    for at in range(first, last):
        item, place = items[at], last
        for other in range(first, last):
            place += np.uint64(items[other] < item)
        items[place] = item


@inline
def _shell_sort(items: Array, begin: int, end: int) -> None:
    gap = 1
    while gap < (end - begin) // 9:
        gap = 3 * gap + 1
    while gap:
        for at in range(begin + gap, end):
            item, to = items[at], at
            while to - gap >= begin and items[to - gap] > item:
                items[to] = items[to - gap]
                to -= gap
            items[to] = item
        gap //= 3


@kernel
def counting_sort(items: Array, keys: Array, key_count: int) -> tuple[Array, Array]:
    """Sort items stably by their keys. Returns each key's start, and the sorted items."""
    starts = np.zeros(key_count + 2, np.int64)
    for key in keys:
        starts[key + 2] += 1
    for key in range(key_count):
        starts[key + 2] += starts[key + 1]
    ordered = np.empty(len(items), np.int64)
    for at in range(len(items)):
        ordered[starts[keys[at] + 1]] = items[at]
        starts[keys[at] + 1] += 1
    return starts[:-1], ordered
