"""``--search tokens`` under ``blocking_equal``: the same search, with each whole value as a token.

A record then has a few postings rather than some hundred, and most of them are short.
"""

from collections.abc import Iterator

import numpy as np

from terids.core.batch import Cells, Values
from terids.core.growing_array import GrowingColumns
from terids.core.jit import kernel
from terids.core.ragged import Array
from terids.matching.evidence_model import EvidenceModel
from terids.matching.searches.search import SharedSearch
from terids.matching.searches.token_search import TokenSearch
from terids.matching.window import SearchInput, SummarisedRecords
from terids.similarity.fields import field
from terids.similarity.levels import NUMBER, UNTYPED, rarity_steps
from terids.similarity.measure import Measure
from terids.similarity.summary import HIGH, LOW, Summary, token_bit
from terids.text.typed.layout import DIGEST


class EqualValueSearch(SharedSearch):
    def __init__(self, measure: Measure, model: EvidenceModel) -> None:
        self._kinds = model.comparisons.kinds
        self._search = TokenSearch(measure, model.blocking_equal)
        self._window: GrowingColumns[SummarisedRecords] | None = None

    def reset(self) -> None:
        self._search.reset()
        self._window = None

    def find_pairs(self, inputs: SearchInput, gamma: float) -> Iterator[Array]:
        probes, window, bounds = inputs
        if self._window is None:
            self._window = GrowingColumns(self._whole_values(window, 0))
        elif (known := len(self._window.data.stream)) < len(window.stream):
            self._window.append(self._whole_values(window, known))
        whole = SearchInput(self._whole_values(probes, 0), self._window.data, bounds)
        return self._search.find_pairs(whole, gamma)

    def _whole_values(self, records: SummarisedRecords, first: int) -> SummarisedRecords:
        """The records from a row on, with the parts of a summary that the token search reads."""
        cells, count = records.cells, len(records.stream) - first
        starts, *values, sizes, signatures = _whole_values(cells, first, self._kinds)
        unused = (np.empty((count, *[0] * (a.ndim - 1)), a.dtype) for a in records.summary)
        summary = Summary(*unused)._replace(sizes=sizes, signatures=signatures)
        whole = Cells(cells.width, starts, Values(*values), np.empty(0))
        return SummarisedRecords(records.stream[first:].copy(), whole, summary)


@kernel
def _whole_values(cells: Cells, first: int, kinds: Array) -> tuple[Array, ...]:
    """Gives equal values the same token, which weighs as much as the value's rarest one."""
    width, values = cells.width, cells.values
    starts = cells.starts[first * width :].copy()
    offset, count = starts[0], starts[-1] - starts[0]
    starts -= offset
    tokens, weights = np.zeros(count, np.uint64), np.zeros(count, np.uint8)
    sizes = np.zeros(((len(starts) - 1) // width, width, 2), np.int32)
    signatures = np.zeros(sizes.shape[:2], np.uint64)
    for cell in range(len(starts) - 1):
        row, j = divmod(cell, width)
        for k in range(starts[cell], starts[cell + 1] if kinds[j] != NUMBER else 0):
            value = offset + k
            if kinds[j] == UNTYPED:
                for at in range(values.starts[value], values.starts[value + 1]):
                    tokens[k] += values.tokens[at] * np.uint64(values.weights[at] > 0)
            else:
                high, low = field(values, value, DIGEST), field(values, value, DIGEST + 1)
                tokens[k] = np.uint64(high) << np.uint64(32) | np.uint64(low)
            weights[k] = rarity_steps(values, value) + 1
            sizes[row, j, LOW] = sizes[row, j, HIGH] = weights[k]
            signatures[row, j] |= token_bit(tokens[k])
    value_starts = np.arange(count + 1).astype(np.int32)
    return starts, value_starts, tokens, weights, weights.astype(np.int32), sizes, signatures
