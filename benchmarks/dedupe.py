"""`terids dedupe` beside Splink's training, predicting and clustering. Both are whole processes."""

import csv
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.timing import SPLINK, TERIDS, Bench, Figure, alternate, as_process, at_most, speedup
from benchmarks.trials import SPLINK_WEIGHTS
from support.population import Population
from terids.evaluation.entity_scoring import score_entities
from terids.evaluation.scoring import Truth

PEOPLE = 1_000_000
_WEIGHTS = [weight for weight in SPLINK_WEIGHTS if 0 <= weight <= 16]


class _Result(NamedTuple):
    seconds: float
    f_score: float
    megabytes: float


def measure(bench: Bench) -> Iterator[Figure]:
    ours, theirs = _beside_splink(bench, "historical-50k", bench.data / "historical-50k")
    yield from _figures("historical-50k", ours, theirs, 1)
    tenth, whole = (bench.scratch / name for name in ("tenth", "whole"))
    Population(rows=PEOPLE // 10).generate().write(tenth)
    Population(rows=PEOPLE).generate().write(whole)
    ours, theirs = _beside_splink(bench, "people", whole)
    yield from _figures("A million people", ours, theirs, 2)
    memory = f"{ours.megabytes:,.0f} MB against {theirs.megabytes:,.0f} MB"
    yield Figure("Its peak memory", memory, "less", ours.megabytes < theirs.megabytes)
    [seconds] = alternate(bench.rounds, lambda: as_process(_dedupe(bench, tenth)))
    yield at_most("Its time over that of a tenth of the rows", ours.seconds / seconds, 14, "×")


def _figures(what: str, ours: _Result, theirs: _Result, goal: float) -> Iterator[Figure]:
    yield speedup(f"{what}, beside Splink", ours.seconds, theirs.seconds, goal)
    scores = f"{ours.f_score:.2f} against {theirs.f_score:.2f}"
    yield Figure("Its F-score", scores, "higher", ours.f_score > theirs.f_score)


def _dedupe(bench: Bench, folder: Path) -> list[object]:
    return [*TERIDS, "dedupe", folder / "records.csv", "--out", bench.scratch / "ours.csv"]


def _beside_splink(bench: Bench, recipe: str, folder: Path) -> tuple[_Result, _Result]:
    """Splink is timed at the threshold that gives it the best F-score, which the truth shows."""
    truth, out = _truth(folder / "truth.csv"), bench.scratch / "theirs"
    splink = [*SPLINK, recipe, folder / "records.csv", "--out", out]
    as_process([*splink, *(f"--cluster={weight}" for weight in _WEIGHTS)])
    f_theirs, weight = max((_f_score(f"{out}.{w}.csv", "cluster_id", truth), w) for w in _WEIGHTS)
    commands = _dedupe(bench, folder), [*splink, f"--cluster={weight}"]
    as_process(commands[0])  # compiles
    peaks: list[list[float]] = [[], []]
    ours, theirs = alternate(
        bench.rounds,
        lambda: peaks[0].append(as_process(commands[0])),
        lambda: peaks[1].append(as_process(commands[1])),
    )
    f_ours = _f_score(bench.scratch / "ours.csv", "entity", truth)
    our_peak, their_peak = map(statistics.median, peaks)
    return _Result(ours, f_ours, our_peak), _Result(theirs, f_theirs, their_peak)


def _labels(path: Path | str, column: str) -> dict[tuple[str, str], str]:
    with Path(path).open(encoding="utf-8", newline="") as file:
        return {("records", row["id"]): row[column] for row in csv.DictReader(file)}


def _truth(path: Path) -> Truth:
    """Each record is paired with the first of its entity."""
    firsts: dict[str, tuple[str, str]] = {}
    pairs = ((firsts.setdefault(e, r), r) for r, e in _labels(path, "cluster_id").items())
    return Truth(frozenset(pair for pair in pairs if pair[0] != pair[1]))


def _f_score(path: Path | str, column: str, truth: Truth) -> float:
    return score_entities(_labels(path, column), truth).f_score
