"""Inserts, updates and deletes against the oracle. ``HISTORIES=2000 pytest`` searches longer."""

import functools
import json
import os
import random
from collections import Counter
from dataclasses import replace
from itertools import pairwise, product

import pytest

from support.histories import is_delete, plain_case, random_history
from support.product import days_of, expected, in_ticks, index_of, run_arguments, settings_of
from support.replay import Replay, check_every_tick
from support.runs import terids
from support.shards import ShardedEngine
from terids.core.envelope import StoredFormat
from terids.core.settings import SEARCHES
from terids.embedded.engine import Engine, EngineState

SEEDS = range(int(os.environ.get("HISTORIES", 96)))
#: Every third history has so many pairs that they compete, for partners and for entities.
DENSE = {"model": False, "threshold": 0.15, "min_probability": 0, "topics": (), "entities": True}

pytestmark = pytest.mark.filterwarnings("ignore::terids.InputWarning")


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """For a seed: the history, its index, its oracle, and an engine's events at each tick."""
    folder = tmp_path_factory.mktemp("decisions")

    @functools.cache
    def prepare(seed):
        dense = DENSE | {"window": ("all", 10)[seed % 2]} if seed % 3 == 2 else {}
        history = random_history(seed, folder, **dense)
        index = index_of(history)
        engine = new_engine(history, index, search=SEARCHES[seed % len(SEARCHES)])
        ticks = [engine.step(batch).to_pylist() for batch in batches(history, 1)]
        return history, index, expected(history, index), ticks

    def each(seeds):
        for seed in seeds:
            print("seed", seed)
            yield seed, *prepare(seed)

    return each


@pytest.fixture
def _small_limits(monkeypatch, compacting_at_once):
    """Compact, sweep and cut at sizes that these short histories reach."""
    monkeypatch.setattr("terids.matching.window._MOVED_AT_A_TIME", 5)
    monkeypatch.setattr("terids.matching.shard._MAX_PROBES_WITH_REMOVALS", 7)
    monkeypatch.setattr("terids.matching.versions._LEAST_TO_SWEEP", 0)
    monkeypatch.setattr("terids.entities.ledger.COMPACTION_SLACK", 0)
    monkeypatch.setattr("terids.entities.revised.results._REGROUPED_PER_REBUILD", 0.1)


def new_engine(history, index, state=None, **changes):
    return Engine(settings_of(history, **changes), sorted(history.streams), index, state=state)


def batches(history, ticks):
    return [batch for day in days_of(history) for batch in in_ticks(day, ticks)]


def run(engine, batches):
    return [event for batch in batches for event in engine.step(batch).to_pylist()]


def joined(ticks):
    return [event for events in ticks for event in events]


def test_the_results_at_every_tick_are_those_of_the_records_in_the_window(prepared):
    seen, features = Counter(), Counter()
    for _, history, _, oracle, ticks in prepared(SEEDS):
        covered = check_every_tick(oracle.moments, ticks)
        seen += covered + oracle.seen
        if covered["replaced"] or covered["unmatched"]:
            features.update(features_of(history))
    least = {
        "updates": 1000,
        "updates of an included column alone": 100,
        "updates of other columns": 200,
        "updates of a loaded reference": 100,
        "unchanged, but a window later": 10,
        "deletes of unknown ids": 100,
        "inserts after a delete": 200,
        "removed as it would have left": 50,
        "uncertain matches": 200,
        "imputed evidence": 1000,
        "vetoed by must_agree": 100,
        "vetoed by a no": 20,
        "a yes that is not alike": 20,
        "groups kept apart by cohesion": 200,
        "groups kept apart by must_agree": 50,
        "groups kept apart by a no": 50,
        "groups kept apart by a stream": 20,
        "replaced": 500,
        "deleted": 200,
        "window": 200,
        "outranked": 50,
        "matched again": 10,
        "unmatched": 200,
        "unmatched on second thoughts": 10,
        "splits into equal parts": 20,
        "splits that leave the earliest": 10,
        "parts that are absorbed": 20,
        "merges of members": 10,
        "emptied entities": 50,
        "values taken from another member": 100,
    }
    assert {name: min(seen[name], count) for name, count in least.items()} == least
    wanted = [
        *("topics", "dedupe", "include", "prior", "decisions", "time"),
        *("1 references", "2 references", "1 references and best", "2 references and best"),
        *("window by all", "window by count", "window by duration", "window by count and duration"),
        *("upsert of all", "upsert of some", "upsert of none"),
        *(f"{a} and {b}" for a in ("best", "one_to_one") for b in ("cohesion", "dedupe")),
    ]
    assert [feature for feature in wanted if features[feature] < 2] == []


