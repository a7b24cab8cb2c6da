"""The pipeline inside a job of the user's own."""

import json
import os
import time

import pytest
from pyflink.common import Configuration, Duration, Row, WatermarkStrategy
from pyflink.common.watermark_strategy import TimestampAssigner
from pyflink.datastream import StreamExecutionEnvironment

import terids
from support.cases import as_text, random_case
from support.class_archive import JVM_ARGS
from support.oracle import assert_same_events
from support.product import expected, index_of, settings_of
from terids.jobs.local.jvm import start_jvm

pytestmark = pytest.mark.flink


@pytest.fixture
def env(monkeypatch):
    monkeypatch.setenv("JVM_ARGS", JVM_ARGS)
    monkeypatch.setitem(os.environ, "_python_worker_execution_mode", "process")
    start_jvm()
    return StreamExecutionEnvironment.get_execution_environment()


def test_dicts_rows_and_json_give_the_events_of_the_oracle(tmp_path, env):
    fixed = {"window": 9, "threshold": 0.4, "topics": (), "changelog": True, "entities": False}
    case = random_case(2, length=40, timed=True, imputed=True, **fixed)
    index_of(case).save(tmp_path / "index")
    env.set_parallelism(2)
    shapes = [dict, lambda row: Row(**row), json.dumps, dict]
    assert len(case.streams) >= 3
    streams = {
        name: env.from_collection([shape(as_text(row)) for row in rows])
        for (name, rows), shape in zip(case.streams.items(), shapes, strict=False)
    }

    events = terids.resolve_streams(
        streams, settings_of(case), tmp_path / "index", lateness="3s", idle="5m"
    )

    with events.execute_and_collect() as collected:
        assert_same_events(list(collected), expected(case).events)
    assert len(expected(case).events) > 5


@pytest.mark.parametrize("stamps", ["the time column", "another clock"])
def test_an_inputs_watermark_counts_if_it_is_of_the_time_column(env, stamps):
    """With the time column, a record a minute behind is on time. The other clock is a day ahead."""
    times = (
        [1000, 1060, 1061, 1001, 1062] if stamps == "the time column" else [1000, 1002, 1003, 1001]
    )
    shift, lateness = (0, "0") if stamps == "the time column" else (86_400, "5s")

    class ShiftedTimestamps(TimestampAssigner):
        def extract_timestamp(self, row, _):
            return 1000 * (row["t"] + shift)

    def slowly(row):
        time.sleep(1.5)
        return row

    env.set_parallelism(1)
    env.configure(Configuration().set_string("python.fn-execution.bundle.size", "1"))
    rows = [{"id": t, "t": t, "x": f"near{t // 2}"} for t in times]
    strategy = WatermarkStrategy.for_bounded_out_of_orderness(Duration.of_minutes(2))
    stream = env.from_collection(rows).map(slowly)
    stream = stream.assign_timestamps_and_watermarks(
        strategy.with_timestamp_assigner(ShiftedTimestamps())
    )
    settings = terids.Settings(attributes=["x"], time="t", window="10s", dedupe=True)

    events = terids.resolve_streams({"a": stream}, settings, lateness=lateness, idle="5m")

    wanted = terids.resolve({"a": rows}, settings).to_pylist()
    with events.execute_and_collect() as collected:
        assert_same_events(list(collected), wanted)
    assert len(wanted) == 2
