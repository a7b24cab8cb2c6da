"""``--partition-by`` from Kafka to Kafka: what a record costs, and how evenly tasks are loaded."""

import json
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from benchmarks import songs
from benchmarks.kafka_jobs import backlog, run_command, running, steady_speed
from benchmarks.timing import SONG_COLUMNS, Bench, Figure, at_most
from support.cluster import Job
from support.kafka import Broker
from support.runs import Run
from terids.jobs.connectors.kafka_jar import fetch_jar

_SONGS, _COUNTED_SONGS = 1_000_000, 40_000
_COMMON = ["--id", "tid", "--attributes", ",".join(SONG_COLUMNS)]
#: The options of each job, and how many songs of each stream it is timed on.
_JOBS = {
    "No partitioning": ("--window 1s", 300_000),
    "24 key groups": ("--window 1s --partition-by id", 300_000),
    "96 key groups": ("--window 1s --partition-by id --key-groups 96", 200_000),
    "24 key groups that hold a million keys": ("--window all --partition-by id", _SONGS),
}
#: What each kind of task is counted by. Reading and parsing have only Flink's own count.
_LOADS = "records_in", "window_size", "matches", "numBytesOut"
#: The Kafka sink's count of bytes can stay near 0 for a subtask whose events are all in the topic.
_SINK_LOADS = ("matches",)


def measure(bench: Bench) -> Iterator[Figure]:
    fetch_jar()
    with Broker(bench.scratch / "kafka", jvm=[]) as broker:
        yield from _costs(bench, broker)
        yield from _loads(bench, broker)


def _streams(size: int) -> dict[str, pa.Table]:
    """Songs and their copies. Each song's ``id`` is a key of its own."""
    catalogue = songs.catalogue(size)
    tables = {"a": catalogue, "b": songs.copy_of(catalogue)}
    return {name: t.append_column("tid", pa.array(range(size))) for name, t in tables.items()}


def _costs(bench: Bench, broker: Broker) -> Iterator[Figure]:
    topics, lengths = backlog(broker, _streams(_SONGS))

    def matched(event: bytes) -> int:
        return len(lengths) * int(json.loads(event)["left_id"])

    speeds: dict[str, list] = {name: [] for name in _JOBS}
    for _ in range(bench.rounds):
        for name, (options, size) in _JOBS.items():
            out = broker.topic("matches")
            command = [*run_command(broker, topics, out), *_COMMON, *options.split()]
            speeds[name].append(
                steady_speed(running(broker, command, out), matched, len(lengths) * size)
            )
    for name, found in speeds.items():
        rate, cpu_seconds = np.median(found, axis=0)
        yield Figure(name, f"{rate:,.0f} records/s, {cpu_seconds * 1e6:.0f} µs of CPU for each")


def _loads(bench: Bench, broker: Broker) -> Iterator[Figure]:
    topics, lengths = backlog(broker, _streams(_COUNTED_SONGS), partitions=8)
    for parallelism in 2, 4, 8:
        sources = [f"{name}={broker.url(topic)}" for name, topic in topics.items()]
        options = ["--partition-by", "id", "--window", "all", "--idle", "1s", "--ui"]
        options += ["--parallelism", str(parallelism), "--out", broker.url(broker.topic("matches"))]
        with Run(bench.scratch, *sources, *_COMMON, *options) as run:
            job = run.job()
            run.wait_for(lambda job=job: job.metric("window_size") == lengths.sum(), "all records")
            job.wait_for_checkpoint()
            share = max(_largest_shares(job, parallelism))
        yield at_most(f"Parallelism {parallelism}: the most of an even share", share, 1.3, "×")


def _largest_shares(job: Job, parallelism: int) -> Iterator[float]:
    """For each chain of operators and each count, the largest subtask's over the mean."""
    for vertex in job.vertices():
        assert vertex["parallelism"] == parallelism, vertex["name"]
        loads = _SINK_LOADS if vertex["name"].startswith("Emit") else _LOADS
        for metric in job.metrics(vertex, loads):
            if metric["avg"]:
                yield metric["max"] / metric["avg"]
