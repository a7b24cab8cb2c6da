"""The table that ``link`` gives: every left row, beside its best right row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from terids.core.ragged import Array
from terids.io.typed_columns import NO_ROW, Column
from terids.tables.matching import Matches, RowPairs


class Links(NamedTuple):
    """For each left row."""

    partners: Array  # its right row, or NO_ROW
    ranks: Array
    scores: Array

    @staticmethod
    def of(matches: Matches, left_rows: int) -> "Links":
        return _best(matches.reported, left_rows)

    def table(self, left: Sequence[Column], right: Sequence[Column]) -> list[Column]:
        return [
            *(Column(f"left_{column.name}", column.values) for column in left),
            *(Column(f"right_{c.name}", c.values).take(self.partners) for c in right),
            Column("score", pa.array(self.scores, pa.float64(), mask=self.partners == NO_ROW)),
        ]


def _best(pairs: RowPairs, left_rows: int) -> Links:
    left, right = pairs.ends.T
    order = np.lexsort((right, -pairs.ranks, left))
    best = order[np.unique(left[order], return_index=True)[1]]
    links = Links(np.full(left_rows, NO_ROW), np.zeros(left_rows), np.zeros(left_rows))
    rows = left[best]
    links.partners[rows] = right[best] - left_rows
    links.ranks[rows], links.scores[rows] = pairs.ranks[best], pairs.scores[best]
    return links
