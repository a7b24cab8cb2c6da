"""A run folds letters such as ø as its stored files do. Never regenerate format-1-letters."""

import shutil
from pathlib import Path

import pytest

import terids
from support.runs import Run, drop, pairs_of, read_lines
from support.runs import terids as command
from terids.jobs.local.workspace import Workspace
from terids.operators.ordering.file_watchers import SnapshotState, SnapshotWatcher
from terids.operators.plan import JobPlan

KEPT = Path(__file__).with_name("format-1-letters")
SOURCES = KEPT / "a.csv", KEPT / "b.csv"
QUERY = "--engine=embedded", "--threshold=0.3", "--topic=søren", "--topic=łucja"
TABLES = {"a": [{"id": 1, "name": "Søren", "town": "Bodø"}]}
TABLES["b"] = [{"id": 1, "name": "Soren", "town": "Bodo"}]


def index_of(tmp_path, text):
    (tmp_path / "people.csv").write_text(text)
    assert command("index", tmp_path / "people.csv", "--out", tmp_path / "new.terids") == 0
    return tmp_path / "new.terids"


@pytest.mark.parametrize(
    ("events", "option"),
    [
        ("config.jsonl", f"--config={KEPT}/version-1.toml"),
        ("idf.jsonl", f"--config={KEPT}/weighted.toml"),
        ("index.jsonl", f"--index={KEPT}/snapshot.terids"),
    ],
    ids=["config", "idf", "index"],
)
def test_each_file_of_format_1_gives_the_events_that_it_gave(tmp_path, events, option):
    assert command("run", *SOURCES, *QUERY, option, "--out", tmp_path / events) == 0
    assert (tmp_path / events).read_text() == (KEPT / events).read_text()
    assert ("a1", "b2") not in pairs_of(read_lines(KEPT / events))


@pytest.mark.parametrize("config", ["", "version = 2", "version = 1\ncohesion = 0"])
def test_any_other_run_folds_the_letters(tmp_path, config):
    (tmp_path / "c.toml").write_text(config)
    out = tmp_path / "events.jsonl"
    assert command("run", *SOURCES, *QUERY, "--config", tmp_path / "c.toml", "--out", out) == 0
    assert {("a1", "b2"), ("a2", "b4")} <= set(pairs_of(read_lines(out)))


def test_the_library_takes_the_folding_of_the_index():
    assert terids.resolve(TABLES).num_rows == 1
    assert terids.resolve(TABLES, index=KEPT / "snapshot.terids").num_rows == 0
    resolver = terids.Resolver(["a", "b"], index=KEPT / "snapshot.terids")
    assert resolver.add("a", TABLES["a"][0]) == resolver.add("b", TABLES["b"][0]) == []


def test_an_updated_index_still_imputes_under_its_folding(tmp_path):
    index = shutil.copy(KEPT / "snapshot.terids", tmp_path)
    assert command("index", "--update", index, KEPT / "b.csv") == 0
    assert terids.load_index(index)._snapshot.repository.domains[1].size == 6 + 2  # Bodo, Lodz
    out = tmp_path / "imputed.jsonl"
    assert command("impute", KEPT / "a.csv", "--index", index, "--out", out) == 0
    assert read_lines(out)[0]["imputed"]["town"][0]["value"] == "Bodø"


@pytest.mark.parametrize(
    ("config", "fix"),
    [("version-1.toml", "Write folding = 2 in the config"), ("weighted.toml", "with terids tune")],
)
def test_a_new_index_with_such_letters_is_refused_beside_an_old_file(tmp_path, capsys, config, fix):
    index = index_of(tmp_path, (KEPT / "people.csv").read_text())
    assert command("run", *SOURCES, *QUERY, "--config", KEPT / config, "--index", index) == 2
    assert fix in " ".join(capsys.readouterr().err.split())


def test_a_new_index_without_such_letters_suits_either_folding(tmp_path):
    index = index_of(tmp_path, "id,name,town\n1,Orla,Cádiz\n2,Orla,Cádiz\n")
    old = terids.load_settings(KEPT / "version-1.toml")
    assert [terids.resolve(TABLES, s, index).num_rows for s in (old, None)] == [0, 1]


def test_a_live_job_keeps_its_snapshot_rather_than_take_one_of_the_other_folding(tmp_path):
    index = index_of(tmp_path, (KEPT / "people.csv").read_text())
    settings = terids.Settings(attributes=["name", "town"], folding=1)
    with pytest.raises(terids.InputError, match="Make the index again with folding = 1"):
        SnapshotWatcher(str(index), settings, SnapshotState()).poll()


def test_a_state_directory_keeps_its_folding(tmp_path):
    shutil.copy(KEPT / "job", tmp_path)
    workspace = Workspace(tmp_path, is_persistent=True)
    assert workspace.saved_folding() is None  # there is nothing to resume
    shutil.copytree(KEPT / "savepoint", tmp_path / "savepoints" / "kept")
    assert workspace.saved_folding() == 1


def test_state_is_refused_under_the_other_folding():
    plan = JobPlan(settings=terids.Settings(folding=2), streams=["a", "b"])
    with pytest.raises(terids.InputError, match="Write folding = 1 in the config"):
        plan.resumed_with(1)


@pytest.mark.flink
def test_a_savepoint_alone_keeps_the_folding_of_records_and_keywords(tmp_path):
    """It holds a1 and b1, both Søren Kjær."""
    (tmp_path / "a").mkdir()
    names = {"b2": "Soren Kjaer", "b3": "Søren Kjær"}
    drop(tmp_path / "b", "after.jsonl", [{"id": id_, "name": name} for id_, name in names.items()])
    restore = f"--flink=execution.state-recovery.path={KEPT}/savepoint"
    with Run(tmp_path, "a/", "b/", "--attributes=name", "--topic=søren", restore) as run:
        run.wait_for(run.stdout.read_text, "a match")
        run.stop()
    assert pairs_of(read_lines(run.stdout)) == [("a1", "b3")]
