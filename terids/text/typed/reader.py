"""Reads the texts of one attribute into normal forms."""

import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from terids.core.attribute import Attribute, is_numeric, nearness, type_of
from terids.core.errors import InputWarning
from terids.core.ragged import Array, Texts
from terids.text.folding import fold_strings, words_of
from terids.text.numbers import parse_number
from terids.text.typed.addresses import address_form
from terids.text.typed.dates import date_form
from terids.text.typed.form import Form, joined
from terids.text.typed.identifiers import code_form, email_form, phone_form
from terids.text.typed.lists import element_key, list_form, split_list
from terids.text.typed.locations import location_form
from terids.text.typed.names import name_form
from terids.text.typed.vocabulary import Vocabulary

#: The texts of one record in the columns that an attribute pools.
Cell = tuple[str, ...]

_MAX_SHORT_TEXT = 32
_WHOLE_NUMBER = re.compile(r"([-+]?[0-9]+)\.0+")


def distinct_cells(columns: Sequence[Texts]) -> tuple[list[Cell], Array]:
    """The distinct cells of pooled columns, and each record's index among them."""
    numbers: dict[Cell, int] = {}
    cells = zip(*(column.to_list() for column in columns), strict=True)
    indices = [numbers.setdefault(cell, len(numbers)) for cell in cells]
    return list(numbers), np.array(indices, np.int64)


class FormReader:
    """Applies an attribute's type, nulls, stop words and synonyms.

    Args:
        markers: The texts that mean "missing" in every attribute.
    """

    def __init__(self, attribute: Attribute, markers: Sequence[str], folding: int) -> None:
        self._attribute, self._folding = attribute, folding
        self._type = type_of(attribute)
        self._markers = frozenset(fold_strings(markers, folding))
        self._vocabulary = vocabulary = Vocabulary(attribute, folding)
        readers: dict[str | None, Callable[[str], Form | None]] = {
            "name": partial(name_form, vocabulary=vocabulary),
            "date": partial(date_form, vocabulary=vocabulary, tolerance=nearness(attribute)),
            "phone": partial(phone_form, vocabulary=vocabulary),
            "email": partial(email_form, vocabulary=vocabulary),
            "code": partial(code_form, vocabulary=vocabulary),
            "address": partial(address_form, vocabulary=vocabulary),
            "location": partial(location_form, tolerance=nearness(attribute)),
        }
        self._read = readers.get(self._type, self._text_form)
        self._null_keys = frozenset(self._keys(attribute.nulls)) - {""}

    def without_nulls(self, columns: Sequence[Texts]) -> list[Texts]:
        """The columns, with "" for the attribute's own nulls: in one column, or in all together."""
        cells, indices = distinct_cells(columns)
        if len(columns) > 1:
            together = self._are_null([" ".join(cell) for cell in cells])
            cells = [("",) * len(c) if null else c for c, null in zip(cells, together, strict=True)]
        kept = []
        for k in range(len(columns)):
            texts = [cell[k] for cell in cells]
            pairs = zip(texts, self._are_null(texts), strict=True)
            kept.append(Texts.of("" if is_null else text for text, is_null in pairs).take(indices))
        return kept

    def forms(self, cells: Sequence[Cell]) -> list[Form | None]:
        """The normal form of each cell, or None if it is missing."""
        if self._type == "list":
            return self._list_forms(cells, self._null_keys)
        columns = [self._folded(texts) for texts in zip(*cells, strict=True)]
        if len(columns) > 1 and self._type in ("phone", "email"):
            return [self._alternatives(cell) for cell in zip(*columns, strict=True)]
        texts = [" ".join(filter(None, cell)) for cell in zip(*columns, strict=True)]
        forms = [self._read(text) if text else None for text in texts]
        if self._type == "location":
            self._warn_of_unread(texts, forms)
        return forms

    def rewritten(self, texts: Sequence[str]) -> list[str]:
        """Texts without their stop words, and with one spelling for each group of synonyms."""
        return [" ".join(self._vocabulary.words(text)) for text in self._folded(texts)]

    def _folded(self, texts: Sequence[str]) -> list[str]:
        """Folded texts, with "" for a null marker and ``1997`` for ``1997.0``."""
        folded = (text.strip() for text in fold_strings(texts, self._folding))
        return ["" if text in self._markers else _without_zero_decimals(text) for text in folded]

    def _are_null(self, texts: Sequence[str]) -> list[bool]:
        return [key in self._null_keys for key in self._keys(texts)]

    def _keys(self, texts: Sequence[str]) -> list[str]:
        """Each text's normal form or, if it has none, its words."""
        if self._type == "list":
            lists = self._list_forms([(text,) for text in texts], frozenset())
            return [form.key if form else "" for form in lists]
        folded = self._folded(texts)
        if is_numeric(self._attribute):
            numbers = map(parse_number, texts)
            return [f if np.isnan(n) else repr(n) for f, n in zip(folded, numbers, strict=True)]
        forms = map(self._read, folded)
        return [f.key if f else joined(words_of(t)) for t, f in zip(folded, forms, strict=True)]

    def _text_form(self, text: str) -> Form | None:
        if not (words := self._vocabulary.words(text)):
            return None
        spaced = " ".join(words)
        return Form(joined(words), (), spaced if len(spaced) <= _MAX_SHORT_TEXT else "")

    def _list_forms(self, cells: Sequence[Cell], nulls: frozenset[str]) -> list[Form | None]:
        lists = [[element for text in cell for element in split_list(text)] for cell in cells]
        elements = list({element for elements in lists for element in elements})
        keys = [element_key(element, self._vocabulary) for element in self._folded(elements)]
        kept = {e: "" if k in nulls else k for e, k in zip(elements, keys, strict=True)}
        return [list_form(map(kept.__getitem__, elements)) for elements in lists]

    def _alternatives(self, texts: Cell) -> Form | None:
        """The first of several phones or e-mail addresses, with the tokens of all."""
        if not (forms := list(filter(None, map(self._read, texts)))):
            return None
        terms = [term for form in forms for term in (f"={form.key}", *form.terms)]
        return forms[0]._replace(terms=terms)

    def _warn_of_unread(self, texts: Sequence[str], forms: Sequence[Form | None]) -> None:
        for text, form in zip(texts, forms, strict=True):
            if form is None and words_of(text):
                message = (
                    f"attribute {self._attribute.name!r}: {text[:60]!r} is not a latitude and a "
                    "longitude, so it counts as missing. Write it as in 52.52, 13.40, or name it "
                    "with --null."
                )
                warnings.warn(message, InputWarning, stacklevel=2)
                return


def _without_zero_decimals(text: str) -> str:
    found = _WHOLE_NUMBER.fullmatch(text) if text.endswith("0") else None
    return found[1] if found else text
