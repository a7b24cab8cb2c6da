"""The operators on histories, through random orders of arrival, crashes and rescales."""

import random
import tempfile
from collections import Counter

import pytest
from msgspec.structs import replace

from support.changes import with_query
from support.histories import random_history, with_one_reference
from support.oracle import assert_same_events
from support.product import embedded_events, expected
from support.replay import Replay
from support.runs import drop, pairs_of
from support.toy_flink import ToyFlink
from support.toy_jobs import WatchingJob, staged_plan
from terids.core.settings import Query, Settings
from terids.io.sources import parse_sources
from terids.jobs.job import Job
from terids.jobs.planning import make_plan
from terids.operators.messages.client_reports import CLIENT_REPORT
from terids.operators.messages.commands import AddQuery, QueryRequest, RemoveQuery
from terids.operators.messages.spool import SpoolDirectory

pytestmark = [
    pytest.mark.filterwarnings("ignore::terids.InputWarning"),
    pytest.mark.usefixtures("small_limits"),
]


@pytest.fixture(autouse=True)
def _small_segments(monkeypatch):
    monkeypatch.setattr("terids.operators.state.segments.SEGMENTS_PER_COMPACTION", 3)
    monkeypatch.setattr("terids.operators.state.segments._REWRITTEN_RECORDS", 2)
    monkeypatch.setattr("terids.matching.versions._LEAST_TO_SWEEP", 0)


@pytest.mark.parametrize("seed", range(24))
def test_no_order_crash_rescale_or_erasure_changes_the_events(tmp_path, seed):
    history, rng = random_history(seed, tmp_path, days=1), random.Random(seed)
    plan, batches = staged_plan(history, tmp_path, rng.choice(["tokens", "join"]))
    plan.erase_after_ms = rng.choice([0, 10**9])
    toy = ToyFlink(plan, seed)
    toy.restore(rng.randint(1, 4))
    toy.run_with_crashes(rng, 2 * batches)
    toy.finish()
    assert toy.events == embedded_events(history)
    Replay(toy.events).assert_is_at(expected(history).moments[-1])


def test_a_job_on_files_numbers_its_reports_the_same_however_long_it_takes(tmp_path):
    history = random_history(1, tmp_path, days=1, upsert=True)
    plan, _ = staged_plan(history, tmp_path)
    reports = []
    for plan.erase_after_ms in 0, 10**9:
        plan.outbox = tempfile.mkdtemp(dir=tmp_path)
        toy = ToyFlink(plan, 0)
        toy.restore(1)
        toy.finish()
        reports.append(SpoolDirectory(plan.outbox, CLIENT_REPORT).numbers())
    assert any(event.get("reason") == "deleted" for event in toy.events)
    assert reports[0] == reports[1]


@pytest.mark.parametrize("best", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_watched_reference_is_read_first_and_goes_on_changing(tmp_path, seed, best):
    history = with_one_reference(seed, tmp_path, best=best, one_to_one=False, upsert=True)
    [reference], job, oracle = (
        history.reference,
        WatchingJob(history, tmp_path, seed),
        expected(history),
    )
    for number, day in enumerate(history.days()):
        if number:  # a reference that is loaded does not go first
            job.feed({reference: day.pop(reference)})
        job.feed(day)
        Replay(job.events).assert_is_at(oracle.after_day(number))
    assert oracle.seen["updates of a loaded reference"]
    assert job.events == embedded_events(history)


def test_a_reference_file_that_has_changed_by_a_restart_gets_a_notice(tmp_path, caplog):
    master = tmp_path / "master.csv"
    (tmp_path / "orders").mkdir()
    sources = parse_sources([str(master), f"orders={tmp_path / 'orders'}"])
    job = Job(sources, Settings(attributes=["name"], reference=["master"]))
    toy = ToyFlink(replace(make_plan(job, job.settings), events_as="dicts"), seed=0)
    for number, name in enumerate(["Kelvo Ltd", "Kelvo Ltd", "Osmere Mills"]):
        master.write_text(f"id,name\nm1,{name}\n")
        drop(tmp_path / "orders", f"{number}.jsonl", [{"id": number, "name": "Kelvo Ltd"}])
        toy.restore(1)
        toy.settle()
        assert ("files of stream 'master' have changed" in caplog.text) == (number == 2)
    assert pairs_of(toy.events) == [("m1", "0"), ("m1", "1"), ("m1", "2")]


def test_live_changes_keep_the_order_of_their_directory_whatever_their_times(tmp_path_factory):
    pairs = 0
    for seed in range(5):
        folder, rng = tmp_path_factory.mktemp("job"), random.Random(seed)
        fixed = {"window": "all", "upsert": True, "reference": (), "best": False, "include": ()}
        history = random_history(
            seed, folder, days=3, timed=True, ruled=False, one_to_one=False, **fixed
        )
        job = WatchingJob(history, folder, seed, late="reject")
        for number, day in enumerate(history.days()):
            back = {name: number * rng.randrange(99) for name in day}
            job.feed({n: [r | {"time": r["time"] - back[n]} for r in day[n]] for n in day})
        Replay(job.events).assert_is_at(last := expected(history).moments[-1])
        pairs += len(last.pairs)
    assert pairs > 20


def test_a_query_starts_from_the_current_records_and_its_removal_expires_its_pairs(
    tmp_path_factory,
):
    seen = Counter()
    for seed in range(8):
        folder = tmp_path_factory.mktemp("job")
        options = {"best": seed % 2 == 0, "one_to_one": seed % 4 == 1, "entities": True}
        history = with_one_reference(seed, folder, upsert=seed != 2, model=False, **options)
        query = Query("mine", (), 0.2, 0.1)
        mine, job = expected(with_query(history, query)), WatchingJob(history, folder, seed)
        first, second, third = history.days()

        job.feed(first)
        job.command(AddQuery(QueryRequest(query.name, query.topics, 0.2, 0.1)))
        Replay(job.events_of("mine")).assert_is_at(mine.after_day(0), "mine")
        job.feed({name: second.pop(name) for name in history.reference})
        job.feed(second)
        Replay(before := job.events_of("mine")).assert_is_at(mine.after_day(1), "mine")
        job.command(RemoveQuery("mine"))
        job.feed({name: third.pop(name) for name in history.reference})
        job.feed(third)

        ended = {"event": "expire", "query": "mine", "reason": "query"}
        wanted = [pair | ended for pair in mine.after_day(1).pairs]
        assert_same_events(job.events_of("mine")[len(before) :], wanted)
        assert job.events_of("default") == embedded_events(history)
        seen.update(event.get("reason", event["event"]) for event in job.events_of("mine"))
        seen["backfilled"] += len(mine.after_day(0).pairs)
    wanted = "backfilled", "query", "replaced", "deleted", "window", "outranked", "unmatched"
    assert [name for name in wanted if seen[name] < 3] == []
