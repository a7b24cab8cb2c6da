"""A few records of a run with their texts, and the names by which they are asked for."""

from collections.abc import Iterator, Sequence, Set
from typing import NamedTuple

import numpy as np

from terids.core.batch import Batch, Keys, Pairs
from terids.core.ragged import Array
from terids.io.pair_files import Pair, pair_of
from terids.matching.decisions import Decisions

#: Records, each by (stream, id) or by (stream, seq).
Wanted = Set[tuple[str, str | int]]


class RecordName(NamedTuple):
    """Identifies one record. An id may repeat within a stream, but a ``seq`` does not."""

    stream: str
    seq: int
    id: str

    def __str__(self) -> str:
        return f"{self.stream} {self.id}"

    def is_among(self, wanted: Wanted) -> bool:
        return (self.stream, self.seq) in wanted or (self.stream, self.id) in wanted


RecordPair = tuple[RecordName, RecordName]  # in sorted order
#: A pair, after its match weight or, without an evidence model, its similarity.
RankedPair = tuple[float, RecordPair]
#: One record's texts in the columns of one attribute, by the name of the column.
SourceTexts = dict[str, str]


class EntityLog(NamedTuple):
    """What the events of a run have said about entities."""

    members: dict[RecordName, str]  # the entity of each record's last match
    merged_into: dict[str, str]


class Excerpt(NamedTuple):
    """Selected records of a run, in order of arrival."""

    names: list[RecordName]
    batch: Batch
    window_start: Array  # by record and stream: where that stream's window starts at its tick
    texts: dict[RecordName, list[SourceTexts]]
    decisions: Decisions | None

    def label_of(self, *pair: RecordName) -> str | None:
        """What the run's decisions say of two records: "yes", "no" or nothing."""
        if self.decisions is None:
            return None
        rows = np.array(list(map(self.names.index, pair)))
        numbers = self.decisions.numbers(self.batch.keys.take(rows)).reshape(1, 2)
        is_yes, is_no = self.decisions.are_yes(numbers), self.decisions.are_no(numbers)
        return "yes" if is_yes[0] else "no" if is_no[0] else None

    def table(self, names: Sequence[RecordName]) -> dict[str, list[str]]:
        """The texts of some records, by source column. A column without any text is left out."""
        table: dict[str, list[str]] = {}
        for row, name in enumerate(names):
            for texts in self.texts[name]:
                for column, text in texts.items():
                    table.setdefault(column, [""] * len(names))[row] = text
        return {column: texts for column, texts in table.items() if any(texts)}


def names_of(keys: Keys, streams: Sequence[str]) -> list[RecordName]:
    columns = keys.stream.tolist(), keys.seq.tolist(), keys.ids.to_list()
    return [RecordName(streams[s], seq, id_) for s, seq, id_ in zip(*columns, strict=True)]


def ids_of(pair: RecordPair) -> Pair:
    """A pair as a truth names it."""
    left, right = pair
    return pair_of((left.stream, left.id), (right.stream, right.id))


def ranked_pairs(pairs: Pairs, streams: Sequence[str]) -> Iterator[RankedPair]:
    sides = zip(names_of(pairs.earlier, streams), names_of(pairs.later, streams), strict=True)
    ranks = pairs.similarity if pairs.weight is None else pairs.weight
    return zip(ranks.tolist(), ((min(both), max(both)) for both in sides), strict=True)
