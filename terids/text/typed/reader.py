"""Reads the texts of one attribute into normal forms."""

import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from terids.core.attribute import Attribute, is_numeric, nearness, type_of
from terids.core.errors import InputWarning
from terids.core.ragged import Array, Texts
from terids.text.folding import words_of
from terids.text.numbers import parse_number
from terids.text.splitting import Markers
from terids.text.typed.addresses import AddressReader
from terids.text.typed.cell_texts import (
    AS_WRITTEN,
    WORDS,
    WORDS_WITHOUT_APOSTROPHES,
    as_strings,
    cell_texts,
)
from terids.text.typed.dates import date_form
from terids.text.typed.form import (
    CACHED_FORMS,
    CODE_FORM,
    MISSING_FORM,
    NAME_FORM,
    TEXT_FORM,
    Form,
    Forms,
)
from terids.text.typed.identifiers import code_form, email_form, phone_form
from terids.text.typed.layout import DIGEST
from terids.text.typed.lists import element_key, list_form, split_list
from terids.text.typed.locations import location_form
from terids.text.typed.names import name_form
from terids.text.typed.typed_tokens import typed_tokens
from terids.text.typed.vocabulary import Vocabulary

#: The types whose normal form is their words, which a kernel finds unless they are rewritten.
_OF_WORDS = {None: TEXT_FORM, "text": TEXT_FORM, "name": NAME_FORM, "code": CODE_FORM}


class FormReader:
    """Applies an attribute's type, nulls, stop words and synonyms.

    Args:
        markers: The texts that mean "missing" in every attribute.
    """

    def __init__(self, attribute: Attribute, markers: Markers, folding: int) -> None:
        self._attribute, self._markers, self._folding = attribute, markers, folding
        self._type = type_of(attribute)
        self._vocabulary = vocabulary = Vocabulary(attribute, folding)
        readers: dict[str | None, Callable[[str], Form]] = {
            "name": partial(name_form, vocabulary=vocabulary),
            "date": partial(date_form, vocabulary=vocabulary, tolerance=nearness(attribute)),
            "phone": partial(phone_form, vocabulary=vocabulary),
            "email": partial(email_form, vocabulary=vocabulary),
            "code": partial(code_form, vocabulary=vocabulary),
            "address": AddressReader(vocabulary),
            "location": partial(location_form, tolerance=nearness(attribute)),
        }
        self._read = readers.get(self._type, self._text_form)
        if self._type not in ("phone", "email", "address"):  # which seldom come twice
            self._read = lru_cache(CACHED_FORMS)(self._read)
        self._null_elements = frozenset[str]()
        if attribute.nulls:
            nulls = [Texts.of(attribute.nulls)]
            self._null_keys = np.setdiff1d(self._keys(nulls), np.zeros(1, np.uint64))
            if self._type == "list":
                self._null_elements = frozenset(form.text for form in self._lists(nulls))

    def tokens(self, columns: Sequence[Texts]) -> tuple[Array, Array]:
        """The `typed_tokens` of each record. Several phones or e-mail addresses stay apart."""
        if len(columns) > 1 and self._type in ("phone", "email"):
            cells = zip(*(self._folded([column]) for column in columns), strict=True)
            forms = [self._read(text) for cell in cells for text in cell]
            return typed_tokens(Forms.of(forms), len(columns))
        starts, tokens = typed_tokens(self._forms(columns, self._null_elements), 1)
        if self._type == "location":
            unread = np.flatnonzero(np.diff(starts) == 0)
            self._warn_of_unread([column.take(unread) for column in columns])
        return starts, tokens

    def without_nulls(self, columns: Sequence[Texts]) -> list[Texts]:
        """The columns, with "" for the attribute's own nulls: in one column, or in all together."""
        together = len(columns) > 1 and np.isin(self._keys(columns), self._null_keys)
        return [
            c.blank_unless(~(np.isin(self._keys([c]), self._null_keys) | together)) for c in columns
        ]

    def rewritten(self, column: Texts) -> Texts:
        """Texts without their stop words, and with one spelling for each group of synonyms."""
        return Texts.of(self._read(text).text for text in self._folded([column]))

    def _forms(self, columns: Sequence[Texts], null_elements: frozenset[str]) -> Forms:
        if self._type == "list":
            return Forms.of(self._lists(columns, null_elements))
        if self._type in _OF_WORDS and self._vocabulary.is_empty:
            return self._words(columns, _OF_WORDS[self._type])
        return Forms.of(
            [self._read(text) if text else MISSING_FORM for text in self._folded(columns)]
        )

    def _words(self, columns: Sequence[Texts], kind: int) -> Forms:
        spacing = WORDS_WITHOUT_APOSTROPHES if kind == NAME_FORM else WORDS
        return Forms.of_texts(*cell_texts(columns, self._markers, self._folding, spacing), kind)

    def _folded(self, columns: Sequence[Texts]) -> list[str]:
        return as_strings(*cell_texts(columns, self._markers, self._folding, AS_WRITTEN))

    def _keys(self, columns: Sequence[Texts]) -> Array:
        """A hash of each record's normal form or, if it has none, of its words. Or else 0."""
        if is_numeric(self._attribute):
            texts = self._folded(columns)
            cells = zip(*(column.to_list() for column in columns), strict=True)
            numbers = (parse_number(" ".join(cell)) for cell in cells)
            keys = Texts.of(
                t if np.isnan(n) else repr(n) for t, n in zip(texts, numbers, strict=True)
            )
            return keys.hashes() * (np.diff(keys.starts) > 0)
        hashes = _digests(self._forms(columns, frozenset()))
        if self._type == "list":
            return hashes
        return np.where(hashes > 0, hashes, _digests(self._words(columns, TEXT_FORM)))

    def _text_form(self, text: str) -> Form:
        return Form(" ".join(self._vocabulary.words(text)), TEXT_FORM)

    def _lists(self, columns: Sequence[Texts], nulls: frozenset[str] = frozenset()) -> list[Form]:
        cells = list(zip(*(column.to_list() for column in columns), strict=True))
        lists = {cell: [e for text in cell for e in split_list(text)] for cell in set(cells)}
        elements = list({element for elements in lists.values() for element in elements})
        keys = [element_key(e, self._vocabulary) for e in self._folded([Texts.of(elements)])]
        kept = {e: "" if k in nulls else k for e, k in zip(elements, keys, strict=True)}
        forms = {cell: list_form(map(kept.__getitem__, some)) for cell, some in lists.items()}
        return [forms[cell] for cell in cells]

    def _warn_of_unread(self, columns: Sequence[Texts]) -> None:
        for text in filter(words_of, self._folded(columns)):
            message = (
                f"attribute {self._attribute.name!r}: {text[:60]!r} is not a latitude and a "
                "longitude, so it counts as missing. Write it as in 52.52, 13.40, or name it "
                "with --null."
            )
            warnings.warn(message, InputWarning, stacklevel=2)
            return


def _digests(forms: Forms) -> Array:
    """The hash of each normal form, or 0."""
    starts, tokens = typed_tokens(forms, 1)
    is_present, digests = np.diff(starts) > 0, np.zeros(len(starts) - 1, np.uint64)
    low, high = (tokens[starts[:-1][is_present] + DIGEST + k].astype(np.uint32) for k in (0, 1))
    digests[is_present] = high.astype(np.uint64) << np.uint64(32) | low
    return digests
