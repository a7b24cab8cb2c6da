"""Runs terids or Splink on a data set as a user would, and scores the entities that they give."""

import csv
import json
import shlex
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from benchmarks.data_sets import DataSet
from benchmarks.timing import SPLINK, TERIDS
from terids.core.pairs import connected_components
from terids.entities.one_to_one import one_to_one
from terids.evaluation.entity_scoring import read_entities, score_entities
from terids.evaluation.scoring import Score
from terids.io.pair_files import Record

#: The match weights, in bits, that are tried as Splink's threshold. 0 is a probability of 0.5.
SPLINK_WEIGHTS = (*range(-12, 12, 2), 13, 16, 19, 22)


class TrialResult(NamedTuple):
    score: Score
    stated: tuple[float, float] | None  # the range of F-scores that `tune` gave


class SplinkTrial(NamedTuple):
    """F-scores, each at the threshold that suits it best."""

    f_score: float
    one_to_one: float | None  # None where a stream can hold an entity twice


def try_terids(
    scored: DataSet,
    tuned: DataSet | None = None,
    labelled: bool = False,
    repository: DataSet | None = None,
) -> TrialResult:
    """Tune on ``tuned``, by default the records that are scored, and then run on ``scored``."""
    tuned = tuned or scored
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        config, events = folder / "tuned.toml", folder / "events.parquet"
        options: list[object] = ["--dedupe"] * scored.dedupe
        if labelled:
            options += ["--truth", tuned.write_truth(folder / "truth.csv")]
        if repository:
            options += ["--index", folder / "repository.terids"]
            completed(*TERIDS, "index", *repository.write(folder), "--out", options[-1])
        tune = "tune", *tuned.write(folder), *options, "--json", "--out", config
        printed = completed(*TERIDS, *tune).stdout
        run = "run", *scored.write(folder), "--config", config, "--entities", "--out", events
        completed(*TERIDS, *run, "--engine", "embedded")
        score = score_entities(read_entities(str(events))[1], scored.truth)
    stated = json.loads(printed)["f_score"]
    return TrialResult(score, stated and (stated["low"], stated["high"]))


def try_splink(recipe: str, records: DataSet) -> SplinkTrial:
    truth = records.truth
    with tempfile.TemporaryDirectory() as name:
        pairs = Path(name) / "pairs"
        thresholds = (f"--cluster={weight}" for weight in SPLINK_WEIGHTS)
        completed(*SPLINK, recipe, *records.write(Path(name)), "--out", pairs, *thresholds)
        clusterings = (
            {(stream, id_): cluster for stream, id_, cluster in _rows(f"{pairs}.{weight}.csv")}
            for weight in SPLINK_WEIGHTS
        )
        best = max(score_entities(entity_of, truth).f_score for entity_of in clusterings)
        if records.dedupe:
            return SplinkTrial(best, None)
        clusterings = _after_one_to_one(list(records.rows), sorted(_rows(pairs)))
        return SplinkTrial(best, max(score_entities(c, truth).f_score for c in clusterings))


def _after_one_to_one(
    records: Sequence[Record], pairs: Sequence[Sequence[str]]
) -> Iterator[dict[Record, int]]:
    """For each threshold, the clusters of the Splink pairs that terids's one-to-one step keeps."""
    numbers = {record: number for number, record in enumerate(records)}
    streams = np.unique([stream for stream, _ in records], return_inverse=True)[1]
    ends = np.array([[numbers[pair[0], pair[1]], numbers[pair[2], pair[3]]] for pair in pairs])
    weights = np.array([float(pair[4]) for pair in pairs])
    kept = one_to_one(ends, streams, weights, np.ones(len(pairs)))
    for least in SPLINK_WEIGHTS:
        labels = connected_components(ends[kept & (weights >= least)], len(records))
        yield dict(zip(records, labels.tolist(), strict=True))


def _rows(path: Path | str) -> list[list[str]]:
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))[1:]


def completed(*command: object) -> subprocess.CompletedProcess[str]:
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True)
    if done.returncode:
        raise click.ClickException(f"{shlex.join(words)} failed:\n{done.stderr}")
    return done
