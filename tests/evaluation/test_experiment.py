import csv
import subprocess

import numpy as np
import pytest
from msgspec.structs import replace

from support.cases import write_csv
from support.indexes import books, cells_of, masked, rows_of
from support.records import batch_of
from support.runs import TERIDS, terids
from terids import Settings
from terids.core.settings import attributes_of
from terids.core.window_span import WindowSpan
from terids.core.windows import Windows
from terids.evaluation.baselines import METHODS, impute_from_stream
from terids.evaluation.data_split import DataSplit
from terids.evaluation.experiment import PHASES, PRUNINGS, SWEEPS, Experiment, Point, Trial, trials
from terids.evaluation.masking import mask
from terids.evaluation.scoring import Truth
from terids.index_build.build import build
from terids.similarity.measure import Measure

SETTINGS = Settings(attributes=["title", "author", "country", "year"], threshold=0.8)
BOOKS = books(300)
START = Point(threshold=0.8, missing_rate=0.5)


def split_of(truth=True):
    """Stream b holds the books of a in reverse, so a pair's rows are |2n - 299| apart."""
    rows = [row | {"id": str(n)} for n, row in enumerate(BOOKS)]
    streams = {"a": rows_of(rows, SETTINGS), "b": rows_of(rows[::-1], SETTINGS)}
    pairs = frozenset((("a", row["id"]), ("b", row["id"])) for row in rows)
    return DataSplit(streams, SETTINGS, Truth(pairs) if truth else None, seed=0)


@pytest.fixture(scope="module")
def measure():
    experiment = Experiment(split_of(), seed=0)
    return lambda method, repository="overlapping", **point: experiment.measure(
        Trial("default", START._replace(**point), method, repository)
    )


def ids_in(repository):
    return {id_ for parts in repository.values() for rows in parts for id_ in rows.ids.to_list()}


def test_masking_hides_so_many_observed_attributes_and_no_others():
    cells = cells_of(masked(BOOKS, 0.5), SETTINGS)
    light, heavy = mask(cells, 0.1, 1, seed=3), mask(cells, 0.5, 2, seed=3)
    hidden = [(some.missing() & ~cells.missing()).sum(axis=1) for some in (light, heavy)]
    assert [np.bincount(counts).tolist() for counts in hidden] == [[270, 30], [150, 0, 150]]
    assert (light.missing() <= heavy.missing()).all()
    kept = np.flatnonzero(~heavy.missing()[~cells.missing()])
    assert heavy.values.tokens.tolist() == cells.values.take(kept).tokens.tolist()


@pytest.mark.parametrize("truth", [True, False])
def test_one_repository_shares_no_entity_with_the_streams_and_the_other_all(truth):
    split = split_of(truth)
    streamed = set(split.streams.batch.keys.ids.to_list())
    disjoint, overlapping = (ids_in(split.repository(k, 0.3)) for k in ("disjoint", "overlapping"))
    assert (len(streamed), len(disjoint), len(overlapping)) == (200, 60, 60)
    assert overlapping < streamed and not disjoint & streamed


def test_all_searches_agree_and_time_their_phases(measure):
    results = [measure(method) for method in ("default", "join", "grid", "unindexed")]
    assert len({(result["matches"], result["f_score"]) for result in results}) == 1
    for result in results[1:]:
        assert all(result[phase] > 0 for phase in PHASES)
        assert sum(result[phase] for phase in PHASES) == pytest.approx(result["ms_per_timestamp"])
        assert 90 < sum(result[name] for name in PRUNINGS) < 100


def test_only_an_overlapping_repository_knows_what_masking_hid(measure):
    none, disjoint, overlapping = (
        measure("none"),
        measure("default", "disjoint"),
        measure("default"),
    )
    assert none["recall"] <= disjoint["recall"] < overlapping["recall"] - 5
    assert measure("none", missing_rate=0)["f_score"] == 100


