"""``--partition-by`` on real Flink: Kafka to Kafka through a rescale, and the spread of records."""

import json
import random
import time
from collections import Counter

import numpy as np
import pytest
from pyflink.java_gateway import get_gateway

from support.cases import as_text, random_case
from support.oracle import assert_same_events
from support.partitions import by_ids, partitioned, with_distinct_times
from support.product import expected, run_arguments
from support.runs import FREQUENT_CHECKPOINTS, Run, record_counts
from terids import Settings
from terids.core.ragged import Texts
from terids.io.sources import parse_sources
from terids.jobs.job import Job
from terids.jobs.keys import assign_keys
from terids.jobs.local.jvm import start_jvm
from terids.jobs.options import MAX_PARALLELISM
from terids.jobs.planning import make_plan
from terids.operators.ordering.key_groups import group_of
from terids.text.partition_keys import key_hashes_of
from terids.text.tokens import Tokeniser

pytestmark = [pytest.mark.flink, pytest.mark.filterwarnings("ignore::terids.InputWarning")]


def test_the_oracles_events_at_parallelism_1_and_after_a_rescale_to_3(kafka, tmp_path):
    fixed = {"window": "6s", "changelog": True, "entities": True, "one_to_one": False, "topics": ()}
    case = random_case(3, 60, timed=True, imputed=True, threshold=0.3, **fixed)
    case = with_distinct_times(partitioned(case, 3))
    oracle, rng = expected(case), random.Random(0)
    topics, out = {name: kafka.topic(name, 2) for name in case.streams}, kafka.topic("events", 2)
    command = [f"{name}={kafka.url(topic)}" for name, topic in topics.items()]
    command += [*run_arguments(case, tmp_path)[len(topics) :], f"--out={kafka.url(out)}"]
    command += ["--state-dir=state", "--ui", "--idle=1s", *FREQUENT_CHECKPOINTS]
    times = sorted(row["time"] for rows in case.streams.values() for row in rows)
    for parallelism, half in (1, times[: len(times) // 2]), (3, times[len(times) // 2 :]):
        for name, rows in case.streams.items():
            rows = [as_text(row) for row in rows if row["time"] in half]
            kafka.send(topics[name], rows, partition=lambda _: rng.randrange(2))
        with Run(tmp_path, *command, f"--parallelism={parallelism}") as run:
            job = run.job()
            run.wait_for(lambda: job.metric("records_in") == len(half), "all records")  # noqa: B023
            assert record_counts(job) == (len(half), len(half), 0, 0)
            spread = {v["parallelism"] for v in job.vertices() if "Read" not in v["name"]}
            assert spread == {parallelism}, json.dumps(job.vertices())
            if parallelism == 3:
                run.wait_for(lambda: len(kafka.read(out)) >= len(oracle.events), "all events")
            run.stop()
    assert f"records  {len(times)} (" in run.said
    assert {"match", "expire", "entity"} <= {event["event"] for event in oracle.events}
    assert oracle.seen["imputed attributes"]
    assert_same_events(by_ids(kafka.read(out)), by_ids(oracle.events))


def test_few_batches_queue_up_behind_a_checkpoint_that_is_stuck(kafka, tmp_path):
    topic, seconds = kafka.topic("people"), 12
    command = [f"people={kafka.url(topic)}", "--attributes=name", "--dedupe", "--window=1h"]
    command += ["--partition-by=shop", "--key-groups=2", "--state-dir=state", "--ui"]
    kafka.send(topic, [{"id": 1, "name": "Ines Quill", "shop": "Ayr"}])
    with Run(tmp_path, *command, *FREQUENT_CHECKPOINTS) as run:
        job = run.job()
        run.wait_for(lambda: job.metric("records_in"), "the first record")
        job.wait_for_checkpoint()

        def batches():
            job.vertices()  # a request gets the metrics that the one before it had fetched
            time.sleep(1.5)
            return sum(vertex["metrics"]["write-records"] for vertex in job.vertices("Read"))

        for worker in run.workers():
            worker.suspend()
        run.wait_for(lambda: job.checkpoints()["in_progress"], "a checkpoint to start")
        before = batches()
        time.sleep(seconds)
        assert 0 < batches() - before < seconds * 2 / 3  # and not one a second
        # A record after a pause must not wait: its topic may be idle, so it would come too late.
        before = batches()
        for number in range(seconds // 2):
            kafka.send(topic, [{"id": f"other {number}", "name": "Rolf Abt", "shop": number}])
            time.sleep(2)
        assert batches() - before >= seconds // 2 - 1
        for worker in run.workers():
            worker.resume()
        kafka.send(topic, [{"id": 2, "name": "Ines Quill", "shop": "Ayr"}])
        run.wait_for(lambda: job.metric("matches"), "the match")
        assert job.checkpoints()["restored"] == 0


@pytest.mark.parametrize("parallelism", [2, 3, 4, 8])
def test_no_subtask_gets_much_more_than_its_share_of_many_keys(parallelism):
    start_jvm()
    settings = Settings(attributes=["a"], window="1h", partition_by="k", dedupe=True)
    plan = make_plan(Job(parse_sources(["a=kafka://localhost:9092/a"]), settings), settings)
    assign_keys(plan, parallelism)
    flink = get_gateway().jvm.org.apache.flink
    assign, row = flink.runtime.state.KeyGroupRangeAssignment, flink.types.Row(1)
    subtasks = []
    for key in plan.group_keys:
        row.setField(0, key)
        subtasks.append(assign.assignKeyToParallelOperator(row, MAX_PARALLELISM, parallelism))
    assert set(Counter(subtasks).values()) == {len(subtasks) // parallelism}
    keys = Texts.of(f"customer {n}" for n in range(10_000))
    groups = group_of(key_hashes_of(keys, keys, Tokeniser.of(settings).markers), len(subtasks))
    assert np.bincount(np.array(subtasks)[groups]).max() < 1.1 * keys.size / parallelism
