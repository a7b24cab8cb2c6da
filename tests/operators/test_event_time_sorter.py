"""The order of live records: lateness, idleness and Kafka's partitions."""

import random

import numpy as np
import pytest

from terids.core.attribute import Attribute
from terids.core.batch import Batch, Keys
from terids.core.envelope import StoredFormat
from terids.core.ragged import Texts
from terids.operators.ordering.event_time_sorter import (
    EventTimeSorter,
    SorterState,
    WatermarkPolicy,
)
from terids.text.tokens import Tokeniser

IDLE = 1000
STATE = StoredFormat("sorter", 1, SorterState)


def sorter_of(*kinds, lateness=0, timed=True, matches_late=False):
    watermark_policy = WatermarkPolicy(list(kinds), timed, lateness, IDLE, matches_late)
    return EventTimeSorter(watermark_policy, SorterState.new(len(kinds)), {})


def add(sorter, stream, times, partition=0, ids=None, offset=0):
    """Add records to the sorter. Returns the times of those that are late."""
    ids, count = Texts.of(ids or [f"{'abc'[stream]}{time}" for time in times]), len(times)
    streams, partitions = np.full(count, stream, np.int32), np.full(count, partition)
    keys = Keys(streams, offset + np.arange(count), np.array(times), partitions, ids)
    batch = Batch(keys, Tokeniser([Attribute("x")])([[ids]]))
    return sorter.add(batch).time.tolist()


def released(sorter):
    return [id for batch in iter(sorter.release, None) for id in batch.keys.ids.to_list()]


def test_the_slowest_stream_sets_the_pace_less_the_lateness():
    sorter = sorter_of("feed", "feed", lateness=2)
    add(sorter, 0, [1, 3, 5, 9])
    assert released(sorter) == []
    add(sorter, 1, [2, 6])
    assert released(sorter) == ["a1", "b2", "a3"]
    assert (sorter.should_read(0), sorter.should_read(1)) == (False, True)
    assert add(sorter, 1, [4, 2, 8]) == [2]
    assert released(sorter) == ["b4", "a5"]
    assert sorter.size == 3


def test_an_idle_stream_holds_nothing_back_and_then_the_clock_runs_on():
    sorter = sorter_of("feed", "feed", lateness=1500)
    add(sorter, 0, [1, 5000])
    sorter.add_idle_time(1, IDLE - 1)
    assert released(sorter) == []
    sorter.add_idle_time(1, 1)
    assert released(sorter) == ["a1"]
    sorter.add_idle_time(0, IDLE)
    assert released(sorter) == []  # a record 1,500 before a5000 is still allowed
    for stream in (0, 1):
        sorter.add_idle_time(stream, 500)
    assert released(sorter) == ["a5000"]


def test_after_a_silence_of_all_the_first_to_return_waits_for_the_others():
    sorter = sorter_of("feed", "feed")
    add(sorter, 0, [1])
    for stream in (0, 1):
        sorter.add_idle_time(stream, IDLE)
    first = sorter.release()
    add(sorter, 0, [5, 9])
    assert released(sorter) == []
    assert add(sorter, 1, [1, 7]) == []
    second = sorter.release()
    assert second.keys.ids.to_list() == ["b1", "a5"]
    assert second.keys.rank[0] > first.keys.rank[0]  # a tick is never split between batches


def test_a_partition_holds_back_the_others_until_it_is_idle():
    sorter = sorter_of("kafka")
    sorter.expect_partitions(0, 2)
    add(sorter, 0, [10, 30], partition=0)
    assert released(sorter) == []  # partition 1 has sent nothing yet
    add(sorter, 0, [20], partition=1)
    assert released(sorter) == ["a10"]
    for _ in range(2):  # long enough for partition 1 to be idle, while partition 0 is not
        assert released(sorter) == []
        sorter.add_idle_time(0, IDLE // 2, partition=1)
        sorter.mark_active(0, partition=0)
    assert released(sorter) == ["a20"]


def test_a_late_record_can_take_the_current_tick_at_once():
    sorter = sorter_of("feed", "feed", matches_late=True)
    add(sorter, 0, [10, 20, 30])
    sorter.add_idle_time(1, IDLE)
    before = sorter.release().keys
    assert add(sorter, 1, [3, 4]) == [3, 4]
    after = sorter.release().keys
    assert (after.ids.to_list(), after.time.tolist()) == (["b3", "b4"], [20, 20])
    assert after.rank.tolist() == [before.rank[-1] + 1, before.rank[-1] + 2]


def test_a_trickle_that_waits_is_held_in_few_batches():
    sorter = sorter_of("feed", "feed")
    for time in range(1000):
        add(sorter, 0, [time])
    assert len(sorter.state.held) < 10
    add(sorter, 1, [1000])
    assert released(sorter) == [f"a{time}" for time in range(999)]


def test_without_times_live_streams_share_one_counter_and_a_file_counts_rows():
    sorter = sorter_of("feed", "feed", "file", timed=False)
    add(sorter, 2, [0] * 5, ids=list("vwxyz"))
    add(sorter, 1, [0, 0], ids=["first", "second"])
    add(sorter, 0, [0], ids=["third"])
    assert released(sorter) == ["first", "v", "second", "w", "third", "x"]


@pytest.mark.parametrize("seed", range(25))
def test_records_within_the_lateness_get_the_ticks_of_a_sort(seed, monkeypatch):
    monkeypatch.setattr("terids.operators.ordering.held_records.RELEASE_RECORDS", 7)
    monkeypatch.setattr("terids.operators.ordering.held_records.CACHED_RECORDS", 10)
    monkeypatch.setattr("terids.operators.ordering.held_records.SMALL_RECORDS", 8)
    rng, watermark_policy, store = (
        random.Random(seed),
        WatermarkPolicy(["kafka"] * 2, True, 3, IDLE),
        {},
    )
    partitions = {
        (stream, partition): [(n // 3 + rng.randrange(4), partition, n) for n in range(40)]
        for stream in range(2)
        for partition in range(3)
    }
    wanted = []
    for stream in range(2):
        records = sorted(r for (s, _), held in partitions.items() if s == stream for r in held)
        times = [record[0] for record in records]
        wanted += [(r[0], n - times.index(r[0]), stream, n, str(r)) for n, r in enumerate(records)]

    sorter, batches = EventTimeSorter(watermark_policy, SorterState.new(2), store), []
    for stream in range(2):
        sorter.expect_partitions(stream, 3)
    while left := [key for key, records in partitions.items() if records]:
        key = rng.choice(left)
        chunk = [partitions[key].pop(0) for _ in partitions[key][: rng.randint(1, 9)]]
        times, ids = [record[0] for record in chunk], list(map(str, chunk))
        assert add(sorter, key[0], times, key[1], ids, offset=chunk[0][2]) == []
        if rng.random() < 0.2:  # a restore
            sorter = EventTimeSorter(
                watermark_policy, STATE.unpack(STATE.pack(sorter.state)), store
            )
        batches.append(sorter.release())
    assert sum(map(bool, batches)) > 2
    for stream in range(2):
        sorter.end_stream(stream)
    keys = Keys.concat([b.keys for b in [*batches, *iter(sorter.release, None)] if b])
    ticks = zip(keys.time, keys.rank, keys.stream, keys.seq, keys.ids.to_list(), strict=True)
    assert list(ticks) == sorted(wanted)
    assert store == {}
