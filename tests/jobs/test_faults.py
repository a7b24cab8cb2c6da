"""Kafka to Kafka, while the job, its Python workers and the broker are killed at random moments.

``make faults`` runs the long form, which also changes the parallelism and kills during start-up.
"""

import contextlib
import os
import random
import re
import signal
import time
from collections import Counter

import psutil
import pytest

from support.faults import Traffic, busy_cores
from support.kafka import Broker
from support.runs import FREQUENT_CHECKPOINTS, Run, pairs_of, record_counts
from support.servers import require
from terids.jobs.connectors.kafka_jar import fetch_jar

pytestmark = [pytest.mark.flink, pytest.mark.alone]

KILLS, SEED = int(os.environ.get("TERIDS_KILLS", 4)), int(os.environ.get("TERIDS_SEED", 0))
IS_LONG = KILLS > 4
MANY_RESTARTS = "--flink=restart-strategy.exponential-delay.attempts-before-reset-backoff=1000"


class Trial:
    def __init__(self, kafka, folder, stack):
        self.kafka, self._folder, self._stack = kafka, folder, stack
        self.topics = [kafka.topic(name, partitions=3) for name in "ab"]
        self.out, self.rejects = kafka.topic("matches", 3), kafka.topic("rejects")
        self.rng = random.Random(SEED)

    def start(self):
        url = self.kafka.url
        command = [f"{name}={url(topic)}" for name, topic in zip("ab", self.topics, strict=True)]
        command += ["--attributes=x", "--window=1d", f"--out={url(self.out)}", "--state-dir=state"]
        if IS_LONG:
            command += [f"--rejects={url(self.rejects)}", "--late=match"]
            command += [f"--parallelism={self.rng.choice([1, 1, 2, 3])}"]
        self.run = self._stack.enter_context(
            Run(self._folder, *command, "--ui", *FREQUENT_CHECKPOINTS, MANY_RESTARTS)
        )

    def matches(self):
        return self.kafka.read(self.out)

    def wait_for_a_checkpoint(self):
        """Wait for a checkpoint that the current attempt takes while it has a worker."""
        self.run.wait_for(self.run.workers, "a worker")
        job = self.run.job()
        self.run.wait_for(lambda: job.state == "RUNNING" and job.metric("records_in"), "records")
        job.wait_for_checkpoint()

    def kill_job(self):
        assert self.run.end(signal.SIGKILL) == -signal.SIGKILL, self.run.said
        self.start()

    def kill_worker(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.rng.choice(self.run.wait_for(self.run.workers, "a worker")).kill()

    def kill_broker(self):
        self.kafka.kill()
        time.sleep(self.rng.uniform(0, 20 if IS_LONG else 2))
        self.kafka.start()


def test_every_pair_comes_once_and_every_record_is_accounted_for(tmp_path):
    require("mvn")
    fetch_jar()
    with contextlib.ExitStack() as stack:
        trial = Trial(stack.enter_context(Broker(tmp_path / "kafka")), tmp_path, stack)
        traffic = stack.enter_context(Traffic(trial.kafka, trial.topics, SEED))
        kills = ([trial.kill_job, trial.kill_worker, trial.kill_broker, trial.kill_job] * KILLS)[
            :KILLS
        ]
        trial.rng.shuffle(kills)
        trial.start()
        trial.wait_for_a_checkpoint()
        with busy_cores():
            for kill in kills:
                if not IS_LONG or trial.rng.random() < 0.8:
                    trial.wait_for_a_checkpoint()
                time.sleep(trial.rng.uniform(0, 5))
                print(f"{kill.__name__} after {traffic.pairs:,} pairs", flush=True)
                kill()
        trial.wait_for_a_checkpoint()
        traffic.stop()

        run, wanted = trial.run, sorted((str(n), str(n)) for n in range(traffic.pairs))
        with contextlib.suppress(TimeoutError):  # the assertions below explain a failure better
            run.wait_for(lambda: len(trial.matches()) >= len(wanted), "the last match")
        found = pairs_of(events := trial.matches())
        assert not (lost := set(wanted) - set(found)), f"{len(lost):,} of {len(wanted):,} are lost"
        assert found == wanted
        assert record_counts(run.job())[-1] == 0
        run.stop()

        print(run.said)
        assert pairs_of(trial.matches()) == wanted
        for side in ("left_seq", "right_seq"):
            assert sorted(event[side] for event in events) == list(range(traffic.pairs))
        summary = re.search(r"records  ([\d,]+) \(0 imputed, ([\d,]+) rejected", run.said)
        assert summary.groups() == (f"{2 * traffic.pairs:,}", f"{len(traffic.bad):,}")
        if IS_LONG:
            listed = trial.kafka.read(trial.rejects)
            places = Counter((r["topic"], r["partition"], r["offset"]) for r in listed)
            assert places == Counter(traffic.bad)
