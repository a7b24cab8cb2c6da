"""terids against the brute-force oracle. ``ORACLE_CASES=2000 pytest`` makes a longer search."""

import atexit
import functools
import json
import os
import random
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from msgspec.structs import asdict

import terids
from support.cases import as_text, random_case, with_model
from support.entity_cases import with_rules
from support.oracle import assert_same_events
from support.oracle_values import Interval, Rule
from support.product import (
    all_events,
    batches,
    expected,
    index_of,
    public,
    run_arguments,
    settings_of,
)
from support.shards import ShardedEngine
from terids.cli.main import terids as command_line
from terids.core.settings import SEARCHES, default_query
from terids.embedded.engine import Engine
from terids.entities import ledger
from terids.imputation.imputer import Imputer
from terids.matching.counts import Counts
from terids.matching.pivots_and_idf import PivotsAndIdf, load_weights
from terids.matching.shard import Shard

#: Half of the cases are plain, and a quarter have an evidence model. The last quarter have a
#: cohesion, vetoes or decisions, and every second one of these a model too.
SEEDS = range(int(os.environ.get("ORACLE_CASES", 240)))

pytestmark = pytest.mark.filterwarnings("ignore::terids.InputWarning")


@pytest.fixture(autouse=True)
def _drop_expired_rows_at_once(monkeypatch, compacting_at_once):
    """Lower the limits for dropping expired rows, which these short streams would never reach."""
    monkeypatch.setattr(ledger, "COMPACTION_SLACK", 0)


@functools.cache
def scratch():
    """A folder that lasts as long as the cached cases do."""
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    return folder


@functools.cache
def prepared(seed):
    case = random_case(seed)
    has_rules = seed >= len(SEEDS) * 3 // 4
    if seed % 2 if has_rules else seed >= len(SEEDS) // 2:
        case = with_model(case, seed)
    if has_rules:
        case = with_rules(case, seed, Path(scratch().name))
    index = index_of(case)
    return case, index, expected(case, index)


def prepared_cases(seeds):
    """Prepared cases. Each seed is printed, so that a failure shows which case it was."""
    for seed in seeds:
        print("seed", seed)
        yield prepared(seed)


def test_the_oracle_imports_nothing_from_terids():
    code = "import sys, support.oracle_history, support.replay; sys.exit('terids' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, check=True)


def test_the_cases_hold_what_they_are_meant_to():
    seen, features = Counter(), Counter()
    for case, index, oracle in prepared_cases(SEEDS):
        seen += oracle.seen + Counter(event["event"] for event in oracle.events)
        if oracle.events:
            features.update(key for attribute in case.attributes for key in attribute)
            features.update({f"window {case.window}", f"{len(case.streams)} streams"})
            features.update(key for key, value in case.options().items() if value)
            features["mined rules"] += bool(index and case.rules is None and index.named_rules)
            features["keyword of several words"] += any(" " in topic for topic in case.topics)
            features["α = 0"] += case.min_probability == 0
    least = {
        "matches": 2000,
        "uncertain matches": 300,
        "records with several imputed values": 50,
        "ties at the threshold": 500,
        "ties at a probability above 0": 3,
        "expire": 200,
        "merge": 3,
        "level equal": 1000,
        "imputed evidence": 1000,
        "ties at the score": 20,
        "blocked": 100,
        "nothing shared": 100,
        "vetoed by must_agree": 100,
        "vetoed by a no": 20,
        "a yes that is not alike": 20,
        "a yes that is off topic": 5,
        "a yes against must_agree": 5,
        "groups kept apart by cohesion": 50,
        "groups kept apart by must_agree": 10,
        "groups kept apart by a no": 10,
    }
    assert {name: min(seen[name], count) for name, count in least.items()} == least
    wanted = [
        *("weight", "tokens", "idf", "tolerance", "columns", "stream_columns", "time", "topics"),
        *("window 1", "window 5", "window 3s", "window all", "1 streams", "4 streams", "dedupe"),
        *("one_to_one", "entities", "mined rules", "keyword of several words", "α = 0"),
        *("prior", "blocking", "min_similarity"),
    ]
    assert [feature for feature in wanted if features[feature] < 2] == []


