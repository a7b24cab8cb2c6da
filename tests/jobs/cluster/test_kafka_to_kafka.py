"""One job on a standalone cluster, from Kafka to Kafka, which all tests here share and feed.

The job takes a checkpoint only when a test asks, so the uncommitted output at a crash is known.
"""

import contextlib
import itertools
import os
import re

import psutil
import pytest

from support.cases import as_text
from support.cluster import SUBMIT
from support.kafka import PLAIN_LOGIN
from support.oracle import assert_same_events
from support.product import run_arguments
from support.shops import embedded_events, shops
from terids.jobs.connectors.kafka_jar import fetch_jar

pytestmark = [pytest.mark.flink, pytest.mark.xdist_group("cluster-kafka")]

PARTITIONS = 12
ROWS_AT_ONCE = 25 * PARTITIONS
OPERATORS = ["Parse", "Order by tick", "Impute", "Match", "Emit events", "Write events"]


class Pipeline:
    """The job and its topics. Each second has one row in every partition, in order."""

    def __init__(self, cluster, kafka, folder):
        self.kafka = kafka
        self.case = shops(20 * ROWS_AT_ONCE, per_second=PARTITIONS, changelog=True)
        self.topics = {name: kafka.topic(name, PARTITIONS) for name in self.case.streams}
        self.out = kafka.topic("matches", 3)
        self.sent = 0
        login = f'{PLAIN_LOGIN} required username="{kafka.user}" password="{kafka.password}";'
        (folder / "client.properties").write_text(
            f"security.protocol=SASL_PLAINTEXT\nsasl.mechanism=PLAIN\nsasl.jaas.config={login}\n"
        )
        broker = f"kafka://{kafka.sasl_address}"
        self.job = cluster.submit(
            *("--parallelism", 2, *SUBMIT),
            *(f"{name}={broker}/{topic}" for name, topic in self.topics.items()),
            *run_arguments(self.case, folder)[len(self.topics) :],
            *("--out", f"{broker}/{self.out}", "--state-dir", folder / "state"),
            *("--jar", fetch_jar(), "--kafka-properties", folder / "client.properties"),
            *("--lateness", "0", "--idle", "1h"),
            *("--flink", "execution.checkpointing.interval=1h"),
            *("--flink", "execution.checkpointing.min-pause=1h"),
        )

    def feed(self):
        for name, topic in self.topics.items():
            rows = self.case.streams[name][self.sent : self.sent + ROWS_AT_ONCE]
            turns = itertools.cycle(range(PARTITIONS))
            self.kafka.send(topic, map(as_text, rows), lambda _, turns=turns: next(turns))
        self.sent += ROWS_AT_ONCE

    def expected(self):
        """The events so far. The last second's rows are held, as more of that second may come."""
        return embedded_events(self.case, self.sent - PARTITIONS)

    def read(self, committed=True):
        return self.kafka.read(self.out, committed)

    def feed_until_written(self):
        """Feed, and wait until the events that follow are in a transaction."""
        self.feed()
        expected = set(map(identity, self.expected()))
        self.job.wait_for(
            lambda: expected <= set(map(identity, self.read(committed=False))), "the events"
        )

    def commit_and_compare(self):
        self.feed_until_written()
        self.job.take_checkpoint()
        expected = self.expected()
        self.job.wait_for(lambda: len(self.read()) >= len(expected), "the commit")
        assert_same_events(self.read(), expected)

    def get_midstream(self):
        """Leave the job with committed events, an open transaction, and records in flight."""
        self.commit_and_compare()
        committed = len(self.read())
        self.feed_until_written()
        assert 0 < committed == len(self.read()) < len(self.expected())
        self.feed()

    def aborted(self):
        return len(self.read(committed=False)) - len(self.read())


def identity(event):
    return event["event"], event["left_seq"], event["right_seq"]


@pytest.fixture(scope="module")
def pipeline(shared_cluster, kafka, tmp_path_factory):
    shared_cluster.fill()
    yield Pipeline(shared_cluster, kafka, tmp_path_factory.mktemp("pipeline"))
    shared_cluster.cancel_jobs()


