"""Precision, recall and F-score of the pairs that a run found."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from terids.io.formats.detection import open_table
from terids.io.pair_files import PAIR_FIELDS, Pair, event_rows, pair_of, standing_matches
from terids.io.read_options import ReadOptions
from terids.io.rejects import Rejects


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


def read_matches(location: str) -> set[Pair]:
    """The matches in a file, or in the finished files of a directory, less the retracted ones."""
    return standing_matches(read_events(location, ["reason"]))


def read_events(location: str, more: Sequence[str] = ()) -> Iterator[tuple[str, Sequence[str]]]:
    """The kind of each event, and its `PAIR_FIELDS` followed by the ``more`` fields.

    A bad row is an error: skipping it would skew the score.
    """
    folder = Path(location)
    if not folder.is_dir():
        table = open_table(location, ReadOptions(), PAIR_FIELDS[1])
        for event, (_, cells) in event_rows(table, Rejects(strict=True).of_file(table.place), more):
            yield event, cells
        return
    for path in sorted(folder.rglob("*")):
        is_finished = not any(p.startswith((".", "_")) for p in path.relative_to(folder).parts)
        if is_finished and path.is_file() and path.stat().st_size:
            yield from read_events(str(path), more)
