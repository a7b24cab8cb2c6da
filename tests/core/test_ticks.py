import numpy as np

from support.records import batch_of, cells_of
from terids.core.ragged import Texts
from terids.core.ticks import (
    MIN_TIME,
    TickAssigner,
    interleave,
    merge,
)
from terids.core.window_span import WindowSpan
from terids.core.windows import Windows


def stream(number, times):
    return batch_of(number, cells_of([("x",)] * len(times)), times)


def test_equal_times_rank_by_arrival_across_batches():
    assigner = TickAssigner(0)
    first = assigner.keys(Texts.of("abc"), np.array([5, 7, 7]))
    second = assigner.keys(Texts.of("de"), np.array([7, 9]))
    assert [*first.rank, *second.rank] == [0, 0, 1, 2, 0]
    assert second.seq.tolist() == [3, 4]


def test_merging_never_splits_a_tick():
    a, b = stream(0, [1, 2, 2, 2, 8]), stream(1, [2, 2, 3])
    one_by_one = (a.take(np.array([row])) for row in range(a.size))
    merged = merge([one_by_one, iter([b])])
    ticks = [list(zip(keys.time, keys.rank, keys.stream, strict=True)) for keys, *_ in merged]
    assert ticks == [
        [(1, 0, 0)],
        [(2, 0, 0), (2, 0, 1)],
        [(2, 1, 0), (2, 1, 1)],
        [(2, 2, 0)],
        [(3, 0, 1)],
        [(8, 0, 0)],
    ]


def test_a_window_includes_the_other_streams_record_of_the_same_tick():
    # time  0   1   2
    # a     a0  a1  a2
    # b         b0  b1
    keys = interleave([stream(0, [0, 1, 2]), stream(1, [1, 2])]).keys
    table = (windows := Windows([WindowSpan("count", 1)] * 2)).starts(keys, windows.first_start())
    assert table.tolist() == [[0, MIN_TIME], [1, 0], [1, 0], [2, 1], [2, 1]]
