"""Watched directories: live queries, snapshot swaps, savepoints, and the size of state."""

import math
from dataclasses import replace

import pytest

from support.cases import FIRST_SECOND, random_case
from support.changes import SwappedSnapshotOracle, events_between, with_query
from support.oracle import assert_same_events
from support.product import index_of
from support.runs import (
    FREQUENT_CHECKPOINTS,
    Run,
    committed,
    drop,
    feed_phase,
    long_streams,
    terids,
)
from terids.core.settings import Query

pytestmark = [pytest.mark.flink, pytest.mark.alone]

PLAIN = {"changelog": False, "one_to_one": False, "entities": False}
# Makes glibc return what is freed. Otherwise a worker's memory swings by a hundred megabytes.
EAGER_FREE_ENV = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_THRESHOLD_": "65536",
    "MALLOC_TRIM_THRESHOLD_": "65536",
}
ROCKSDB = "--flink=state.backend.type=rocksdb"


def test_queries_and_snapshots_hold_through_a_kill_and_savepoints_from_1_to_3_to_1(tmp_path):
    fixed = {"window": 12, "topics": (), "threshold": 0.5, "min_probability": 0.1} | PLAIN
    case = random_case(8, length=90, timed=True, tuned=False, imputed=True, rules=None, **fixed)
    other = replace(case, repository=case.repository[: len(case.repository) // 3])
    query = Query("mine", ("red", "old", "north", "river", "data"), 0.3, 0.05)
    cuts = [0, *(FIRST_SECOND + seconds for seconds in (14, 28, 32, 46, 60)), math.inf]
    config, index = case.write(tmp_path)[-1], tmp_path / "index.terids"
    index_of(case).save(index)
    for name in case.streams:
        (tmp_path / name).mkdir()
    command = [
        *(f"{name}={name}/" for name in case.streams),
        f"--config={config}",
        *FREQUENT_CHECKPOINTS,
    ]
    command += ["--index=index.terids", "--control=queries", "--out=out/", "--state-dir=state"]
    command += ["--lateness=0", "--idle=1s", "--ui"]
    control = f"--control={tmp_path / 'queries'}"

    with Run(tmp_path, *command) as run:
        feed_phase(run, tmp_path, case, cuts, 0)
        limits = ["--threshold=0.3", "--min-probability=0.05"]
        assert terids("topics", "add", query.name, *query.topics, *limits, control) == 0
        run.wait_to_say("query 'mine' is added")
        assert feed_phase(run, tmp_path, case, cuts, 1).metric("snapshot_version") == 1
        run.stop()
    with Run(tmp_path, *command, "--parallelism=3", ROCKSDB) as run:
        feed_phase(run, tmp_path, case, cuts, 2)
        index_of(other).save(index)
        run.wait_to_say("snapshot 2 is now in use")
        job = feed_phase(run, tmp_path, case, cuts, 3)
        assert job.metric("snapshot_version") == 2
        assert 0 < job.metric("window_size") <= 12 * len(case.streams)
        good = index.read_bytes()
        index.write_bytes(good[:-9])
        run.wait_to_say("snapshot 2 stays in use")
        job.wait_for_checkpoint()
        for worker in run.workers():  # the file is still damaged, so only state has the snapshot
            worker.kill()
        run.wait_for(lambda: run.said.count("snapshot 2 stays in use") == 2, "a restart")
        run.wait_for(lambda: job.metric("records_in") == 0, "new metrics")
        feed_phase(run, tmp_path, case, cuts, 4)
        run.stop()
    index.write_bytes(good)
    with Run(tmp_path, *command) as run:
        assert terids("topics", "remove", "default", control) == 0
        run.wait_to_say("query 'default' is removed")
        feed_phase(run, tmp_path, case, cuts, 5)
        run.stop()

    default, _ = events_between(SwappedSnapshotOracle(case, other, cuts[3]), "default", 0, cuts[5])
    mine, backfilled = events_between(
        SwappedSnapshotOracle(with_query(case, query), other, cuts[3]),
        query.name,
        cuts[1],
        math.inf,
    )
    unswapped, _ = events_between(SwappedSnapshotOracle(case, case, 0), "default", 0, cuts[5])
    assert backfilled > 0
    assert unswapped != default
    assert_same_events(committed(tmp_path / "out"), default + mine)


@pytest.mark.soak
def test_state_and_memory_stay_flat_over_a_stream_of_many_windows(tmp_path):
    window, rounds, each = 1000, 6, 20_000
    streams = long_streams(rounds * each)
    for name in streams:
        (tmp_path / name).mkdir()
    options = ["--attributes=x,y,z", "--time=id", "--time-format=seconds", "--lateness=0"]
    options += [f"--window={window}", "--changelog", "--parallelism=2", "--idle=60s", "--ui"]
    sizes, memory = [], []
    with Run(
        tmp_path, "a/", "b/", *options, "--out=out/", *FREQUENT_CHECKPOINTS, env=EAGER_FREE_ENV
    ) as run:
        job = run.job()
        for number in range(rounds):
            for name, rows in streams.items():
                drop(tmp_path / name, f"{number}.jsonl", rows[number * each :][:each])
            sent = 2 * ((number + 1) * each - 1)  # each stream's last record waits for a later one
            run.wait_for(lambda sent=sent: job.metric("records_in") == sent, "a round")
            job.wait_for_checkpoint()
            sizes.append(job.wait_for_checkpoint()["state_size"])
            memory.append(sum(worker.memory_info().rss for worker in run.workers()))
        assert job.metric("window_size") == 2 * window
        assert job.metric("matches") > rounds * each // 3
        assert job.metric("pruned_by_search") > 0
    assert max(sizes[2:]) < 1.5 * max(sizes[:2]), sizes
    assert max(memory[2:]) < 1.05 * memory[1], memory
