import threading

import numpy as np
import pytest

from terids.core import threads
from terids.core.threads import in_parallel, pipelined, summed


@pytest.fixture(autouse=True)
def _four_cores(monkeypatch):
    monkeypatch.setattr(threads, "core_count", lambda: 4)


def test_items_are_worked_on_at_once_and_come_back_in_order():
    all_there = threading.Barrier(3, timeout=30)
    assert in_parallel(lambda n: (all_there.wait(), -n)[1], [1, 2, 3]) == [-1, -2, -3]


def test_a_call_within_a_call_needs_no_free_thread():
    sums = in_parallel(lambda n: sum(in_parallel(abs, range(n), 8)), range(40), 8)
    assert sums == [n * (n - 1) // 2 for n in range(40)]


@pytest.mark.parametrize("spread", [in_parallel, pipelined])
def test_an_error_in_any_thread_reaches_the_caller(spread):
    with pytest.raises(ZeroDivisionError):
        list(spread(lambda n: 1 / (n - 7), range(20)))


def test_the_results_before_a_failed_read_are_not_lost():
    def items():
        yield from range(5)
        raise OSError

    results = []
    with pytest.raises(OSError):
        results.extend(pipelined(str, items()))
    assert results == list("01234")


def test_a_sum_is_the_same_on_any_number_of_cores(monkeypatch):
    values = np.random.default_rng(0).random(100_000, np.float32) ** 9
    [on_four] = summed(lambda part: [values[part].sum()], len(values))
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    assert summed(lambda part: [values[part].sum()], len(values)) == [on_four]
    assert on_four == pytest.approx(values.sum(dtype=float))
