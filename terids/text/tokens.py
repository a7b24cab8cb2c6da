"""Turns the columns of records into token sets, as each attribute's settings say."""

import functools
from collections.abc import Sequence
from itertools import chain

import numpy as np

from terids.core import ragged
from terids.core.attribute import Attribute, gram_length, is_numeric, type_of
from terids.core.batch import Cells
from terids.core.ragged import Texts
from terids.core.settings import FOLDING, Settings, attributes_of
from terids.text.folding import foldings_differ
from terids.text.numbers import parse_numbers
from terids.text.splitting import NUMBER, Splitter
from terids.text.typed.encoding import IS_PLAIN, PLACE, WORDS_COUNT, encode
from terids.text.typed.reader import FormReader

NULLS = ("null", "nan", "n/a", "n.a.", "#N/A", "\\N")

_NO_TOKENS = np.zeros(1, np.int64), np.empty(0, np.uint64)


class Tokeniser:
    """Turns columns of text into `Cells`."""

    def __init__(
        self, attributes: Sequence[Attribute], nulls: Sequence[str] = (), folding: int | None = None
    ) -> None:
        self._attributes = attributes
        self._markers = [*NULLS, *(text.strip() for text in nulls)]
        self._splitter = Splitter(self._markers, folding or FOLDING)
        self.markers = self._splitter.markers
        self._rewritten_splitter = Splitter((), folding or FOLDING)
        self._grams = [NUMBER if is_numeric(a) else gram_length(a) for a in attributes]
        self._readers = {
            j: FormReader(attribute, self.markers, folding or FOLDING)
            for j, attribute in enumerate(attributes)
            if attribute.nulls or _has_forms(attribute)
        }
        self._typed = [j for j, a in enumerate(attributes) if _has_forms(a) and type_of(a)]
        self._rewritten = [j for j, attribute in enumerate(attributes) if _is_rewritten(attribute)]
        self._grams_as_written, self._how = list(self._grams), np.zeros((len(attributes), 3), int)
        for j, attribute in enumerate(attributes):
            counts = type_of(attribute) in (None, "text") and j not in self._rewritten
            self._how[j, IS_PLAIN] = not _has_forms(attribute)
            self._how[j, PLACE] = self._typed.index(j) if j in self._typed else -1
            self._how[j, WORDS_COUNT] = counts and not self._grams[j]
            if _has_forms(attribute) and not counts:
                self._grams_as_written[j] = 0

    @staticmethod
    def of(settings: Settings) -> "Tokeniser":
        return Tokeniser(attributes_of(settings), settings.nulls, settings.folding)

    @property
    def has_types(self) -> bool:
        return bool(self._typed)

    def __call__(self, columns: Sequence[Sequence[Texts]]) -> Cells:
        """Tokenise records, given the source columns of each attribute."""
        columns = self._without_nulls(columns)
        numbers = np.empty((columns[0][0].size, len(columns)))
        for j, attribute in enumerate(self._attributes):
            if self._grams[j] == NUMBER:
                numbers[:, j] = parse_numbers(columns[j], attribute.name, self._markers)
        words = self._splitter(columns, self._grams_as_written, numbers)
        if not (self._typed or self._rewritten) or not words.size:
            return words
        parts = [self._readers[j].tokens(columns[j]) for j in self._typed]
        starts, tokens = zip(_NO_TOKENS, *parts, strict=True)
        typed = ragged.chain(starts), np.concatenate(tokens)
        return encode(words, self._rewritten_cells(columns), typed, self._how)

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

    def _rewritten_cells(self, columns: Sequence[Sequence[Texts]]) -> Cells | None:
        if not self._rewritten:
            return None
        texts = [
            list(map(self._readers[j].rewritten, pooled)) if j in self._rewritten else []
            for j, pooled in enumerate(columns)
        ]
        no_numbers = np.full((columns[0][0].size, len(columns)), np.nan)
        return self._rewritten_splitter(texts, self._grams, no_numbers)


def _has_forms(attribute: Attribute) -> bool:
    """Whether an attribute's texts are read into normal forms, rather than only split."""
    is_plain = not (type_of(attribute) or attribute.stop_words or attribute.synonyms)
    return not is_plain and not is_numeric(attribute)


def _is_rewritten(attribute: Attribute) -> bool:
    """Whether an attribute is text whose tokens are not those of its words as written."""
    has_lists = bool(attribute.stop_words or attribute.synonyms)
    return has_lists and _has_forms(attribute) and type_of(attribute) in (None, "text")
