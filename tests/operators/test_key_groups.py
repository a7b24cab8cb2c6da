"""Live jobs under ``partition_by``, through random orders of arrival, crashes and rescales."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from support.cases import random_case, with_model
from support.histories import random_history
from support.oracle import assert_same_events
from support.partitions import KEY, by_ids, partitioned, with_distinct_times
from support.product import expected, index_of
from support.replay import Replay
from support.toy_flink import ToyFlink
from support.toy_jobs import WatchingJob, topics_plan
from terids import InputError
from terids.operators.messages.commands import AddQuery, QueryRequest

pytestmark = [
    pytest.mark.filterwarnings("ignore::terids.InputWarning"),
    pytest.mark.usefixtures("small_limits"),
]


def live_case(seed, **fixed):
    window = ["2s", "6s", "all"][seed % 3]
    one_to_one = window != "all" and seed % 4 == 0
    case = random_case(seed, 30, timed=True, window=window, one_to_one=one_to_one, changelog=True)
    case = replace(case, entities=case.entities and not one_to_one)
    case = with_model(case, seed) if seed % 5 == 0 else case
    return with_distinct_times(partitioned(replace(case, **fixed), seed))


def through_topics(case, folder, seed, **options):
    """Each stream is a topic of two partitions, which is read in batches of a few messages."""
    rng, toy = random.Random(seed), ToyFlink(topics_plan(case, folder, **options), seed)
    toy.produce([case.streams[name] for name in sorted(case.streams)])
    toy.restore(rng.randint(1, 3))
    while not toy.has_read_all():
        toy.run_with_crashes(rng, 1, moves=40, restores=0.1, shards=3)
    toy.finish()
    return toy


@pytest.mark.parametrize("seed", range(24))
def test_topics_give_the_oracles_events(tmp_path, seed):
    case = live_case(seed)
    toy = through_topics(case, tmp_path, seed, key_groups=5)
    assert_same_events(by_ids(toy.events), by_ids(expected(case).events))


def test_the_events_and_their_seq_are_the_same_in_every_run(tmp_path):
    case = live_case(1, entities=True, threshold=0.3, topics=())
    first, second = (through_topics(case, tmp_path, seed, key_groups=5).events for seed in (1, 2))
    assert len(first) > 20
    assert_same_events(first, second)


@pytest.mark.parametrize("seed", range(12))
def test_a_record_whose_key_changes_leaves_its_old_group(tmp_path, seed):
    window = "7s" if seed % 2 else "all"
    history = random_history(
        seed, tmp_path, days=1, timed=True, window=window, reference=(), best=False, include=()
    )
    history = with_distinct_times(partitioned(history, seed, ["x", "x", "x", "y", "z", None]))
    toy, oracle = through_topics(history, tmp_path, seed, key_groups=5), expected(history)
    replay = Replay(toy.events, key_groups=5)
    final = [event | {"entity": None} for event in replay.pairs.values()]
    assert_same_events(by_ids(final), by_ids(oracle.moments[-1].pairs))
    assert len(replay.groups()) == len(oracle.moments[-1].groups)
    if window == "all":  # or else a pair may be replaced and expire at once
        reasons = Counter(e["reason"] for m in oracle.moments for e in m.events if "reason" in e)
        assert Counter(e["reason"] for e in toy.events if e["event"] == "expire") == reasons


@pytest.mark.parametrize("seed", range(6))
def test_directories_with_a_query_that_is_added_later(tmp_path, seed):
    case = live_case(3 * seed + 2, entities=False)
    job, oracle = WatchingJob(case, tmp_path, seed, key_groups=3), expected(case)
    job.feed(case.streams, crashes=False)
    job.command(AddQuery(QueryRequest("copy", case.topics)))
    for query in ("default", "copy"):
        events = [event | {"query": "default"} for event in job.events_of(query)]
        assert_same_events(by_ids(events), by_ids(oracle.events))


def test_a_pair_expires_though_its_key_has_no_more_records(tmp_path):
    def row(id_, time, key):
        return {"id": id_, "time": 1_700_000_000 + time, "title": "kiln", KEY: key}

    streams = {"a": [row("1", 0, "x"), *(row(f"{n}", n, f"k{n}") for n in (20, 21))]}
    streams["b"] = [row("1", 1, "x"), row("2", 22, "z")]
    fixed = {"attributes": [{"name": "title"}], "repository": [], "rules": None, "topics": ()}
    case = live_case(
        0,
        window="5s",
        one_to_one=False,
        entities=False,
        prior=None,
        threshold=0.5,
        blocking=0,
        min_similarity=0,
        **fixed,
    )
    toy = through_topics(replace(case, streams=streams), tmp_path, 0, key_groups=100)
    assert [event["event"] for event in toy.events] == ["match", "expire"]


@pytest.mark.parametrize(("count", "has_advanced"), [(100, False), (1100, True)])
def test_groups_gather_small_batches_until_a_timer_but_not_a_backlog(tmp_path, count, has_advanced):
    case = live_case(3, repository=[], rules=None, dedupe=True)
    first = next(iter(case.streams.values()))[0]
    rows = [first | {"id": f"{n}", "time": 1_700_000_000 + n, KEY: "x"} for n in range(count)]
    toy = ToyFlink(topics_plan(replace(case, streams={"a": rows}), tmp_path, key_groups=2), 0)
    toy.produce([rows])
    toy.restore(1)
    while not toy.has_read_all():
        toy.heartbeat()
    toy.checkpoint()  # which serves the queues, and fires no timer
    assert bool(toy.metric("records_in")) == has_advanced
    toy.run(100)
    assert toy.metric("records_in") > 0.9 * count


def test_what_cannot_be_exact_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a window of 9 records.*Give --window a duration"):
        topics_plan(live_case(1, window=9), tmp_path)
    toy = through_topics(case := live_case(1), tmp_path, 0, key_groups=5)
    toy.plan = topics_plan(case, tmp_path, key_groups=4)
    toy.restore(1)
    with pytest.raises(InputError, match="key groups was 5 and is now 4"):
        toy.finish()


def test_old_snapshots_leave_state_though_the_first_group_has_no_records(tmp_path):
    case = random_case(3, 20, timed=False, tuned=False, imputed=True, rules=None, window="all")
    case = partitioned(replace(case, one_to_one=False), 0, ["y"])
    job = WatchingJob(case, tmp_path, 0, key_groups=8)
    for number in range(3):
        index_of(replace(case, repository=case.repository[number:])).save(tmp_path / "index")
        job.feed(case.streams, crashes=False)
    assert not job.toy.keyed["match", "mark", job.plan.group_keys[0]]
    assert job.toy.payloads("impute") == [{"basis/1", "snapshot/3"}] * 2