def features_of(history):
    spans = history.window.values() if isinstance(history.window, dict) else [history.window]
    kinds = {"count" if isinstance(s, int) else s if s == "all" else "duration" for s in spans}
    yield from (key for key, value in history.options().items() if value)
    yield f"{len(history.reference)} references" + " and best" * history.best
    yield f"window by {' and '.join(sorted(kinds))}"
    yield f"upsert of {'all' if history.upsert is True else 'some' if history.upsert else 'none'}"
    for two in product(("best", "one_to_one"), ("cohesion", "dedupe")):
        if all(getattr(history, option) for option in two):
            yield " and ".join(two)


def test_the_events_replay_to_a_fresh_run_on_the_final_tables(prepared):
    """The fresh run is that of the plain oracle, which knows nothing of changes or references."""
    seen = Counter()
    for _, history, index, oracle, ticks in prepared(SEEDS):
        if history.window != "all" or history.best or (history.dedupe and history.reference):
            continue
        records = list(oracle.moments[-1].window.values())
        tables = {name: [] for name in history.streams}
        for place, record in enumerate(records):
            tables[record.stream].append(record.row | {"time": place})
        fresh, replay = expected(plain_case(history, streams=tables), index), Replay(joined(ticks))
        position = {
            ours: theirs.position for ours, theirs in zip(fresh.records, records, strict=True)
        }
        pairs = {tuple(position[r] for r in pair.sides) for pair in fresh.results.reported}
        groups = {frozenset(map(position.get, group)) for group in fresh.results.groups.values()}
        assert replay.pairs.keys() == pairs
        assert replay.groups() == groups
        seen["pairs"] += len(pairs)
        seen["entities under a cohesion" if history.cohesion else "entities"] += len(groups)
    assert min(seen["pairs"], seen["entities"], seen["entities under a cohesion"]) > 10


@pytest.mark.usefixtures("_small_limits")
def test_no_search_batch_size_or_compaction_changes_an_event(prepared):
    for seed, history, index, _, ticks in prepared(SEEDS):
        for turn, size in enumerate([(2, 3, 7)[seed % 3], 1000], 1):
            search = SEARCHES[(seed + turn + seed // 4 % 2) % len(SEARCHES)]
            engine = new_engine(history, index, search=search)
            assert run(engine, batches(history, size)) == joined(ticks)


def test_an_engine_goes_on_from_its_state(prepared):
    stored = StoredFormat("engine", 1, EngineState)
    for seed, history, index, _, ticks in prepared(SEEDS[::2]):
        state, events = None, []
        for batch in batches(history, 2 + seed % 5):
            engine = new_engine(history, index, state)
            events += run(engine, [batch])
            state = stored.unpack(stored.pack(engine.state()))
        assert events == joined(ticks)


@pytest.mark.usefixtures("_small_limits")
def test_shards_that_share_the_records_give_the_same_events(prepared):
    for seed, history, index, _, ticks in prepared(SEEDS[1::2]):
        rng = random.Random(seed)
        settings = settings_of(history, search=rng.choice(SEARCHES))
        engine = ShardedEngine(settings, sorted(history.streams), index, rng)
        assert run(engine, batches(history, rng.choice([3, 8, 1000]))) == joined(ticks)


def test_without_a_changelog_only_the_expiries_by_window_are_left_out(prepared):
    left_out = 0
    for _, history, index, _, ticks in prepared(SEEDS[1::2]):
        wanted = [event for event in joined(ticks) if event["reason"] != "window"]
        assert run(new_engine(history, index, changelog=False), batches(history, 1000)) == wanted
        left_out += len(joined(ticks)) - len(wanted)
    assert left_out > 50


def test_files_of_each_day_and_a_state_directory_give_the_same_events(prepared, tmp_path_factory):
    for _, history, _, _, ticks in prepared(SEEDS[2::5]):
        folder, events = tmp_path_factory.mktemp("days"), []
        options = ["--engine=embedded", f"--state-dir={folder / 'state'}"]
        options += run_arguments(history, folder)[len(history.streams) :]
        for number, day in enumerate(history.days()):
            streams = {name: without_needless_times(rows) for name, rows in day.items()}
            (today := folder / str(number)).mkdir()
            sources = replace(history, streams=streams).write(today)[:-2]
            assert terids("run", *sources, *options, "--out", today / "events.jsonl") == 0
            events += map(json.loads, (today / "events.jsonl").read_text().splitlines())
        assert events == [{k: v for k, v in e.items() if v is not None} for e in joined(ticks)]


def without_needless_times(rows):
    """A delete without a time follows the row before it."""
    return rows[:1] + [
        {k: v for k, v in row.items() if k != "time"}
        if is_delete(row) and row.get("time") == before.get("time")
        else row
        for before, row in pairwise(rows)
    ]
