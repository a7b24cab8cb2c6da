"""Finds rows that are exact copies of each other, where there are very many.

Thousands of copies make millions of pairs, and teach tuning that their values are common and tell
nothing. So a few of them stand for all.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from terids.core.ragged import Array, Texts
from terids.io.pair_files import Record
from terids.tuning.reader import TuningReader
from terids.tuning.records import TextRecords

_KEPT = 10
#: Copies are too many if they are more than this, or more than this share of their table.
_MANY, _LARGE_SHARE = 100, 0.1
_TIME_OF_DAY = re.compile(r"\d[ T]\d\d?:\d\d")
_SAMPLED_ROWS = 20


def stand_ins(columns: Sequence[Texts], is_exempt: Array | None = None) -> Array:
    """For each row of a table, the row that stands for it: itself, or an earlier copy.

    >>> stand_ins([Texts.of("ab" + "a" * 11)]).tolist()
    [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 10, 10]
    """
    size = columns[0].size
    limit = max(_KEPT, min(_MANY, _LARGE_SHARE * size))
    rows = np.arange(size) if is_exempt is None else np.flatnonzero(~is_exempt)
    groups = np.zeros(len(rows), np.int64)
    for column in columns:
        codes = np.from_dlpack(column.take(rows).to_arrow().dictionary_encode().indices)
        _, groups, sizes = np.unique(groups * size + codes, return_inverse=True, return_counts=True)
        is_many = sizes[groups] > limit
        rows, groups = rows[is_many], groups[is_many]
    order = np.argsort(groups, kind="stable")
    rows, groups = rows[order], groups[order]
    found = np.arange(size)
    found[rows] = np.minimum(rows, rows[np.searchsorted(groups, groups) + _KEPT - 1])
    return found


class FewCopiesReader(TuningReader):
    """Reads as another reader does, but only the first few copies of a row that has very many.

    Args:
        sample: Random records of that reader. Rows that have very many copies are among them.
        exempt: Records that are read even if they are such copies.
    """

    def __init__(
        self, reader: TuningReader, sample: TextRecords, exempt: Collection[Record]
    ) -> None:
        self.schema, self.inputs, self._exempt = reader.schema, reader.inputs, exempt
        #: By stream: the columns in which copies agree, and the joined texts of the copied rows.
        self.copied: dict[int, tuple[list[int], pa.Array]] = {}
        for stream in np.unique(sample.streams).tolist():
            own = sample.take(np.flatnonzero(sample.streams == stream))
            columns = _without_times(own.columns)
            found = stand_ins([own.columns[c] for c in columns])
            if len(rows := np.unique(found[found != np.arange(own.size)])):
                self.copied[stream] = columns, _joined(own.take(rows), columns)

    def __iter__(self) -> Iterator[TextRecords]:
        seen = Counter[tuple[int, int]]()
        for part in super().__iter__():
            is_kept = np.ones(part.size, bool)
            if part.size and (stream := int(part.streams[0])) in self.copied:
                columns, texts = self.copied[stream]
                groups = pc.index_in(_joined(part, columns), texts).fill_null(-1).to_numpy()
                for row in np.flatnonzero(groups >= 0).tolist():
                    seen[key := (stream, int(groups[row]))] += 1
                    record = self.schema.streams[stream], part.ids.at(row)
                    is_kept[row] = seen[key] <= _KEPT or record in self._exempt
            if is_kept.any():
                yield part if is_kept.all() else part.take(np.flatnonzero(is_kept))


def _joined(records: TextRecords, columns: Sequence[int]) -> pa.Array:
    texts = [records.columns[c].to_arrow() for c in columns]
    return pc.binary_join_element_wise(*texts, pa.scalar("\x1f", texts[0].type))


def _without_times(columns: Sequence[Texts]) -> list[int]:
    """A form that is sent again and again gives copies that differ in when they were saved."""

    def is_times(column: Texts) -> bool:
        texts = [column.at(row)[:40] for row in range(min(column.size, _SAMPLED_ROWS))]
        return all(map(_TIME_OF_DAY.search, texts)) and 2 * len(set(texts)) > len(texts)

    others = [c for c, column in enumerate(columns) if not is_times(column)]
    return others if any(len(columns[c].data) for c in others) else list(range(len(columns)))
