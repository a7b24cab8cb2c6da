"""``flink run`` on files, which the client stages for the cluster, into a rolling directory."""

from dataclasses import replace

import pytest

from support.cluster import SUBMIT
from support.oracle import assert_same_events
from support.product import run_arguments
from support.runs import FREQUENT_CHECKPOINTS, committed
from support.servers import wait_for
from support.shops import embedded_events, shops

pytestmark = [pytest.mark.flink, pytest.mark.xdist_group("cluster-files")]


def test_a_finished_job_that_is_submitted_again_writes_nothing_more(cluster, tmp_path):
    case, out = shops(200), tmp_path / "matches"
    arguments = [*SUBMIT, *run_arguments(case, tmp_path)]
    arguments += ["--out", f"{out}/", "--state-dir", tmp_path / "state"]
    job = cluster.submit(*arguments)
    job.wait_for(lambda: job.state == "FINISHED", "the end")
    wait_for(lambda: not any(tmp_path.glob("state/checkpoints/*/chk-*")), "Flink to tidy up")
    again = cluster.flink("run", *arguments)
    assert (again.returncode, "already finished" in again.stdout) == (0, True), again.stdout
    assert_same_events(committed(out), embedded_events(case))


def test_more_subtasks_than_key_groups_are_refused(cluster, tmp_path):
    arguments = [*SUBMIT, *run_arguments(shops(10), tmp_path), "--out", f"{tmp_path}/out/"]
    refused = cluster.flink("run", "-p", 129, *arguments, "--state-dir", tmp_path / "state")
    assert refused.returncode != 0
    assert "parallelism must be from 1 to 128, not 129" in refused.stdout


def test_a_killed_taskmanager_loses_and_repeats_nothing(cluster, tmp_path):
    case = replace(shops(60_000, per_second=3), window=1000)
    expected, out = embedded_events(case), tmp_path / "matches"
    job = cluster.submit(
        *("--parallelism", 2, *SUBMIT, *run_arguments(case, tmp_path), *FREQUENT_CHECKPOINTS),
        *("--search", "scan"),  # the slowest search, which leaves time for the kill
        *("--out", f"{out}/", "--state-dir", tmp_path / "state"),
    )
    job.wait_for(lambda: any(out.glob("[!.]*.jsonl")), "the first committed events")
    cluster.kill_taskmanager(*job.hosts("Emit events"))
    assert 0 < len(committed(out)) < len(expected)
    job.wait_for(lambda: job.state == "FINISHED", "the end")
    assert job.checkpoints()["restored"] > 0
    assert_same_events(committed(out), expected)
