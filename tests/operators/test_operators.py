"""The operators against the oracle, through random orders of arrival, crashes and rescales."""

import random
from dataclasses import replace
from pathlib import Path

import msgspec
import pytest

from support.cases import Case, as_text, random_case, with_model
from support.changes import with_query
from support.entity_cases import with_rules, write_decisions
from support.oracle import assert_same_events
from support.product import expected, index_of
from support.runs import drop, pairs_of, read_in_small_batches
from support.toy_flink import ToyFlink
from support.toy_jobs import staged_plan, watching_plan
from support.uncertain import certain_row, uncertain_index, uncertain_row
from terids.core.errors import InputError
from terids.core.settings import Query
from terids.operators.messages.commands import AddQuery, QueryRequest, encode_command

pytestmark = [
    pytest.mark.filterwarnings("ignore::terids.InputWarning"),
    pytest.mark.usefixtures("small_limits"),
]


@pytest.mark.parametrize("seed", range(60))
def test_no_order_crash_or_rescale_changes_the_events(tmp_path, seed):
    case, rng = random_case(seed, length=30), random.Random(seed)
    if seed >= 52:
        case = with_model(case, seed)
    if 40 <= seed < 56:
        case = with_rules(case, seed, tmp_path)
    plan, batches = staged_plan(case, tmp_path, rng.choice(["tokens", "join"]))
    toy = ToyFlink(plan, seed)
    toy.restore(rng.randint(1, 4))
    toy.run_with_crashes(rng, 2 * batches)
    toy.finish()
    assert_same_events(toy.events, expected(case).events)


def test_workers_follow_the_decisions_that_the_client_read_and_refuse_others(tmp_path):
    case = with_rules(random_case(5, imputed=False), 0, tmp_path, decided=True)
    events, (plan, _) = expected(case).events, staged_plan(case, tmp_path)
    write_decisions(Path(case.decisions), [])
    assert expected(case).events != events
    toy = ToyFlink(plan, 0)
    toy.restore(2)
    toy.heartbeat()
    toy.run(100)
    toy.checkpoint()
    toy.restore(3)
    toy.finish()
    assert_same_events(toy.events, events)
    plan.decisions = msgspec.structs.replace(plan.decisions, no=plan.decisions.no[1:])
    with pytest.raises(InputError, match="checksum of the decisions was"):
        toy.restore(3)
        toy.finish()