@pytest.mark.parametrize("search", SEARCHES)
def test_every_search_at_every_batch_size(search):
    total = Counts()
    for seed, (case, index, oracle) in enumerate(prepared_cases(SEEDS)):
        ticks = (1, 3, 7, 1000)[(seed + SEARCHES.index(search)) % 4]
        engine = Engine(settings_of(case, search=search), sorted(case.streams), index)
        events = all_events(engine.step, engine.finish, batches(case, ticks))
        assert_same_events(events, oracle.events, ordered=True)
        counts = asdict(engine.counts)
        pruned = sum(count for name, count in counts.items() if "_by_" in name)
        assert pruned + counts["refined"] == counts["pairs"] == oracle.seen["pairs"]
        total += engine.counts
    if search != "scan":
        assert total.pruned_by_topic and total.pruned_by_similarity and total.pruned_by_instances
    assert total.removed_by_score and total.removed_by_blocking and total.removed_by_veto
    assert total.pruned_by_search or search in ("grid", "join")


@pytest.mark.parametrize("search", ["tokens", "grid"])
def test_the_probability_bound_loses_nothing_where_it_bites(search):
    """The bound needs strict limits and a record that lies on the pivots.

    So several records take turns as the source of the pivots.
    """
    pruned = 0
    for seed in range(8):
        case = replace(
            random_case(seed, 20, tuned=False, imputed=True, window="all", topics=()),
            attributes=[{"name": "title"}, {"name": "place"}],
            rules=[Rule({"title": Interval(0, 1)}, "place", Interval(0, 0.5))],
            max_candidates=32,
            threshold=0.9,
            min_probability=0.7,
            one_to_one=False,
        )
        settings, index, [batch] = settings_of(case, search=search), index_of(case), batches(case)
        streams, oracle = sorted(case.streams), expected(case)
        for row in np.flatnonzero(~batch.cells.missing().any(axis=1))[:8]:
            cells = batch.cells.take(np.array([row]))
            pivots_and_idf = PivotsAndIdf.chosen_from(
                cells, settings, load_weights(settings, index)
            )
            shard = Shard(settings, streams, pivots_and_idf)
            outcome = shard.process(
                batch, [default_query(settings)], None, Imputer(index, settings)
            )
            events = ledger.Ledger(settings, streams).step(batch.keys, batch.texts, outcome.pairs)
            assert_same_events(events.to_pylist(), oracle.events)
            pruned += shard.counts.pruned_by_probability
    assert pruned > 20


@pytest.mark.parametrize("search", SEARCHES)
def test_shards_that_share_the_records_and_are_restored(search):
    for seed, (case, index, oracle) in enumerate(
        prepared_cases(SEEDS[SEARCHES.index(search) :: 4])
    ):
        settings, rng = settings_of(case, search=search), random.Random(seed)
        cluster = ShardedEngine(settings, sorted(case.streams), index, rng)
        events = all_events(
            cluster.step, cluster.ledger.finish, batches(case, rng.choice([1, 3, 8]))
        )
        assert_same_events(events, oracle.events, ordered=True)


def test_one_record_at_a_time_and_the_pairs_after_each():
    for seed, (case, index, _) in enumerate(prepared_cases(SEEDS[::5])):
        oracle = expected(case, index, one_by_one=True)
        settings = settings_of(case, search=SEARCHES[seed % len(SEARCHES)])
        resolver, events = terids.Resolver(list(case.streams), settings, public(index)), []
        for record, current in zip(oracle.records, oracle.current, strict=True):
            events += resolver.add(record.stream, as_text(record.row))
            assert_same_events(resolver.pairs().to_pylist(), current)
        assert_same_events(events + resolver.finish().to_pylist(), oracle.events, ordered=True)


def test_tables_and_attributes_in_any_order():
    for case, index, oracle in prepared_cases(SEEDS[1::3]):
        tables = {name: list(map(as_text, rows)) for name, rows in reversed(case.streams.items())}
        settings = settings_of(replace(case, attributes=case.attributes[::-1]))
        events = terids.resolve(tables, settings, public(index)).to_pylist()
        assert_same_events(events, oracle.events, ordered=True)


def test_files_on_the_command_line_in_any_order(tmp_path):
    for case, _, oracle in prepared_cases(SEEDS[2::4]):
        arguments, count = run_arguments(case, tmp_path), len(case.streams)
        outputs = []
        for sources in (arguments[:count], arguments[count - 1 :: -1]):
            out = ["--engine", "embedded", "--out", str(tmp_path / "events.jsonl")]
            result = CliRunner().invoke(command_line, ["run", *sources, *arguments[count:], *out])
            assert result.exit_code == 0, result.exception
            outputs.append((tmp_path / "events.jsonl").read_bytes())
        assert outputs[0] == outputs[1]
        assert_same_events(list(map(json.loads, outputs[0].splitlines())), oracle.events, True)
