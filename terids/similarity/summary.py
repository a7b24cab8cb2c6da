"""The summary of a record: the aggregates of section 5.2, from which bounds are computed."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells, Values
from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.similarity.measure import Measure, jaccard
from terids.similarity.pivots import MAX_PIVOTS, Pivots

#: Pivot distances are kept in a byte, as multiples of 1 / STEPS rounded outwards.
STEPS = 250
#: The number of ER-grid cells along each attribute.
GRID_SIDE = 10
LOW, HIGH, MEAN = range(3)


class Summary(NamedTuple):
    """For each record or grid cell, aggregates that cover every value an attribute may have.

    An attribute without any value has sizes [0, 0].
    """

    sizes: Array  # int32 [record, attribute, LOW or HIGH]
    distances: Array  # uint8 [record, attribute, pivot, LOW or HIGH]
    signatures: Array  # uint64 [record, attribute]: the `token_bit` of each token
    # The paper's X: the weighted sum of the attributes' distances to their main pivots.
    total_distance: Array  # float64 [record, LOW, HIGH or MEAN]
    grid_cells: Array  # uint64 [record]: a hash of the ER-grid cell that the record lies in

    @staticmethod
    def zeros(count: int, width: int) -> "Summary":
        return Summary(
            np.zeros((count, width, 2), np.int32),
            np.zeros((count, width, MAX_PIVOTS, 2), np.uint8),
            np.zeros((count, width), np.uint64),
            np.zeros((count, 3)),
            np.zeros(count, np.uint64),
        )

    def take(self, rows: Array) -> "Summary":
        return Summary(*(column.take(rows, axis=0) for column in self))


def summarise(cells: Cells, pivots: Pivots, measure: Measure) -> Summary:
    """The aggregates of each record."""
    summary = Summary.zeros(cells.size, cells.width)
    _summarise(cells, pivots, measure, summary)
    return summary


@inline
def token_bit(token: np.uint64) -> np.uint64:
    return np.uint64(1) << (token >> np.uint64(58))


@inline
def signature(values: Values, value: int) -> np.uint64:
    """A 64-bit signature of a value's tokens. Values that share a token share a bit."""
    bits = np.uint64(0)
    for at in range(values.starts[value], values.starts[value + 1]):
        bits |= token_bit(values.tokens[np.uint64(at)])
    return bits


@inline
def still_missing(cells: Cells, cell: int) -> float:
    """The probability that a cell has none of its values."""
    remaining = 1.0
    for value in range(cells.starts[cell], cells.starts[cell + 1]):
        remaining -= cells.probabilities[value]
    return remaining if remaining > 1e-12 else 0.0


@kernel
def _summarise(cells: Cells, pivots: Pivots, measure: Measure, out: Summary) -> None:
    pivot_bits = np.empty(len(pivots.values.sizes), np.uint64)
    for pivot in range(len(pivot_bits)):
        pivot_bits[pivot] = signature(pivots.values, pivot)
    _fill(cells, pivots, pivot_bits, measure, out)


@inline
def _fill(cells: Cells, pivots: Pivots, pivot_bits: Array, measure: Measure, out: Summary) -> None:
    """Fill in ``out``. A cell that shares no signature bit with a pivot is at distance 1."""
    for row in range(len(out.total_distance)):
        grid_cell = np.uint64(0)
        for j in range(cells.width):
            cell = row * cells.width + j
            _add_sizes(cells, cell, measure.tolerances[j] == 0, out, (row, j))
            coordinate = GRID_SIDE + 1
            for pivot in range(pivots.starts[j], pivots.starts[j + 1]):
                disjoint = (out.signatures[row, j] & pivot_bits[pivot]) == 0
                low, high, mean = _distances(cells, cell, pivots.values, pivot, disjoint)
                out.distances[row, j, pivot - pivots.starts[j], LOW] = int(low * STEPS)
                out.distances[row, j, pivot - pivots.starts[j], HIGH] = np.ceil(high * STEPS)
                if pivot == pivots.starts[j]:
                    # "Still missing" is an instance too, at distance 1 from everything.
                    p_missing = still_missing(cells, cell)
                    out.total_distance[row, LOW] += measure.weights[j] * low
                    out.total_distance[row, HIGH] += measure.weights[j] * (
                        1.0 if p_missing else high
                    )
                    out.total_distance[row, MEAN] += measure.weights[j] * (mean + p_missing)
                    if p_missing < 1:  # an imputed record is placed by its expected distance
                        coordinate = int((mean + p_missing) * GRID_SIDE)
            grid_cell = grid_cell * np.uint64(1_000_003) + np.uint64(coordinate)
        out.grid_cells[row] = grid_cell


@inline
def _add_sizes(cells: Cells, cell: int, is_text: bool, out: Summary, at: tuple[int, int]) -> None:
    row, j = at
    for value in range(cells.starts[cell], cells.starts[cell + 1]):
        size, least = cells.values.sizes[value], out.sizes[row, j, LOW]
        out.sizes[row, j, LOW] = min(least, size) if least else size
        out.sizes[row, j, HIGH] = max(out.sizes[row, j, HIGH], size)
        if is_text:
            out.signatures[row, j] |= signature(cells.values, value)


@inline
def _distances(
    cells: Cells, cell: int, pivots: Values, pivot: int, disjoint: bool
) -> tuple[float, float, float]:
    """The least and greatest distance of a cell's values to a pivot, and their weighted sum."""
    low, high, mean = 1.0, 0.0, 0.0
    for value in range(cells.starts[cell], cells.starts[cell + 1]):
        distance = 1.0 if disjoint else 1.0 - jaccard(cells.values, value, pivots, pivot)
        low, high = min(low, distance), max(high, distance)
        mean += distance * cells.probabilities[value]
    return low, high, mean
