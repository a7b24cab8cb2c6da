"""Restores a savepoint that the first release took of a job from Kafka to Kafka.

The savepoint was taken after `send_first` and `send_buffered`. Parse was kept from setting timers
for the messages of `send_buffered`, as can happen in a crash. The savepoint also holds a
transaction of a broker that no longer exists.
"""

from pathlib import Path

import pytest

from support.runs import committed, record_counts
from support.topics import TwoTopics

SAVEPOINT = Path(__file__).with_name("format-1-kafka")
OPTIONS = ["--time=t", "--time-format=seconds", "--window=1h", "--lateness=0", "--rejects=bad/"]


def send_first(job):
    job.send_both("matched", t=1)
    job.send("a", "in-window", t=2)
    for partition in range(3):
        for stream in "ab":
            job.send(stream, f"held{stream}{partition}", partition=partition, t=5)
    job.send("a", "future", partition=1, t=4_070_908_800)


def send_buffered(job):
    job.send("a", "buffered", partition=0, t=6)
    job.send("b", "buffered", "in-window", partition=2, t=7)
    job.send("b", "helda1", partition=1, t=8)
    job.kafka.send(job.topics["a"], [None])


@pytest.mark.flink
def test_the_messages_in_its_buffers_are_matched_in_their_order(kafka, tmp_path):
    job = TwoTopics(kafka, tmp_path, partitions=3, suffix="kept")
    send_first(job)
    send_buffered(job)
    for partition in range(3):  # these would make the buffered ones late, if they went first
        job.send_both(f"after{partition}", partition=partition, t=20)
    job.send_both("bodø", t=21)  # the state has folding 1, so only these two match
    job.send("b", "bodo", t=21)
    restore = f"--flink=execution.state-recovery.path={SAVEPOINT}"
    with job.run(*OPTIONS, restore, "--parallelism=2", "--idle=2s", "--ui") as run:
        job.wait_for(run, "after0", "after1", "after2", "bodø")
        assert record_counts(run.job()) == (21, 19, 2, 0)
        run.stop()
    assert job.matched() == [
        "after0",
        "after1",
        "after2",
        "bodø",
        "buffered",
        "helda1",
        "in-window",
    ]
    assert sorted(r.get("id", "") for r in committed(tmp_path / "bad")) == ["", "future"]
    assert "records  22 (0 imputed, 2 rejected)" in run.said
