"""The Flink job from Kafka to Kafka, with the tests' broker running on the same machine."""

import itertools
import json
import statistics
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from benchmarks import songs
from benchmarks.flink_files import musicbrainz, rate_speedup
from benchmarks.kafka_jobs import backlog, run_command, running, steady_speed
from benchmarks.release import first_release
from benchmarks.timing import SONG_COLUMNS, TERIDS, Bench, Figure, as_process, at_most
from support.kafka import Broker
from support.population import Population
from terids import load_settings
from terids.jobs.connectors.kafka_jar import fetch_jar

_REPEATS = 12
_PEOPLE, _PEOPLE_REPEATS, _TUNED_ON = 200_000, 4, 20_000
_SONGS = ["--attributes", ",".join(SONG_COLUMNS)]
_RATE = 2000  # records a second, for the latency
_LOW_RATE = 20  # records a second, for the CPU use of a nearly idle job
_FIRST_ROWS = 500  # sent first: their matches show that the job is up
_WARM_SECONDS, _ROUND_SECONDS = 15, 10


def measure(bench: Bench) -> Iterator[Figure]:
    fetch_jar()
    with Broker(bench.scratch / "kafka", jvm=[]) as broker:
        yield _throughput(bench, broker)
        yield _with_model(bench, broker)
        yield from _latency(bench, broker)
        yield from _cost_at_low_rate(bench, broker)


def _throughput(bench: Bench, broker: Broker) -> Figure:
    topics, lengths = backlog(broker, musicbrainz(bench, _REPEATS))
    options = [*_SONGS, "--id", "tid"]
    jobs = (options, None), (options, first_release(bench.scratch))
    rates = _rates(bench, broker, topics, lengths, jobs)
    return rate_speedup("Kafka to Kafka on a backlog, beside release 1", *rates, 5)


def _with_model(bench: Bench, broker: Broker) -> Figure:
    """Two streams of people, in which a person's records come close together."""
    people, tables = Population(_PEOPLE, tables=2, duplicated=0.6).generate(), {}
    for name, rows in people.rows.items():
        rows = sorted(rows, key=lambda row: people.entity_of[row[0]])
        tables[name] = pa.table(list(zip(*rows, strict=True))[1:], people.columns)
    samples = songs.write(bench.scratch, **{n: t[:_TUNED_ON] for n, t in tables.items()})
    as_process([*TERIDS, "tune", *samples, "--out", config := bench.scratch / "people.toml"])
    assert load_settings(config).prior is not None, "tune did not choose a model"
    length = min(map(len, tables.values()))
    for name, table in tables.items():
        table = pa.concat_tables([table[:length]] * _PEOPLE_REPEATS)
        tables[name] = table.append_column("tid", pa.array(range(len(table))))
    common = ["--id", "tid", "--window", "1000"]
    model, plain = ["--config", str(config)], ["--attributes", ",".join(people.columns)]
    jobs = ([*common, *model], None), ([*common, *plain], None)
    rates = _rates(bench, broker, *backlog(broker, tables), jobs)
    return rate_speedup("People under a tuned model, beside the default settings", *rates, 0.4)


def _rates(
    bench: Bench,
    broker: Broker,
    topics: dict[str, str],
    lengths: np.ndarray,
    jobs: Sequence[tuple[list[str], dict[str, str] | None]],
) -> list[float]:
    """The median rate of each job, given its options and environment, on the same backlog."""

    def matched(event: bytes) -> int:
        return int(np.minimum(lengths, _later_row(event)).sum())

    rates: list[list[float]] = [[] for _ in jobs]
    for _ in range(bench.rounds):
        for (options, env), found in zip(jobs, rates, strict=True):
            out = broker.topic("matches")
            job = running(broker, [*run_command(broker, topics, out), *options], out, env)
            found.append(steady_speed(job, matched, lengths.sum()).rate)
    return list(map(statistics.median, rates))


def _latency(bench: Bench, broker: Broker) -> Iterator[Figure]:
    """From when the later record of a pair is due to be sent, until its match has been read."""
    rounds = _run_at_rate(bench, broker, _RATE, ["--lateness", "0"])
    median, p99 = 1000 * np.median([np.percentile(r.latencies, [50, 99]) for r in rounds], axis=0)
    what = f"Latency at {_RATE:,} records/s, `--lateness 0`, uncommitted reads"
    yield Figure(f"{what}: median", f"{median:.0f} ms")
    yield at_most("The same: p99", float(p99), 500, " ms")


def _cost_at_low_rate(bench: Bench, broker: Broker) -> Iterator[Figure]:
    """The CPU use of the client, the JVM and the Python worker together, with default options."""
    rounds = _run_at_rate(bench, broker, _LOW_RATE, [])
    assert all(r.latencies for r in rounds), "the job found no matches"
    share = statistics.median(r.cpu_seconds for r in rounds) / _ROUND_SECONDS
    yield at_most(f"CPU at {_LOW_RATE} records/s, as a share of one core", 100 * share, 20, "%")
    yield Figure("Memory of its Python worker", f"{rounds[-1].worker_bytes / 1e6:.0f} MB")


class _Round(NamedTuple):
    latencies: list[float]
    cpu_seconds: float
    worker_bytes: int


def _run_at_rate(bench: Bench, broker: Broker, rate: int, options: list[str]) -> list[_Round]:
    """Send two streams, at ``rate`` records a second in all. The warm-up round is left out."""
    rows_a_second, spans = rate // 2, [_WARM_SECONDS, *[_ROUND_SECONDS] * bench.rounds]
    catalogue = songs.catalogue(_FIRST_ROWS + sum(spans) * rows_a_second)
    streams = {"a": _messages(catalogue), "b": _messages(songs.copy_of(catalogue))}
    topics, out = {name: broker.topic(name) for name in streams}, broker.topic("matches")
    producer = broker.producer(**{"linger.ms": 0})

    def send(rows: range) -> int:
        for row, name in itertools.product(rows, streams):
            producer.produce(topics[name], streams[name][row])
        producer.poll(0)
        return rows.stop

    rounds = []
    with running(broker, [*run_command(broker, topics, out), *_SONGS, *options], out) as job:
        sent = send(range(_FIRST_ROWS))
        while not job.poll():
            time.sleep(0.1)
        began = time.monotonic() - sent / rows_a_second
        for span in spans:
            last, used, latencies = sent + span * rows_a_second, job.cpu_seconds(), []
            while sent < last:
                time.sleep(0.005)
                sent = send(range(sent, min(last, int((time.monotonic() - began) * rows_a_second))))
                latencies += [at - began - _later_row(e) / rows_a_second for e, at in job.poll()]
            rounds.append(_Round(latencies, job.cpu_seconds() - used, job.worker_bytes()))
    return rounds[1:]


def _messages(table: pa.Table) -> list[bytes]:
    return list(map(msgspec.json.encode, table.to_pylist()))


def _later_row(event: bytes) -> int:
    pair = json.loads(event)
    return max(pair["left_seq"], pair["right_seq"])
