"""Spreads work over the cores. Kernels release the GIL, so threads are enough."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

from terids.core.ragged import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # beyond that, the steps that run in one thread take most of the time
_ITEMS_IN_CACHE = 4096  # with a hundred numbers each
_AHEAD = 2  # items, so that neither thread of `pipelined` waits for the other after each
_POOL = ThreadPoolExecutor(_MOST_THREADS - 1, "terids")  # starts its threads when they are needed


def core_count() -> int:
    """How many threads to use: one for each core that this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)  # only Linux has it
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)


def in_parallel(
    function: Callable[[Item], Result], items: Sequence[Item], threads: int | None = None
) -> list[Result]:
    """The function's result for each item, in order. By default, all cores work on them."""
    count = 1 if len(items) <= 1 else min(threads or core_count(), len(items))
    if count == 1:
        return list(map(function, items))
    left, results = deque(enumerate(items)), dict[int, Result]()

    def work() -> None:
        try:
            while True:
                try:
                    place, item = left.popleft()
                except IndexError:
                    return
                results[place] = function(item)
        finally:
            left.clear()  # after an error, the others stop too

    # The caller works too. If it slept, the system would often give its core to all the helpers.
    helpers = [_POOL.submit(work) for _ in range(count - 1)]
    try:
        work()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return [results[place] for place in range(len(items))]


def slices(count: int, least: int, most_slices: int = 4 * _MOST_THREADS) -> list[slice]:
    """Even parts of a range, of at least ``least`` items each unless there is only one.

    >>> slices(7, 3)
    [slice(0, 3, None), slice(3, 7, None)]
    """
    parts = min(max(count // least, 1), most_slices)
    return [slice(*ends) for ends in pairwise(count * k // parts for k in range(parts + 1))]


def summed(function: Callable[[slice], Sequence[Array]], count: int) -> list[Array]:
    """Add up what a function gives for the parts of a range. The cores do not change the sums.

    >>> [total.item() for total in summed(lambda part: [np.arange(9999)[part].sum()], 9999)]
    [49985001.0]
    """
    results = in_parallel(function, slices(count, _ITEMS_IN_CACHE, count + 1))
    return [np.sum(parts, axis=0, dtype=float) for parts in zip(*results, strict=True)]


def pipelined(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, in which another thread works on the items in turn while the caller takes the next.

    The items are taken in the caller's thread, so reading keeps its warnings and interrupts. A
    result comes only once later items have, which does not suit live input.
    """
    if core_count() == 1:
        yield from map(function, items)
        return
    items, pending, pool = iter(items), deque[Future[Result]](), ThreadPoolExecutor(1)
    try:
        while True:
            try:
                item = next(items)
            except Exception as end:  # the results before an error come first, as under `map`
                yield from (future.result() for future in pending)
                if isinstance(end, StopIteration):
                    return
                raise
            pending.append(pool.submit(function, item))
            if len(pending) > _AHEAD:
                yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
