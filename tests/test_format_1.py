"""The files that the first release stored still load. Never regenerate those in format-1."""

import shutil
from pathlib import Path

import terids
from support.runs import terids as command
from terids.entities.ledger import Ledger

KEPT = Path(__file__).with_name("format-1")


def test_the_config_snapshot_and_weights_give_the_events_that_they_gave(tmp_path):
    out = tmp_path / "events.jsonl"
    sources = KEPT / "shop.csv", KEPT / "depot.csv"
    assert command("run", *sources, "--config", KEPT / "config.toml", "--out", out) == 0
    assert out.read_text() == (KEPT / "events.jsonl").read_text()


def test_the_snapshot_takes_an_update(tmp_path):
    snapshot = shutil.copy(KEPT / "snapshot.terids", tmp_path)
    assert command("index", "--update", snapshot, KEPT / "shop.csv", "--id", "sku") == 0
    assert terids.load_index(snapshot).size == 5 + 3


def test_a_ledger_decides_its_waiting_pairs_and_keeps_its_entities():
    [event] = Ledger.from_bytes((KEPT / "ledger").read_bytes()).finish().to_pylist()
    shown = [event[name] for name in ("left_id", "right_id", "similarity", "entity")]
    assert shown == ["b1", "b2", 0.7, "a:0"]
