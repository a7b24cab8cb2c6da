"""The features that tuning chooses among, and the similarity of pairs under each.

A *field* is a column or a pool of columns. A *feature* is one way to compare a field: by one kind
of tokens, with or without IDF, or as a number with one tolerance.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from terids.core.attribute import TOKENS, Attribute, signed_tolerance
from terids.core.batch import Cells
from terids.core.jit import kernel
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of
from terids.similarity.idf import Idf, count_idf, weigh_cells
from terids.similarity.measure import similarity
from terids.tuning.records import Schema, TextRecords
from terids.tuning.trial import trial_run

_MIN_NUMERIC = 0.98  # the share of a column's values that must be numbers
_MIN_FRACTIONAL = 0.25  # numbers are amounts, not codes, if more than this share have a fraction
_EXACT_TOLERANCE = "0.001%"  # a tolerance so small that only equal amounts are similar


class Features:
    """The features of some fields in some records."""

    def __init__(self, schema: Schema, records: TextRecords, fields: Sequence[Attribute]) -> None:
        self._schema = schema
        self._records = records
        self._plain = [feature for field in fields for feature in self._variants(field)]
        #: The features, as attributes. The features of one field all have that field's name.
        self.attributes = [
            feature for plain in self._plain for feature in _with_and_without_idf(plain)
        ]

    def table(self, ends: Array) -> Array:
        """The similarities by feature and pair."""
        rows = []
        for plain in self._plain:
            cells = self._cells([plain])
            for feature in _with_and_without_idf(plain):
                rows.append(similarities(cells, 0, feature, ends, count_idf(cells, [feature])))
        return np.array(rows)

    def idf(self, attributes: Sequence[Attribute]) -> Idf:
        """The IDF weights, counted over the records, of the attributes that use IDF."""
        wanted = [attribute for attribute in attributes if attribute.idf]
        return count_idf(self._cells(wanted), wanted) if wanted else {}

    def matches(self, settings: Settings, most: int) -> Array:
        """The pairs that a run would find before one-to-one. Stops once it has over ``most``."""
        attributes = attributes_of(settings)
        cells = self._cells(attributes)
        return trial_run(self._records, cells, settings, self.idf(attributes), most)[0]

    def _cells(self, attributes: Sequence[Attribute]) -> Cells:
        return self._schema.cells(self._records, attributes)

    def _variants(self, field: Attribute) -> Iterator[Attribute]:
        numbers = self._cells([replace(field, tolerance=1)]).values.tokens.view(np.float64)
        is_single = all(len(c) <= 1 for c in (field.columns, *field.stream_columns.values()))
        is_numeric = len(numbers) > _MIN_NUMERIC * len(self._cells([field]).probabilities)
        tolerances = list(_tolerances(numbers)) if is_single and is_numeric else []
        if tolerances and np.mean(numbers % 1 != 0) > _MIN_FRACTIONAL:
            # Amounts are never compared as text: 19.99 would be as similar to 5.99 as to 19.50,
            # and such coincidences could earn the field a weight.
            tolerances.append(_EXACT_TOLERANCE)
        else:
            yield from (replace(field, tokens=tokens) for tokens in TOKENS)
        yield from (replace(field, tolerance=tolerance) for tolerance in tolerances)


def similarities(cells: Cells, j: int, feature: Attribute, ends: Array, idf: Idf) -> Array:
    """The expected similarity of each pair in attribute j of the cells."""
    tables = {j: idf[feature.name]} if feature.idf else {}
    cells = weigh_cells(cells, tables)
    expected = np.empty(len(ends), np.float32)
    _compare(cells, j, signed_tolerance(feature), ends, expected)
    return expected


def _tolerances(numbers: Array) -> Iterator[float | str]:
    """Tolerances small enough to tell a column's typical numbers apart. 5% of a year is not."""
    low, middle, high = np.quantile(numbers, [0.25, 0.5, 0.75], method="lower").tolist()
    spread = high - low
    yield from (f"{share}%" for share in (5, 50) if abs(middle) * share / 100 < spread)
    if 0 < spread / 4 < np.inf:
        yield float(f"{spread / 4:.1g}")


def _with_and_without_idf(plain: Attribute) -> list[Attribute]:
    return [plain] if plain.tolerance else [plain, replace(plain, idf=True)]


@kernel
def _compare(cells: Cells, j: int, tolerance: float, ends: Array, expected: Array) -> None:
    """Fill in the expected similarity of each pair on attribute j."""
    for k in range(len(ends)):
        left, right = ends[k, 0] * cells.width + j, ends[k, 1] * cells.width + j
        total = 0.0
        for a in range(cells.starts[left], cells.starts[left + 1]):
            for b in range(cells.starts[right], cells.starts[right + 1]):
                probability = cells.probabilities[a] * cells.probabilities[b]
                total += probability * similarity(cells.values, a, cells.values, b, tolerance)
        expected[k] = total