def test_the_web_ui_shows_the_operators_and_a_moving_match_counter(pipeline, page):
    """With TERIDS_SCREENSHOT=docs/web-ui.png, this also takes the picture for the docs."""
    job = pipeline.job
    pipeline.commit_and_compare()
    # The page asks for the list of metrics once, and the JobManager gathers it only when asked.
    job.wait_for(lambda: job.metric("matches"), "the JobManager to know the metric")
    page.goto(f"{job.cluster.url}/#/job/running/{job.id}/overview")
    for name in OPERATORS:
        page.locator("flink-job-overview-list").get_by_text(name).first.wait_for()
    page.locator("flink-job-overview-list").get_by_text("Emit events").click()
    page.get_by_role("tab", name="Metrics").click()
    chooser = page.locator("flink-job-overview-drawer-chart nz-select")
    chooser.click()
    page.keyboard.type("matches")
    page.locator("nz-option-item", has_text=re.compile(r"Emit_events\.matches")).click()
    chart = page.locator("flink-job-chart")
    chart.get_by_role("button", name="Numeric").click()
    for _ in range(2):
        pipeline.commit_and_compare()
        matches = sum(event["event"] == "match" for event in pipeline.expected())
        chart.get_by_text(re.compile(rf"^\s*({matches}|{matches:,})\s*$")).wait_for()
    if path := os.environ.get("TERIDS_SCREENSHOT"):
        page.locator(".anticon-menu-fold").click()
        page.set_viewport_size({"width": 1300, "height": 1260})
        page.wait_for_timeout(1000)  # for the menu to slide away
        page.screenshot(path=path)


def test_killed_python_workers_lose_and_repeat_nothing(pipeline):
    job = pipeline.job
    pipeline.get_midstream()
    aborted, restores = pipeline.aborted(), job.checkpoints()["restored"]
    for worker in job.cluster.python_workers(job.hosts("Match")[0]):  # includes a shard's worker
        with contextlib.suppress(psutil.NoSuchProcess):
            worker.kill()
    pipeline.feed()
    job.wait_for_restore(restores)
    pipeline.commit_and_compare()
    assert pipeline.aborted() >= aborted > 0


def test_a_killed_taskmanager_loses_and_repeats_nothing(pipeline):
    job = pipeline.job
    pipeline.get_midstream()
    aborted, restores = pipeline.aborted(), job.checkpoints()["restored"]
    (victim,) = job.hosts("Write events")
    job.cluster.kill_taskmanager(victim)
    job.wait_for_restore(restores)
    pipeline.commit_and_compare()
    assert victim not in job.hosts("")
    assert pipeline.aborted() >= aborted > 0


def test_a_broker_restart_loses_and_repeats_nothing(pipeline):
    pipeline.get_midstream()
    pipeline.kafka.kill()
    pipeline.kafka.start()
    pipeline.commit_and_compare()


def test_the_password_shows_nowhere(pipeline):
    job, cluster = pipeline.job, pipeline.job.cluster
    pipeline.commit_and_compare()
    parts = ["", "/config", "/plan", "/exceptions", "/checkpoints/config", "/jobmanager/config"]
    parts += [f"/vertices/{v['id']}{part}" for v in job.vertices() for part in ("", "/metrics")]
    paths = [f"/jobs/{job.id}{part}" for part in parts]
    paths += ["/jobmanager/config", "/jobmanager/environment", "/jobmanager/thread-dump"]
    paths += [f"/taskmanagers/{name}/thread-dump" for name in cluster.taskmanagers]
    shown = {path: cluster.fetch(path) for path in paths}
    shown |= {"the client's output": job.output, "the logs": cluster.logs()}
    assert "sasl.jaas.config" in shown["the logs"]  # so these are the logs that could leak it
    assert [place for place, text in shown.items() if pipeline.kafka.password in text] == []
