"""Histories of inserts, updates and deletes on Flink, through a rescale, against the oracle."""

from dataclasses import replace

import pytest

from support.cases import as_text
from support.histories import with_one_reference
from support.product import embedded_events, expected, run_arguments
from support.replay import Replay
from support.runs import FREQUENT_CHECKPOINTS, Run, committed, drop

pytestmark = [pytest.mark.flink, pytest.mark.alone]

OPTIONS = {"imputed": True, "upsert": True, "entities": True, "min_probability": 0.1}
OPTIONS |= {"one_to_one": False}


def run_through_a_savepoint(history, folder, parallelisms, is_watched):
    """Feed the first two days to one run, and the third to the next. Returns the events."""
    [reference], days = history.reference, history.days()
    arguments = run_arguments(history, folder)
    files, options = arguments[: len(history.streams)], arguments[len(history.streams) :]
    options += [*FREQUENT_CHECKPOINTS, "--out=out/", "--state-dir=state", "--ui"]
    options += ["--lateness=0", "--idle=500ms"]
    sources = [
        f"{name}={name}/" if is_watched or name != reference else file
        for name, file in zip(history.streams, files, strict=True)
    ]

    def feed(run, day):
        job = run.job()
        job.wait_until_running()
        for name in sorted(days[day], key=lambda name: name != reference):
            if rows := days[day][name]:
                total = job.metric("records_in") + len(rows)
                drop(folder / name, f"{day}.jsonl", list(map(as_text, rows)))
                wait_for_records(run, total)

    def wait_for_records(run, total):
        job = run.job()
        job.wait_until_running()
        run.wait_for(lambda: job.metric("records_in") == total, f"{total} records")

    for name, rows in days[0].items():
        drop(folder / name, "0.jsonl", list(map(as_text, rows)))
    with Run(folder, *sources, *options, f"--parallelism={parallelisms[0]}") as run:
        wait_for_records(run, sum(map(len, days[0].values())))
        feed(run, 1)
        run.stop()
    assert run.said.count(f"the reference is loaded: {reference!r}") == 1
    with Run(folder, *sources, *options, f"--parallelism={parallelisms[1]}") as run:
        feed(run, 2)
        run.stop()
    return committed(folder / "out")


def check(history, events, wanted):
    oracle = expected(history)
    assert events == embedded_events(history)
    Replay(events).assert_is_at(oracle.moments[-1])
    assert oracle.moments[-1].groups
    seen = {name for name, count in oracle.seen.items() if count}
    assert wanted - seen - {event.get("reason", event["event"]) for event in events} == set()


def test_a_model_and_a_watched_reference_from_1_to_3(tmp_path):
    options = {"model": True, "dedupe": True, "window": "all", "best": False}
    history = with_one_reference(4, tmp_path, **options | OPTIONS)
    events = run_through_a_savepoint(history, tmp_path, (1, 3), is_watched=True)
    wanted = {"imputed evidence", "updates of a loaded reference", "replaced", "deleted", "split"}
    check(history, events, wanted)


def test_the_best_partners_in_a_file_from_3_to_1(tmp_path):
    history = with_one_reference(5, tmp_path, model=False, best=True, include=("tier",), **OPTIONS)
    whole = {name: len(history.streams[name]) for name in history.reference}
    history = replace(history, day_ends=tuple(ends | whole for ends in history.day_ends))
    events = run_through_a_savepoint(history, tmp_path, (3, 1), is_watched=False)
    check(history, events, {"uncertain matches", "unmatched", "replaced", "deleted", "window"})
