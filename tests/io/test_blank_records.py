"""The notice of a live stream whose records have no value for any attribute."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from terids import InputWarning, Settings
from terids.core.ragged import Texts
from terids.io.inputs import Inputs
from terids.io.sources import Source, parse_sources
from terids.jobs.job import Job
from terids.jobs.planning import make_plan
from terids.operators.messages.batches import LIVE_SOURCE_BATCH
from terids.operators.messages.raw_batches import HEADER, MESSAGE, PREFIX
from terids.operators.parse import Parse

SETTINGS = Settings(attributes=["name", "home.city"])
GOOD = {"id": 1, "name": "Orla"}
RENAMED = {"id": 2, "full_name": "Orla"}


@pytest.fixture
def send(monkeypatch):
    """Sends records as one batch of a topic, and returns the notices about blank ones."""
    job = Job(parse_sources(f"{s}=kafka://localhost:9092/{s}" for s in "ab"), SETTINGS)
    monkeypatch.setattr("terids.operators.parse.Release1Buffer", lambda context: None)
    parse = Parse(make_plan(job, SETTINGS), None)
    parse.open(None)

    def send(records):
        values = Texts.of(map(json.dumps, records))
        headers = np.array([(MESSAGE, 0, 0, 0, size) for size in np.diff(values.starts)], HEADER)
        batch = PREFIX.pack(1, len(records)) + headers.tobytes() + values.data.tobytes()
        [(_, packed)] = parse.process_element(batch, None)
        return [n for n in LIVE_SOURCE_BATCH.unpack(packed).notices if "no value" in n]

    return send


@pytest.mark.parametrize(
    ("blank", "keys"),
    [
        (RENAMED, "'id', 'full_name'"),
        ({"id": 2, "name": None}, "'id', 'name'"),
        ({"key": 2, "home": {"town": "Oslo"}}, "'key', 'home.town'"),
    ],
)
def test_a_topic_gets_one_notice_however_late_its_fields_change(send, blank, keys):
    assert send([GOOD] * 500) == []
    [notice] = [notice for _ in range(30) for notice in send([blank])]
    assert "stream 'b'" in notice
    assert "attributes are: 'name', 'home.city'." in notice
    assert f"has the keys: {keys}." in notice
    assert send([blank] * 500) == []


def test_stray_blank_records_are_no_news_but_one_of_two_producers_is(send):
    assert send(([GOOD] * 9 + [RENAMED]) * 50) == []
    assert len(send([GOOD, RENAMED] * 50)) == 1


def test_the_notice_comes_again_after_a_recovery_or_an_hour(send, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr("terids.io.blank_records.time", clock)
    assert len(send([RENAMED] * 20 + [GOOD] * 99 + [RENAMED] * 20)) == 1
    assert len(send([GOOD] * 100 + [RENAMED] * 20)) == 1
    clock.monotonic = lambda: 3600
    assert len(send([RENAMED] * 20)) == 1


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("\n".join(map(json.dumps, [GOOD] * 150 + [RENAMED] * 50)), "'id', 'full_name'"),
        ("id,name,other\n" + "1,Orla,\n" * 150 + "2,,Orla\n" * 50, "'id', 'name', 'other'"),
    ],
    ids=["json", "csv"],
)
def test_standard_input_gets_one_warning(stdin, text, keys):
    stdin.write(text.encode())
    stdin.close()
    inputs = Inputs([Source("a", "-")], Settings(attributes=["name"]))
    with pytest.warns(InputWarning, match=f"stream 'a' have no value.*keys: {keys}") as warned:
        assert sum(rows.size for rows in inputs.rows("a")) == 200
    assert len(warned) == 1
