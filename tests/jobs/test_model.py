"""The evidence model, vetoes and cohesion on Flink, against the oracle."""

import math
import os
from dataclasses import replace

import pytest
from pyflink.datastream import StreamExecutionEnvironment

from support.cases import FIRST_SECOND, as_text, random_case, with_model
from support.changes import events_between, with_query
from support.class_archive import JVM_ARGS
from support.entity_cases import with_rules
from support.oracle import assert_same_events
from support.product import expected, index_of, run_arguments, settings_of
from support.runs import FREQUENT_CHECKPOINTS, Run, committed, feed_phase, terids
from support.scenarios import SCENARIOS
from terids import resolve_streams
from terids.core.settings import Query
from terids.jobs.local.jvm import start_jvm

pytestmark = pytest.mark.flink

SITUATIONS = [
    *("level equal", "imputed evidence", "blocked", "vetoed by must_agree", "vetoed by a no"),
    *("a yes that is not alike", "groups kept apart by cohesion"),
]


def ruled_case(folder, seed=29):
    fixed = {"window": 12, "topics": (), "min_probability": 0.1, "one_to_one": False}
    case = random_case(seed, length=50, timed=True, imputed=True, changelog=True, **fixed)
    case = with_model(case, seed, threshold=0.5)
    return with_rules(case, seed, folder, decided=True, cohesion=0.5)


@pytest.mark.alone
def test_a_live_query_and_entities_hold_through_a_savepoint_from_1_to_3(tmp_path):
    case, query = ruled_case(tmp_path), Query("sure", (), 0.95, 0.1)
    cuts = [0, FIRST_SECOND + 9, FIRST_SECOND + 16, math.inf]
    command = [f"{name}={name}/" for name in case.streams]
    command += run_arguments(case, tmp_path)[len(case.streams) :] + FREQUENT_CHECKPOINTS
    command += ["--control=queries", "--out=out/", "--state-dir=state"]
    command += ["--lateness=0", "--idle=1s", "--ui"]
    for name in case.streams:
        (tmp_path / name).mkdir()

    with Run(tmp_path, *command) as run:
        feed_phase(run, tmp_path, case, cuts, 0)
        control = f"--control={tmp_path / 'queries'}"
        assert terids("topics", "add", query.name, "--threshold=0.95", control) == 0
        run.wait_to_say("query 'sure' is added")
        feed_phase(run, tmp_path, case, cuts, 1)
        run.stop()
    with Run(tmp_path, *command, "--parallelism=3") as run:
        job = feed_phase(run, tmp_path, case, cuts, 2)
        run.wait_for(lambda: job.metric("removed_by_score") > 0, "the model's metric")
        run.stop()

    events, oracle = committed(tmp_path / "out"), expected(case)
    assert [name for name in SITUATIONS if not oracle.seen[name]] == []
    assert_same_events([event for event in events if event["query"] == "default"], oracle.events)
    pairs_only = replace(with_query(case, query), entities=False, cohesion=0)
    sure, backfilled = events_between(expected(pairs_only), query.name, cuts[1], math.inf)
    found = [e | {"entity": None} for e in events if (e["query"], e["event"]) == ("sure", "match")]
    assert 0 < backfilled < len(sure) < oracle.seen["matches"] / 2
    assert_same_events(found, sure)


def test_a_job_of_the_users_own_gets_the_scores(tmp_path, monkeypatch):
    monkeypatch.setenv("JVM_ARGS", JVM_ARGS)
    monkeypatch.setitem(os.environ, "_python_worker_execution_mode", "process")
    start_jvm()
    env = StreamExecutionEnvironment.get_execution_environment().set_parallelism(1)
    case = replace(ruled_case(tmp_path), one_to_one=True)
    index_of(case).save(tmp_path / "index")
    streams = {n: env.from_collection(list(map(as_text, rows))) for n, rows in case.streams.items()}

    events = resolve_streams(
        streams, settings_of(case), tmp_path / "index", lateness="3s", idle="5m"
    )

    wanted = expected(case).events
    assert len({event.get("score") for event in wanted}) > 5
    with events.execute_and_collect() as collected:
        assert_same_events(list(collected), wanted)


def test_a_tuned_model_of_typed_attributes_gives_the_events_of_the_embedded_engine(tmp_path):
    [file] = replace(SCENARIOS["placeholders"], rows=600).generate().write(tmp_path)
    config, outputs = tmp_path / "tuned.toml", []
    assert terids("tune", file, "--dedupe", "--out", config) == 0
    for engine in "--engine=embedded", "--parallelism=3":
        out = tmp_path / f"{len(outputs)}.jsonl"
        assert terids("run", file, "--config", config, "--entities", engine, "--out", out) == 0
        outputs.append(out.read_text())
    assert outputs[0] == outputs[1]
    assert outputs[0].count('"score"') > 300
