"""Finds rows that are exact copies of each other, where there are very many.

Thousands of copies make millions of pairs, and teach tuning that their values are common and tell
nothing. So a few of them stand for all.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from terids.core.ragged import Array, Texts
from terids.tuning.records import TextRecords, TuningReader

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
        codes = column.take(rows).to_arrow().dictionary_encode().indices.to_numpy()
        _, groups, sizes = np.unique(groups * size + codes, return_inverse=True, return_counts=True)
        is_many = sizes[groups] > limit
        rows, groups = rows[is_many], groups[is_many]
    order = np.argsort(groups, kind="stable")
    rows, groups = rows[order], groups[order]
    found = np.arange(size)
    found[rows] = np.minimum(rows, rows[np.searchsorted(groups, groups) + _KEPT - 1])
    return found


class FewCopiesReader(TuningReader):
    """Leaves out the records that another stands for. Its sources must fit in memory."""

    def __iter__(self) -> Iterator[TextRecords]:
        for part in super().__iter__():
            if len(rows := np.flatnonzero(self._is_kept[part.numbers])):
                yield part if len(rows) == part.size else part.take(rows)

    @cached_property
    def _is_kept(self) -> Array:
        streams: dict[int, list[TextRecords]] = {}
        for part in super().__iter__():
            streams.setdefault(int(part.streams[0]), []).append(part)
        found = (stand_ins(_without_times(TextRecords.concat(p).columns)) for p in streams.values())
        return np.concatenate([rows == np.arange(len(rows)) for rows in found])


def _without_times(columns: Sequence[Texts]) -> Sequence[Texts]:
    """A form that is sent again and again gives copies that differ in when they were saved."""

    def is_times(column: Texts) -> bool:
        texts = [column.at(row)[:40] for row in range(min(column.size, _SAMPLED_ROWS))]
        return all(map(_TIME_OF_DAY.search, texts)) and 2 * len(set(texts)) > len(texts)

    others = [column for column in columns if not is_times(column)]
    return others if any(len(column.data) for column in others) else columns
