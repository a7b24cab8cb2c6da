"""Small records for tests, written as tuples of text."""

import numpy as np

from terids.core.attribute import Attribute
from terids.core.batch import Batch, Cells
from terids.core.ragged import Texts, starts_of
from terids.core.ticks import TickAssigner
from terids.text.tokens import Tokeniser


def cells_of(rows, attributes=None):
    attributes = attributes or [Attribute(f"a{j}") for j in range(len(rows[0]))]
    return Tokeniser(attributes)([[Texts.of(column)] for column in zip(*rows, strict=True)])


def uncertain_cells(rows):
    """Records whose cells are each {value: probability}."""
    cells = [cell for row in rows for cell in row]
    values = Tokeniser([Attribute("a")])([[Texts.of(v for cell in cells for v in cell)]]).values
    probabilities = np.array([p for cell in cells for p in cell.values()], np.float64)
    return Cells(len(rows[0]), starts_of([len(cell) for cell in cells]), values, probabilities)


def batch_of(stream, cells, times=None):
    """The first records of a stream, with their positions as ids."""
    ids = Texts.of(map(str, range(cells.size)))
    return Batch(TickAssigner(stream).keys(ids, None if times is None else np.array(times)), cells)
