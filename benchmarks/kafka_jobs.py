"""Runs a job from Kafka to Kafka, and times it on a backlog."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from benchmarks.timing import TERIDS
from support.kafka import Broker
from support.servers import Process, is_python

_STEADY = 0.3, 0.9  # timing starts and ends at these shares of the backlog
_LONGEST_SECONDS = 600

#: Output messages, each with the time at which it was read, in seconds of the monotonic clock.
Arrivals = list[tuple[bytes, float]]


class _Job(NamedTuple):
    poll: Callable[[], Arrivals]  # the job's output since the last call
    cpu_seconds: Callable[[], float]  # so far
    worker_bytes: Callable[[], int]  # resident now, in the Python processes that the JVM started


class Speed(NamedTuple):
    rate: float  # records a second
    cpu_seconds: float  # for each record, in the client, the JVM and the Python workers


def backlog(
    broker: Broker, tables: dict[str, pa.Table], partitions: int = 3
) -> tuple[dict[str, str], np.ndarray]:
    """A topic for each table, with a message a millisecond, and their lengths."""
    began = time.time_ns() // 10**6 - 3_600_000
    topics = {name: broker.topic(name, partitions) for name in tables}
    for name, table in tables.items():
        rows = (row for part in table.to_batches(10_000) for row in part.to_pylist())
        broker.send(
            topics[name],
            rows,
            partition=lambda row: row["tid"] % partitions,
            timestamp=lambda row: began + row["tid"],
        )
    return topics, np.array([len(table) for table in tables.values()])


def run_command(broker: Broker, topics: dict[str, str], out: str) -> list[str]:
    sources = [f"{name}={broker.url(topic)}" for name, topic in topics.items()]
    return [*TERIDS, "run", *sources, "--out", broker.url(out)]


@contextlib.contextmanager
def running(
    broker: Broker, command: Sequence[str], out: str, env: dict[str, str] | None = None
) -> Iterator[_Job]:
    job = Process(command, broker.folder / f"{out}.log", env)
    deadline = time.monotonic() + _LONGEST_SECONDS

    def poll() -> Arrivals:
        job.check()
        messages, now = consumer.consume(10_000, 0), time.monotonic()
        if now > deadline:
            raise TimeoutError(f"the job did not get through its input:\n{job.output}")
        return [(message.value(), now) for message in messages if not message.error()]

    def cpu_seconds() -> float:
        return sum(sum(p.cpu_times()[:4]) for p in [job.child, *job.descendants()])

    def worker_bytes() -> int:
        return sum(p.memory_info().rss for p in job.descendants() if is_python(p))

    try:
        with broker.consumer(out, committed=False) as consumer:
            yield _Job(poll, cpu_seconds, worker_bytes)
    finally:
        job.kill()


def steady_speed(
    job: contextlib.AbstractContextManager[_Job], progress: Callable[[bytes], int], total: int
) -> Speed:
    """``progress`` tells from an output message how many records are done."""
    marks: list[tuple[int, float, float]] = []
    with job as started:
        while len(marks) < len(_STEADY):
            time.sleep(0.02)
            for message, at in started.poll()[-1:]:
                if (done := progress(message)) >= _STEADY[len(marks)] * total:
                    marks.append((done, at, started.cpu_seconds()))
    records, seconds, cpu_seconds = np.subtract(marks[1], marks[0])
    return Speed(records / seconds, cpu_seconds / records)