def test_recall_is_given_against_reachable_pairs_and_against_all(measure):
    windowed = measure("none", missing_rate=0, window=50)
    assert (windowed["true_pairs"], windowed["recall"], windowed["recall_of_all"]) == (50, 100, 25)
    topical = measure("grid", missing_rate=0, topics=("land3",))
    assert topical["recall"] == 100
    assert topical["recall_of_all"] == pytest.approx(topical["on_topic"])
    assert topical["pruned_by_topic"] == pytest.approx((100 - topical["on_topic"]) ** 2 / 100)


def test_without_labels_the_measure_is_agreement():
    experiment = Experiment(split_of(truth=False), seed=0)
    result = experiment.measure(Trial("default", Point(0.5, 0.4, 0), "none", "disjoint"))
    assert (result["measure"], result["f_score"]) == ("agreement", 100)
    assert result["true_pairs"] > 200


def test_editing_rules_ask_for_equal_values_and_copy():
    rules = build(
        rows_of(books(80, copies=2), SETTINGS), SETTINGS, METHODS["editing"].mining
    ).named_rules
    assert rules and not any(p.interval.high for rule in rules for p in (rule, *rule.conditions))


def test_the_stream_baseline_copies_from_the_nearest_complete_record_in_the_window():
    settings = replace(SETTINGS, attributes=["name", "town"])
    names = ["ann lee", "ann lee jr", "ann lee", "bob", "ann lee", "ann lee"]
    towns = ["oslo", "bergen", None, None, None, None]
    rows = [{"name": name, "town": town} for name, town in zip(names, towns, strict=True)]
    batch, measure = batch_of(0, cells_of(rows, settings)), Measure.of(attributes_of(settings))
    filled = impute_from_stream(batch, Windows([WindowSpan("count", 4)] * 2), measure, 0.5)
    rows[2]["town"], rows[4]["town"] = "oslo", "bergen"
    assert filled.values.tokens.tolist() == cells_of(rows, settings).values.tokens.tolist()


def test_a_sweep_varies_one_setting_and_leaves_each_record_an_attribute():
    planned = list(trials(Point(), SWEEPS, ["none"], 3, ["disjoint"]))
    assert len(planned) == 1 + sum(map(len, SWEEPS.values())) - 1
    for trial in planned[1:]:
        assert trial.point._replace(**{trial.sweep: getattr(Point(), trial.sweep)}) == Point()


def test_the_command_writes_a_data_file_and_charts(tmp_path, capsys):
    rows = [{"id": n, "entity": n, **row} for n, row in enumerate(BOOKS[:90])]
    files = [write_csv(tmp_path / f"{name}.csv", rows) for name in "ab"]
    out, labels = tmp_path / "out", ["--truth-column", "entity"]
    assert terids("experiment", *files, *labels, "--out", out, "--sweep", "missing-attributes") == 0
    assert "60 true pairs" in capsys.readouterr().out
    with (out / "results.csv").open() as file:
        results = list(csv.DictReader(file))
    assert len(results) == (1 + 3) * 2 * len(METHODS)
    for name in ("f-score", "time", "pruning", "cost"):
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")

    assert terids("experiment", *files, *labels, "--out", out, "--missing-attributes", 4) == 2
    assert "masking 4 of 4 attributes" in capsys.readouterr().err  # the label is not counted
    assert terids("experiment", files[0], "--out", out) == 2


def test_a_piped_stream_keeps_its_true_pairs(tmp_path):
    rows = [{"id": n, **row} for n, row in enumerate(BOOKS[:90])]
    file = write_csv(tmp_path / "b.csv", rows)
    truth = write_csv(tmp_path / "truth.csv", [{"a": n, "b": n} for n in range(90)])
    command = [TERIDS, "experiment", "a=-", file, "--truth", truth, "--out", tmp_path / "out"]
    command += ["--sweep=threshold", "--method=none"]
    done = subprocess.run(command, input=file.read_text(), capture_output=True, text=True)
    assert "60 true pairs" in done.stdout, done.stderr
