"""Values in the normal form of their type: one, and a column of them for the kernels."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array, starts_of

#: Which tokens `typed_tokens` makes of a form's text. An OPAQUE_FORM text only tells equal values.
TEXT_FORM, NAME_FORM, CODE_FORM, PHONE_FORM, EMAIL_FORM, ADDRESS_FORM, DATE_FORM, OPAQUE_FORM = (
    range(8)
)
#: The columns of `Forms.numbers`.
KIND_COLUMN, DETAIL_COLUMN, FLAGS_COLUMN = range(3)
TERM_SEPARATOR = "\0"
CACHED_FORMS = 1 << 16  # about as many as there are dates of birth in a few spellings


class Form(NamedTuple):
    text: str  # the normal form, in which typos are counted; empty if the value is missing
    kind: int
    detail: int = 0  # a number whose meaning depends on the type
    flags: int = 0
    terms: str = ""  # further tokens, with a TERM_SEPARATOR between them
    fields: Sequence[int] = ()


MISSING_FORM = Form("", OPAQUE_FORM)


class Forms(NamedTuple):
    """The texts, terms and fields are ragged arrays of uint32. Characters are code points."""

    starts: Array
    texts: Array
    numbers: Array  # int64 [form, column]
    term_starts: Array
    terms: Array
    field_starts: Array
    fields: Array

    @staticmethod
    def of(forms: Sequence[Form]) -> "Forms":
        texts, *numbers, terms, fields = zip(*forms, strict=True) if forms else [()] * 6
        return Forms(
            *_code_points(texts),
            np.array(numbers, np.int64).T.copy(),
            *_code_points(terms),
            starts_of(list(map(len, fields)), np.int64),
            np.fromiter(chain.from_iterable(fields), np.uint32),
        )

    @staticmethod
    def of_texts(starts: Array, texts: Array, kind: int) -> "Forms":
        """Forms that have nothing but their texts."""
        numbers = np.zeros((len(starts) - 1, FLAGS_COLUMN + 1), np.int64)
        numbers[:, KIND_COLUMN], none = kind, (np.zeros(len(starts), np.int64), texts[:0])
        return Forms(starts, texts, numbers, *none, *none)


def joined(words: Sequence[str]) -> str:
    """Words without spaces, except between two digits.

    >>> joined(["model", "x", "1", "5"])
    'modelx1 5'
    """
    parts = list(words[:1])
    for word in words[1:]:
        parts.append(f" {word}" if word[0].isdigit() and parts[-1][-1].isdigit() else word)
    return "".join(parts)


def _code_points(texts: Sequence[str]) -> tuple[Array, Array]:
    points = np.frombuffer(bytearray("".join(texts), "utf-32-le", "replace"), np.uint32)
    return starts_of(list(map(len, texts)), np.int64), points
