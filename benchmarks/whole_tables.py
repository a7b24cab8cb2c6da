"""Runs `terids dedupe` or `terids link` as a user would, and scores the workbook that it writes."""

import csv
import random
import re
import tempfile
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import openpyxl

from benchmarks.data_sets import DataSet
from benchmarks.timing import TERIDS
from benchmarks.trials import TrialResult, completed
from support.reviews import answered_review
from terids.core.settings import Settings
from terids.evaluation.entity_scoring import score_entities
from terids.evaluation.scoring import score
from terids.io.pair_files import PAIR_FIELDS, Record
from terids.io.read_options import ReadOptions
from terids.io.sources import parse_sources
from terids.tuning.problem import Task
from terids.tuning.reader import TuningReader
from terids.tuning.tuner import prepare

ANSWERS = 50

IsSame = Callable[[Record, Record], bool]
#: Writes decisions about some files, which are linked if there are two, to a path.
Decider = Callable[[Sequence[Path], IsSame, Path], None]


def by_review(sources: Sequence[Path], is_same: IsSame, out: Path) -> None:
    dedupe = ["--dedupe"] * (len(sources) != 2)
    answered_review([*TERIDS, "review", *sources, *dedupe, "--out", out], is_same, ANSWERS)


def at_random(sources: Sequence[Path], is_same: IsSame, out: Path) -> None:
    """Random pairs of the candidates among which `review` chooses."""
    settings = Settings(dedupe=len(sources) != 2)
    reader = TuningReader(parse_sources(map(str, sources)), settings, ReadOptions())
    problem = prepare(reader, Task(settings))
    named = problem.sample.records.named(problem.schema.streams)
    ends = random.Random(0).sample(problem.neighbours.pairs().tolist(), ANSWERS)
    pairs = [(named[one], named[other]) for one, other in ends]
    rows = [(*a, *b, "yes" if is_same(a, b) else "no") for a, b in pairs]
    with out.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([(*PAIR_FIELDS, "label"), *rows])


def try_table_command(records: DataSet, decide: Decider | None = None) -> tuple[str, TrialResult]:
    """Two tables are linked. Any other number is searched for duplicates, without their ids."""
    streams = list(dict.fromkeys(stream for stream, _ in records.rows))
    command = "link" if len(streams) == 2 else "dedupe"
    with tempfile.TemporaryDirectory() as folder:
        sources, out = records.write(Path(folder), command == "link"), Path(folder, "out.xlsx")
        words = [*TERIDS, command, *sources, "--out", out]
        if decide:
            words += ["--decisions", decisions := Path(folder, "decisions.csv")]
            decide(sources, _truth_of(records, is_numbered=command == "dedupe"), decisions)
        done = completed(*words)
        header, *rows = openpyxl.load_workbook(out, read_only=True).worksheets[0].values
    table = dict(zip(header, zip(*rows, strict=True), strict=True))
    if command == "link":
        ids = zip(table["left_id"], table["right_id"], strict=True)
        found = score((((streams[0], a), (streams[1], b)) for a, b in ids if b), records.truth)
    else:
        found = score_entities(dict(zip(records.rows, table["entity"], strict=True)), records.truth)
    stated = re.search(r"How sure: (\d+) to (\d+)%", done.stderr)
    return command, TrialResult(found, stated and (int(stated[1]), int(stated[2])))


def _truth_of(records: DataSet, is_numbered: bool) -> IsSame:
    entities = {record: k for k, entity in enumerate(records.entities) for record in entity}
    if is_numbered:
        sizes, numbered = Counter[str](), {}
        for record in records.rows:
            numbered[record[0], str(sizes[record[0]])] = entities[record]
            sizes[record[0]] += 1
        entities = numbered
    return lambda one, other: entities[one] == entities[other]
