"""What the operators keep in state of records that were replaced or deleted."""

import random

import pytest

from support.cases import FIRST_SECOND
from support.histories import DELETED, History
from support.product import days_of
from support.replay import Replay
from support.toy_jobs import WatchingJob

ATTRIBUTES = [{"name": "name"}, {"name": "code", "must_agree": True}]
SECRET = {"id": "id-of-hers", "name": "common zebedee quillfeather", "code": "k7", "tier": "hidden"}


@pytest.fixture
def clock(monkeypatch):
    """The operator's clock in milliseconds, as the one item of a list."""
    now = [0]
    monkeypatch.setattr("terids.operators.ordering.sequencer._now", lambda: now[0])
    return now


def history_of(**options):
    fixed = {"dedupe": True, "entities": True, "cohesion": 0.3, "include": ("tier",)}
    streams = {"a": [{"time": 0}], "b": []}
    return History(streams, ATTRIBUTES, threshold=0.1, changelog=True, **fixed | options)


def at(second, *rows):
    return [row | {"time": FIRST_SECOND + second} for row in rows]


def others(count, first=0):
    """Records that match each other and the secret one."""
    return [
        {"id": f"n{n}", "name": f"common w{n}", "code": None, "tier": "tin"}
        for n in range(first, first + count)
    ]


def traces_of(row):
    """The bytes that would give a record away: its id, its texts, and its tokens' hashes."""
    own = row | {"name": row["name"].removeprefix("common ")}
    [batch] = days_of(History({"a": [own]}, ATTRIBUTES))
    hashes = [token.tobytes() for token in batch.cells.values.tokens]
    return [own[column].encode() for column in ("id", "name", "tier")] + hashes


def holders(job, row=SECRET):
    """The operators whose state has a trace of a record."""
    stored = job.toy.stored()
    return {name for name in stored if any(trace in stored[name] for trace in traces_of(row))}


@pytest.mark.parametrize("crashes", [False, True])
@pytest.mark.parametrize("window", ["all", 30, "10s"])
def test_no_state_holds_a_deleted_record_after_the_deadline(tmp_path, clock, window, crashes):
    job = WatchingJob(history_of(window=window), tmp_path, 0)
    rows = at(3, SECRET) + at(5, *others(23)) + at(6, *others(1, 23))  # one batch, and a row
    job.feed({"a": rows, "b": at(6, *others(3))}, crashes)
    job.feed({"a": at(13, *others(7, 24))}, crashes)  # under a bounded window, she has now left
    assert any(event.get("merged_name") == SECRET["name"] for event in job.events)

    job.feed({"a": at(13, {"id": SECRET["id"], DELETED: "true"})}, crashes)
    assert {"order", "match"} <= holders(job)
    if crashes:
        job.toy.restore(3)
    clock[0] += job.plan.erase_after_ms
    job.settle(crashes)
    assert holders(job) == set()

    job.toy.restore(1)
    job.feed({"b": at(14, SECRET)}, crashes=False)
    assert holders(job) == {"order", "match", "emit"}
    partners = [
        pair["left_id"]
        for pair in Replay(job.events).pairs.values()
        if pair["right_id"] == SECRET["id"]
    ]
    assert len(partners) >= 30 and SECRET["id"] not in partners


def test_erasure_takes_replaced_versions_too_and_a_later_delete_has_its_own(tmp_path, clock):
    job, moved = (
        WatchingJob(history_of(), tmp_path, 0),
        SECRET | {"name": "ottoline", "code": "m2", "tier": "veiled"},
    )
    first = SECRET | {"id": "first-to-go", "name": "barnaby", "code": "p5", "tier": "covert"}
    job.feed({"a": at(0, SECRET, first, *others(24))}, crashes=False)
    job.feed({"a": at(1, moved, first | {DELETED: "true"})}, crashes=False)
    assert holders(job, SECRET | {"id": "none of the ids"})
    clock[0] += job.plan.erase_after_ms
    job.settle()
    assert holders(job, first) == holders(job, SECRET | {"id": "none of the ids"}) == set()

    job.feed({"a": at(2, {"id": SECRET["id"], DELETED: "true"})}, crashes=False)
    assert holders(job, moved)
    clock[0] += job.plan.erase_after_ms
    job.settle()
    assert holders(job, moved) == set()


def test_a_deleted_record_is_erased_while_later_rows_of_its_batch_wait(tmp_path, clock):
    job = WatchingJob(history_of(), tmp_path, 0, idle="1h")
    rows = at(0, SECRET, SECRET | {DELETED: "true"}) + at(9, *others(1))
    job.feed({"a": rows, "b": at(5, *others(1))}, crashes=False, held=2)
    clock[0] += job.plan.erase_after_ms
    job.settle(crashes=False, held=2)
    assert holders(job) == set()

    job.toy.restore(1)
    job.toy.finish()
    assert list(Replay(job.events).pairs) == [(("a", 2), ("b", 0))]


@pytest.mark.parametrize("entities", [False, True])
def test_after_ten_updates_of_each_record_state_is_within_twice_its_size(
    tmp_path, monkeypatch, entities
):
    monkeypatch.setattr("terids.operators.state.journal._SMALLEST_JOURNAL", 0)
    options = {"entities": entities, "cohesion": 0.3 * entities}
    job, rng, count = WatchingJob(history_of(**options), tmp_path, 0), random.Random(0), 300

    def version(n, round_):
        name = f"w{n // 2} x{n // 2} y{n // 2} z{rng.randrange(10**6)}"
        return {"id": f"n{n}", "name": name, "code": f"c{n // 2}", "tier": f"t{round_:02}"}

    sizes = []
    for round_ in range(11):
        rows = [version(n, round_) for n in rng.sample(range(count), count)]
        for part in range(5):
            job.feed({"a": at(5 * round_ + part, *rows[part::5])}, crashes=False)
            job.events.clear()
            sizes.append(sum(map(len, job.toy.stored().values())))
    assert max(sizes) < 2 * sizes[4]