def test_state_keeps_only_the_window_and_shards_of_old_are_let_go(tmp_path):
    case = random_case(5, length=200, timed=False, imputed=False, window=3, dedupe=True)
    shortest = min(map(len, case.streams.values()))
    case.streams.update({name: rows[:shortest] for name, rows in case.streams.items()})
    plan, batches = staged_plan(case, tmp_path)
    toy = ToyFlink(plan, 0)
    for parallelism in (4, 1):
        toy.restore(parallelism)
        for _ in range(batches // 2):
            toy.heartbeat()
            toy.run(100)
        toy.checkpoint()
    held = {(name, key): len(values) for (_, name, key), values in toy.keyed.items() if values}
    assert batches > 20
    assert [key for name, key in held if name == "segment shelf"] == [0]
    assert held["segment shelf", 0] <= 3
    assert not [name for name, _ in held if name in ("step shelf", "result shelf")]


def test_damage_to_any_value_in_state_is_noticed_on_a_restore(tmp_path):
    case, rng = random_case(5, timed=False, imputed=True, one_to_one=True), random.Random(0)
    toy = ToyFlink(staged_plan(case, tmp_path)[0], 0)
    toy.restore(2)
    for _ in range(4):
        toy.heartbeat()
        toy.run(100)
    toy.checkpoint()
    state = toy.keyed
    places = [(place, key) for place, values in state.items() for key in values]
    assert {"order", "mark", "segment shelf", "totals"} <= {name for (_, name, _), _ in places}
    for place, key in places * 3:
        toy.restore(2)
        value, at = state[place][key], rng.randrange(len(state[place][key]))
        flipped = value[:at] + bytes([value[at] ^ 1 << rng.randrange(8)]) + value[at + 1 :]
        toy.keyed[place][key] = rng.choice([flipped, value[:at]])
        with pytest.raises(InputError, match="the state"):
            toy.finish()


@pytest.mark.parametrize("seed", range(4))
def test_the_queries_of_a_control_file_share_the_window(tmp_path, seed):
    case, control = random_case(seed, length=30), tmp_path / "queries"
    query = Query("mine", ("red", "old", "north", "river"), 0.3, case.min_probability)
    control.write_bytes(
        encode_command(AddQuery(QueryRequest(query.name, query.topics, 0.3))) + b"\n"
    )
    toy = ToyFlink(staged_plan(case, tmp_path, control=str(control))[0], seed)
    toy.restore(3)
    toy.finish()
    mine = [event | {"query": "mine"} for event in expected(with_query(case, query)).events]
    assert mine
    assert_same_events(toy.events, expected(case).events + mine)


def watching_job(case, folder, index=None):
    """A `ToyFlink` job that watches a directory for each stream."""
    toy = ToyFlink(watching_plan(case, folder, index), 0)
    toy.restore(2)
    return toy


@pytest.mark.parametrize("seed", range(10))
def test_a_watched_file_is_taken_up_where_a_restore_left_it(tmp_path, seed, caplog):
    case, rng = random_case(seed, length=40, timed=True, imputed=False), random.Random(seed)
    toy = watching_job(case, tmp_path)
    for name, rows in case.streams.items():
        drop(tmp_path / name, "rows.jsonl", [*map(as_text, rows), {"id": "timeless"}])
        drop(tmp_path / name, "rows.jsonl.part", rows)
        (tmp_path / name / "a picture").write_bytes(b"%PDF")
    for _ in range(150):
        toy.heartbeat()
        toy.run(10)
        toy.checkpoint()
        if rng.random() < 0.3:
            toy.restore(rng.randint(1, 3))
    toy.finish()
    assert_same_events(toy.events, expected(case).events)
    assert len(caplog.messages) == 2 * len(case.streams)
    assert sum("is a PDF" in message for message in caplog.messages) == len(case.streams)


def test_a_watched_file_that_changes_is_reported_once_even_after_a_restore(tmp_path, caplog):
    case = random_case(1, length=10, timed=True, imputed=False)
    toy, (name, rows) = watching_job(case, tmp_path), next(iter(case.streams.items()))
    for length in (2, 3, 4):
        drop(tmp_path / name, "rows.jsonl", list(map(as_text, rows[:length])))
        for _ in range(5):
            toy.heartbeat()
            toy.run(100)
        toy.checkpoint()
        toy.restore(2)
        assert sum("has changed" in message for message in caplog.messages) == (length > 2)


def run_and_checkpoint(toy):
    for _ in range(5):
        toy.heartbeat()
        toy.run(100)
    toy.checkpoint()


@pytest.mark.parametrize("is_seen_gone", [True, False])
def test_a_name_is_used_again_across_a_restart(tmp_path, caplog, is_seen_gone):
    case = Case({"a": [], "b": []}, ["x"])
    toy = watching_job(case, tmp_path)
    drop(tmp_path / "a", "rows.jsonl", [{"id": "a1", "x": "red"}, {"id": "a2", "x": "blue"}])
    drop(tmp_path / "b", "rows.jsonl", [{"id": "b1", "x": "red"}])
    run_and_checkpoint(toy)
    (tmp_path / "b" / "rows.jsonl").unlink()
    again = [{"id": "b2", "x": "blue"}]
    if is_seen_gone:  # the job saw the file removed, so even the same rows count as new
        run_and_checkpoint(toy)
        again.insert(0, {"id": "b1", "x": "red"})
    drop(tmp_path / "b", "rows.jsonl", again)
    toy.restore(2)
    run_and_checkpoint(toy)
    toy.finish()
    assert pairs_of(toy.events) == [("a1", "b1")] * (1 + is_seen_gone) + [("a2", "b2")]
    assert caplog.messages == []


@pytest.mark.parametrize("window", ["all", 150])
def test_a_trickle_is_kept_in_few_segments(tmp_path, monkeypatch, window):
    read_in_small_batches(monkeypatch, 1)
    case = random_case(5, length=300, timed=False, imputed=False, window=window, one_to_one=False)
    plan, batches = staged_plan(case, tmp_path)
    toy, most = ToyFlink(plan, 0), 0
    toy.restore(1)
    for number in range(batches):
        toy.heartbeat()
        toy.run(100)
        most = max(most, len(toy.keyed["match", "segment shelf", 0]))
        if number % 70 == 69:
            toy.checkpoint()
            toy.restore(1)
    toy.finish()
    assert batches > 150
    assert most < 20
    assert_same_events(toy.events, expected(case).events)


def test_a_pair_of_too_many_partial_sums_is_listed_and_stops_no_live_job(tmp_path, caplog):
    settings = uncertain_index(tmp_path / "index")
    case = Case({"a": [], "b": []}, list(settings.attributes), threshold=settings.threshold)
    toy = watching_job(case, tmp_path, tmp_path / "index")
    for name in "ab":
        drop(tmp_path / name, "rows.jsonl", [uncertain_row(name), certain_row(f"plain-{name}")])
    run_and_checkpoint(toy)
    toy.finish()
    assert pairs_of(toy.events) == [("plain-a", "plain-b")]
    (message,) = caplog.messages
    assert "stream b, id b: its pair with 'a' of stream 'a' is not decided" in message


def test_broadcast_state_lets_go_of_old_snapshots(tmp_path):
    case = random_case(3, length=80, timed=False, tuned=False, imputed=True, rules=None)
    toy = watching_job(case, tmp_path, tmp_path / "index")
    for number in range(3):
        index_of(replace(case, repository=case.repository[number:])).save(tmp_path / "index")
        for name, rows in case.streams.items():
            drop(tmp_path / name, f"{number}.jsonl", rows)
        toy.heartbeat()
        toy.run(3000)
    assert toy.payloads("impute") == [{"basis/1", "snapshot/3"}] * 2
    assert toy.payloads("match") == [{"basis/1"}] * 2


def test_a_directory_whose_records_have_no_values_gets_one_notice(tmp_path, caplog):
    toy = watching_job(Case({"a": [], "b": []}, ["x"]), tmp_path)
    drop(tmp_path / "a", "0.jsonl", [{"id": n, "x": "red"} for n in range(5)])
    run_and_checkpoint(toy)
    for file in range(1, 5):
        rows = [{"id": f"{file}-{n}", "x": None, "colour": "red"} for n in range(6)]
        drop(tmp_path / "a", f"{file}.jsonl", rows)
        run_and_checkpoint(toy)
    toy.finish()
    (message,) = caplog.messages
    assert "stream 'a' have no value for any attribute" in message
    assert "are: 'x'. The latest such record has the keys: 'id', 'x', 'colour'." in message
