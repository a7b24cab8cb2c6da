"""Packs the columns of records into one text for each cell, to be tokenised later.

A typed value has some ten times as many bytes of tokens as of text, and on Flink most of the cost
of a record is that of moving its bytes.
"""

from collections.abc import Sequence

import numpy as np

from terids.core.ragged import Texts

_END = 0xFF  # of each column's text. UTF-8 never has this byte


def packed(columns: Sequence[Sequence[Texts]]) -> Texts:
    """The texts of each attribute's columns, laid out as `Cells` are."""
    flat = Texts.concat([column for pooled in columns for column in pooled])
    count = columns[0][0].size
    starts, data = flat.take(np.arange(flat.size).reshape(-1, count or 1).T.ravel())
    lengths = np.tile(list(map(len, columns)), count)
    firsts = np.append(0, np.cumsum(lengths))
    return Texts(starts[firsts] + firsts, np.insert(data, starts[1:], _END))


def unpacked(cells: Texts, width: int) -> list[list[Texts]]:
    """The columns of each attribute. Records that pooled fewer than others have blank ones."""
    is_end = cells.data == _END
    ends = np.flatnonzero(is_end)
    starts = np.append(0, ends - np.arange(len(ends)))
    pieces = Texts(np.append(starts, starts[-1]), cells.data[~is_end])  # the last one is blank
    firsts, columns = np.searchsorted(ends, cells.starts), []
    for j in range(width):
        first, count = firsts[:-1][j::width], np.diff(firsts)[j::width]
        places = (np.where(k < count, first + k, len(ends)) for k in range(count.max(initial=1)))
        columns.append(list(map(pieces.take, places)))
    return columns
