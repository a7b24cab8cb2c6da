"""Precision, recall and F-score of the pairs that a run found."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from terids.core.errors import InputError
from terids.io.formats.csv_dialect import names_column
from terids.io.formats.csv_reader import CsvTable
from terids.io.formats.detection import open_table
from terids.io.formats.json_reader import JsonTable
from terids.io.formats.table import Reject, Row, Table, column_key
from terids.io.read_options import ReadOptions
from terids.io.rejects import Rejects
from terids.io.writers import unescape_formula

Record = tuple[str, str]  # a stream and an id
Pair = tuple[Record, Record]  # in sorted order

PAIR_FIELDS = ("left_stream", "left_id", "right_stream", "right_id")


class Truth(NamedTuple):
    """The pairs that should be found."""

    pairs: frozenset[Pair]
    labelled: frozenset[Pair] | None = None  # if the truth is a sample: its pairs, true or false
    notes: tuple[str, ...] = ()  # for the user: what was assumed in reading the truth


class Score(NamedTuple):
    """How many pairs were found, how many are true, and how many are both. Shares are in %."""

    found: int
    true: int
    correct: int

    @property
    def precision(self) -> float:
        return 100 * self.correct / max(1, self.found)

    @property
    def recall(self) -> float:
        return 100 * self.correct / max(1, self.true)

    @property
    def f_score(self) -> float:
        return 200 * self.correct / max(1, self.found + self.true)


def pair_of(one: Record, other: Record) -> Pair:
    """The two records in sorted order, so that a pair has only one form."""
    return (one, other) if one <= other else (other, one)


def score(found: Iterable[Pair], truth: Truth) -> Score:
    """Count each pair once and, if the truth is a sample, only the pairs in the sample.

    >>> right, wrong = (("a", "1"), ("b", "1")), (("a", "1"), ("b", "2"))
    >>> score([right, right, wrong], Truth(frozenset([right]))).precision
    50.0
    """
    pairs = {pair_of(*pair) for pair in found}
    if truth.labelled is not None:
        pairs &= truth.labelled
    return Score(len(pairs), len(truth.pairs), len(pairs & truth.pairs))


def matched_pairs(events: pa.Table) -> set[Pair]:
    """The pairs of the ``match`` events in a table."""
    rows = zip(*(events[name].to_pylist() for name in (*PAIR_FIELDS, "event")), strict=True)
    return {pair_in(cells) for cells in rows if cells[-1] == "match"}


def read_matches(location: str) -> set[Pair]:
    """The pairs of the ``match`` events in a file, or in the finished files of a directory."""
    return {pair_in(cells) for event, cells in read_events(location) if event == "match"}


def read_events(location: str, more: Sequence[str] = ()) -> Iterator[tuple[str, Sequence[str]]]:
    """The kind of each event, and its `PAIR_FIELDS` followed by the ``more`` fields.

    A bad row is an error: skipping it would skew the score.
    """
    folder = Path(location)
    if not folder.is_dir():
        table = open_table(location, ReadOptions(), PAIR_FIELDS[1])
        for event, (_, cells) in _events(table, Rejects(strict=True).of_file(table.place), more):
            yield event, cells
        return
    for path in sorted(folder.rglob("*")):
        is_finished = not any(p.startswith((".", "_")) for p in path.relative_to(folder).parts)
        if is_finished and path.is_file() and path.stat().st_size:
            yield from read_events(str(path), more)


def has_pairs(table: Table) -> bool:
    """Whether a table has the columns of events."""
    return all(names_column(table.header, name) for name in PAIR_FIELDS)


def match_rows(table: Table, reject: Reject, more: Sequence[str] = ()) -> Iterator[Row]:
    """The `PAIR_FIELDS` of each match in a file of events, followed by the ``more`` columns."""
    return (row for event, row in _events(table, reject, more) if event == "match")


def _events(table: Table, reject: Reject, more: Sequence[str]) -> Iterator[tuple[str, Row]]:
    """Each row with its kind of event. A field that the file lacks is empty."""
    has_events = names_column(table.header, "event") or table.open_ended
    # JSON events omit their null fields, so the header of a JSON file may lack those of a pair.
    is_json = isinstance(table, JsonTable)
    if not has_pairs(table) and not (has_events and is_json):
        raise InputError(
            f"{table.place} is not the output of `terids run`: it lacks {', '.join(PAIR_FIELDS)}."
        )
    spelled = {column_key(name): name for name in table.header}
    fields = [spelled.get(column_key(name), name) for name in (*PAIR_FIELDS, *more, "event")]
    present = [name for name in fields if is_json or name in table.header]
    for chunk in table.chunks(present, reject):
        columns = [list(map(str.strip, column.to_list())) for column in chunk.columns]
        if isinstance(table, CsvTable):
            columns = [list(map(unescape_formula, column)) for column in columns]
        by_name = dict(zip(present, columns, strict=True))
        columns = [by_name.get(name, [""] * chunk.size) for name in fields]
        for line, *cells, event in zip(chunk.lines.tolist(), *columns, strict=True):
            yield column_key(event) if has_events else "match", (line, cells)


def pair_in(cells: Sequence[str]) -> Pair:
    """The pair in a row that begins with the `PAIR_FIELDS`."""
    return pair_of((cells[0], cells[1]), (cells[2], cells[3]))
