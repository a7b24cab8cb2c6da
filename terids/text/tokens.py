"""Turns the columns of records into token sets, as each attribute's settings say."""

import functools
from collections.abc import Sequence
from itertools import chain

import numpy as np

from terids.core.attribute import Attribute, gram_length, is_numeric, type_of
from terids.core.batch import Cells, Values
from terids.core.ragged import Array, Texts, starts_of
from terids.core.settings import FOLDING, Settings, attributes_of
from terids.text.folding import foldings_differ
from terids.text.numbers import parse_numbers
from terids.text.splitting import NUMBER, Splitter
from terids.text.typed.encoding import encode
from terids.text.typed.form import Form
from terids.text.typed.reader import Cell, FormReader, distinct_cells

NULLS = ("null", "nan", "n/a", "n.a.", "#N/A", "\\N")


class Tokeniser:
    """Turns columns of text into `Cells`."""

    def __init__(
        self, attributes: Sequence[Attribute], nulls: Sequence[str] = (), folding: int | None = None
    ) -> None:
        self._attributes = attributes
        self._markers = [*NULLS, *(text.strip() for text in nulls)]
        self._splitter = Splitter(self._markers, folding or FOLDING)
        self._rewritten_splitter = Splitter((), folding or FOLDING)
        self._grams = [NUMBER if is_numeric(a) else gram_length(a) for a in attributes]
        self._with_forms = [j for j, attribute in enumerate(attributes) if _has_forms(attribute)]
        groups: dict[object, list[int]] = {}
        for j in self._with_forms:
            groups.setdefault((self._splitting(j), type_of(attributes[j]) is None), []).append(j)
        self._form_groups = list(groups.values())
        self._readers = {
            j: FormReader(attribute, self._markers, folding or FOLDING)
            for j, attribute in enumerate(attributes)
            if attribute.nulls or j in self._with_forms
        }

    @staticmethod
    def of(settings: Settings) -> "Tokeniser":
        return Tokeniser(attributes_of(settings), settings.nulls, settings.folding)

    def __call__(self, columns: Sequence[Sequence[Texts]]) -> Cells:
        """Tokenise records, given the source columns of each attribute."""
        columns = self._without_nulls(columns)
        numbers = np.empty((columns[0][0].size, len(columns)))
        for j, attribute in enumerate(self._attributes):
            if self._grams[j] == NUMBER:
                numbers[:, j] = parse_numbers(columns[j], attribute.name, self._markers)
        plain = [[] if j in self._with_forms else pooled for j, pooled in enumerate(columns)]
        cells = self._splitter(plain, self._grams, numbers)
        if not self._with_forms or not cells.size:
            return cells
        return _with_values(cells, [self._values(group, columns) for group in self._form_groups])

    def spellings(self, columns: Sequence[Sequence[Texts]]) -> Texts:
        """Each cell as it was written, or "" if it is missing, in the order of `Cells`."""
        spelled = []
        for pooled in self._without_nulls(columns):
            parts = []
            for column in pooled:
                mask = self._splitter.column([column]).missing()[:, 0].tolist()
                texts = zip(column.to_list(), mask, strict=True)
                parts.append(["" if is_missing else text.strip() for text, is_missing in texts])
            spelled.append([" ".join(filter(None, cell)) for cell in zip(*parts, strict=True)])
        return Texts.of(text for record in zip(*spelled, strict=True) for text in record)

    def depends_on_folding(self, columns: Sequence[Sequence[Texts]]) -> bool:
        """Whether the other folding might give these records other tokens."""
        flat = (column for pooled in columns for column in pooled)
        return self._settings_depend_on_folding or any(map(foldings_differ, flat))

    @functools.cached_property
    def _settings_depend_on_folding(self) -> bool:
        lists = (t for a in self._attributes for t in (a.nulls, a.stop_words, *a.synonyms))
        return foldings_differ(Texts.of(chain(self._markers, *lists)))

    def _without_nulls(self, columns: Sequence[Sequence[Texts]]) -> list[Sequence[Texts]]:
        return [
            self._readers[j].without_nulls(pooled) if self._attributes[j].nulls else pooled
            for j, pooled in enumerate(columns)
        ]

    def _values(
        self, group: list[int], columns: Sequence[Sequence[Texts]]
    ) -> tuple[Values, dict[int, Array]]:
        """The values of some attributes' distinct cells, and each record's index, or -1.

        The attributes are split alike, so that one call of each kernel serves them all.
        """
        is_text, is_rewritten, grams = self._splitting(group[0])
        cells, forms, rewritten, indices = list[Cell](), list[Form | None](), list[Cell](), {}
        for j in group:
            distinct, places = distinct_cells(columns[j])
            indices[j] = len(cells) + places
            cells += distinct
            forms += self._readers[j].forms(distinct)
            if is_rewritten:
                rewritten += zip(
                    *map(self._readers[j].rewritten, zip(*distinct, strict=True)), strict=True
                )
        is_as_written = is_text and not is_rewritten
        words = self._splitter.column(_as_columns(cells), grams if is_as_written else 0)
        text = self._rewritten_splitter.column(_as_columns(rewritten), grams) if rewritten else None
        is_typed = type_of(self._attributes[group[0]]) is not None
        values = encode(
            forms if is_typed else [None] * len(forms), words, text, is_as_written and not grams
        )
        is_present = np.array([form is not None for form in forms]) & (values.sizes > 0)
        chosen = np.where(is_present, np.arange(len(forms)), -1)
        return values, {j: chosen[places] for j, places in indices.items()}

    def _splitting(self, j: int) -> tuple[bool, bool, int]:
        """Whether an attribute is text, whether its words are rewritten, and its gram length."""
        attribute = self._attributes[j]
        is_text = type_of(attribute) in (None, "text")
        return is_text, is_text and bool(attribute.stop_words or attribute.synonyms), self._grams[j]


def _as_columns(cells: Sequence[Cell]) -> list[Texts]:
    width = max(map(len, cells), default=0)
    return [Texts.of([cell[k] if k < len(cell) else "" for cell in cells]) for k in range(width)]


def _has_forms(attribute: Attribute) -> bool:
    """Whether an attribute's texts are read into normal forms, rather than only split."""
    is_plain = not (type_of(attribute) or attribute.stop_words or attribute.synonyms)
    return not is_plain and not is_numeric(attribute)


def _with_values(cells: Cells, added: Sequence[tuple[Values, dict[int, Array]]]) -> Cells:
    """Fill the cells of some attributes, from values and each record's index among them, or -1."""
    chosen = np.where(cells.missing(), -1, cells.starts[:-1].reshape(-1, cells.width))
    parts, first = [cells.values], len(cells.values.sizes)
    for values, by_attribute in added:
        indices = np.array(list(by_attribute.values())).T
        chosen[:, list(by_attribute)] = np.where(indices < 0, -1, first + indices)
        parts.append(values)
        first += len(values.sizes)
    is_present = chosen.ravel() >= 0
    values = Values.concat(parts).take(chosen.ravel()[is_present].astype(np.int64))
    return Cells(cells.width, starts_of(is_present), values, np.ones(len(values.sizes)))
