"""The level of agreement of two values, the rarity of one, and the test of ``must_agree``."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.attribute import Attribute, is_numeric, nearness, type_of
from terids.core.attribute_types import LEVELS, NO_LEVEL, TYPES
from terids.core.batch import Values
from terids.core.jit import inline
from terids.core.ragged import Array
from terids.similarity.fields import (
    Span,
    characters,
    common_prefix,
    common_suffix,
    detail,
    field,
    flags,
    length,
    same_form,
    same_text,
    typos,
    word_at,
)
from terids.similarity.idf import STEPS_PER_NAT
from terids.similarity.measure import overlap
from terids.similarity.name_levels import name_level
from terids.text.typed.layout import BODY, HAS_SHORT_YEAR, IS_AMBIGUOUS, IS_DATE

TEXT, NAME, DATE, PHONE, EMAIL, CODE, ADDRESS, NUMBER, LOCATION, LIST = range(len(TYPES))
UNTYPED = len(TYPES)
EQUAL = 0

_, _TEXT_TYPO = range(len(LEVELS["text"]))
_, _SWAPPED, _NEAR_DATE, _DATE_TYPO, _PARTIAL_DATE, _DATE_TYPOS = range(len(LEVELS["date"]))
_, _PARTIAL_PHONE, _PHONE_TYPO = range(len(LEVELS["phone"]))
_, _EMAIL_TYPO, _SAME_USER = range(len(LEVELS["email"]))
_, _CODE_TYPO, _PARTIAL_CODE, _CODE_TYPOS = range(len(LEVELS["code"]))
_, _ADDRESS_TYPO, _PARTIAL_ADDRESS, _OTHER_NUMBER = range(len(LEVELS["address"]))
_, _CLOSE, _NEAR = range(len(LEVELS["location"]))
_, _PARTIAL_LIST, _OVERLAP = range(len(LEVELS["list"]))

#: The steps of IDF weight in one bit of rarity.
STEPS_PER_BIT = STEPS_PER_NAT * math.log(2)
_NEW_YEAR = ord("0") | ord("1") << 16  # a field that holds "01"


class Comparisons(NamedTuple):
    """The arguments of `level_of` for each attribute."""

    kinds: Array  # int64
    nearness: Array  # float64: days for a date, kilometres for a location

    @staticmethod
    def of(attributes: Sequence[Attribute]) -> "Comparisons":
        types = ["number" if is_numeric(a) else type_of(a) for a in attributes]
        kinds = [TYPES.index(type_) if type_ else UNTYPED for type_ in types]
        tolerances = list(map(nearness, attributes))
        return Comparisons(np.array(kinds, np.int64), np.array(tolerances, np.float64))


@inline
def rarity(values: Values, a: int) -> float:
    """How rare a value is, in bits, by the highest IDF weight among its tokens. 0 without IDF."""
    return rarity_steps(values, a) * (1 / STEPS_PER_BIT)


@inline
def rarity_steps(values: Values, a: int) -> int:
    highest = np.uint8(1)
    for at in range(values.starts[a], values.starts[a + 1]):
        highest = max(highest, values.weights[np.uint64(at)])
    return int(np.int64(highest)) - 1


@inline
def agree(kind: int, left: Values, a: int, right: Values, b: int) -> bool:
    """Whether two values are equal, share an element of a list, or may spell one date."""
    if kind == LIST:
        return overlap(left, a, right, b) > 0
    if kind == DATE and (flags(left, a) ^ flags(right, b)) & IS_AMBIGUOUS:
        return same_form(left, a, right, b) or _is_swapped(left, a, right, b)
    return is_equal(kind, left, a, right, b)


@inline
def level_of(kind: int, left: Values, a: int, right: Values, b: int, tolerance: float) -> int:
    """The index of the first of a type's `LEVELS` that holds, or `NO_LEVEL`."""
    if is_equal(kind, left, a, right, b):
        return EQUAL
    if kind in (UNTYPED, NUMBER):
        return NO_LEVEL
    if kind == NAME:
        return name_level(left, a, right, b)
    if kind == ADDRESS:
        return _address_level(left, a, right, b)
    if kind == LOCATION:
        return _location_level(left, a, right, b, tolerance)
    if kind == LIST:
        return _list_level(left, a, right, b)
    x, y = characters(left, a), characters(right, b)
    if not length(x) or not length(y):
        return NO_LEVEL
    count = typos(left.tokens, x, right.tokens, y, 2 if kind in (DATE, CODE) else 1)
    if kind == DATE:
        return _date_level(left, a, right, b, count, tolerance)
    if kind == TEXT:
        return _TEXT_TYPO if count == 1 else NO_LEVEL
    if kind == EMAIL:
        x = Span(x.begin, min(x.begin + detail(left, a), x.end))
        y = Span(y.begin, min(y.begin + detail(right, b), y.end))
        if count == 1:
            return _EMAIL_TYPO
        return _SAME_USER if same_text(left.tokens, x, right.tokens, y) else NO_LEVEL
    shorter = min(length(x), length(y))
    is_suffix = common_suffix(left.tokens, x, right.tokens, y) == shorter
    if kind == PHONE:
        if is_suffix and shorter >= 7:
            return _PARTIAL_PHONE
        return _PHONE_TYPO if count == 1 else NO_LEVEL
    if count == 1:
        return _CODE_TYPO
    if shorter >= 3 and (is_suffix or common_prefix(left.tokens, x, right.tokens, y) == shorter):
        return _PARTIAL_CODE
    return _CODE_TYPOS if count == 2 else NO_LEVEL


@inline
def is_equal(kind: int, left: Values, a: int, right: Values, b: int) -> bool:
    if kind in (UNTYPED, NUMBER):
        return left.sizes[a] == right.sizes[b] and overlap(left, a, right, b) == left.sizes[a]
    if not same_form(left, a, right, b):
        return False
    ours, theirs = detail(left, a), detail(right, b)  # of phones, the country codes
    return kind != PHONE or ours == theirs or min(ours, theirs) == 0


@inline
def _is_whole_date(values: Values, value: int) -> bool:
    """Whether the characters are YYYYMMDD, which makes one field each of CC, YY, MM and DD."""
    return flags(values, value) & IS_DATE != 0 and length(characters(values, value)) == 8


@inline
def _same_field(left: Values, a: int, right: Values, b: int, k: int) -> bool:
    return field(left, a, BODY + k) == field(right, b, BODY + k)


@inline
def _is_swapped(left: Values, a: int, right: Values, b: int) -> bool:
    return (
        _is_whole_date(left, a)
        and _is_whole_date(right, b)
        and field(left, a, BODY + 2) == field(right, b, BODY + 3)
        and field(left, a, BODY + 3) == field(right, b, BODY + 2)
        and _same_field(left, a, right, b, 1)
        and _same_field(left, a, right, b, 0)
    )


@inline
def _is_new_year(values: Values, value: int) -> bool:
    return field(values, value, BODY + 2) == field(values, value, BODY + 3) == _NEW_YEAR


@inline
def _date_level(left: Values, a: int, right: Values, b: int, count: int, tolerance: float) -> int:
    """``count`` is the number of typos. A date's detail is its day number, or 0."""
    x, y = characters(left, a), characters(right, b)
    if not (flags(left, a) | flags(right, b)) & IS_DATE:  # both are compared as text
        return _DATE_TYPO if count == 1 else _DATE_TYPOS if count == 2 else NO_LEVEL
    prefix = common_prefix(left.tokens, x, right.tokens, y)
    if not (_is_whole_date(left, a) and _is_whole_date(right, b)):
        is_prefix = flags(left, a) & flags(right, b) and prefix == min(length(x), length(y))
        return _PARTIAL_DATE if is_prefix else NO_LEVEL
    if _is_swapped(left, a, right, b):
        return _SWAPPED
    ours, theirs = detail(left, a), detail(right, b)
    if min(ours, theirs) > 0 and abs(ours - theirs) <= tolerance:
        return _NEAR_DATE
    if count == 1:
        return _DATE_TYPO
    if prefix >= 4 and (_is_new_year(left, a) or _is_new_year(right, b)):
        return _PARTIAL_DATE
    has_short_year = (flags(left, a) | flags(right, b)) & HAS_SHORT_YEAR
    if has_short_year and common_suffix(left.tokens, x, right.tokens, y) >= 6:
        return _PARTIAL_DATE
    return _DATE_TYPOS if count == 2 else NO_LEVEL


@inline
def _address_level(left: Values, a: int, right: Values, b: int) -> int:
    """An address's characters are its numbers, a bar and its words. Its detail is at the bar."""
    ours, theirs = left.tokens, right.tokens
    x, y = characters(left, a), characters(right, b)
    our_bar, their_bar = x.begin + detail(left, a), y.begin + detail(right, b)
    if our_bar + 1 >= x.end or their_bar + 1 >= y.end:
        return NO_LEVEL
    our_words, their_words = Span(our_bar + 1, x.end), Span(their_bar + 1, y.end)
    is_same_street = typos(ours, our_words, theirs, their_words, 2) <= 1 + (
        max(length(our_words), length(their_words)) >= 12
    )
    if not is_same_street and not _one_has_the_other(ours, our_words, theirs, their_words):
        return NO_LEVEL
    our_numbers, their_numbers = Span(x.begin, our_bar), Span(y.begin, their_bar)
    if is_same_street and same_text(ours, our_numbers, theirs, their_numbers):
        return _ADDRESS_TYPO
    if _one_has_the_other(ours, our_numbers, theirs, their_numbers):
        return _PARTIAL_ADDRESS
    return _OTHER_NUMBER


@inline
def _one_has_the_other(ours: Array, x: Span, theirs: Array, y: Span) -> bool:
    """Whether the words of the shorter text are all in the longer one, in the same order."""
    if length(x) > length(y):
        ours, x, theirs, y = theirs, y, ours, x
    wanted, at = word_at(ours, x.begin, x.end), y.begin
    while wanted.begin < x.end and y.end - at >= x.end - wanted.begin:
        word = word_at(theirs, at, y.end)
        if same_text(ours, wanted, theirs, word):
            wanted = word_at(ours, wanted.end + 1, x.end)
        at = word.end + 1
    return wanted.begin >= x.end


@inline
def _location_level(left: Values, a: int, right: Values, b: int, tolerance: float) -> int:
    squares = 0.0
    for k in range(BODY, BODY + 3):
        squares += ((field(left, a, k) - field(right, b, k)) * 1e-5) ** 2
    if squares > tolerance**2:
        return NO_LEVEL
    return _CLOSE if squares <= (tolerance / 10) ** 2 else _NEAR


@inline
def _list_level(left: Values, a: int, right: Values, b: int) -> int:
    """A list's detail is the number of its elements."""
    shared, i, k = 0, left.starts[a] + BODY, right.starts[b] + BODY
    while i < left.starts[a + 1] and k < right.starts[b + 1]:
        ours, theirs = left.tokens[i], right.tokens[k]
        shared += ours == theirs and left.weights[i] > 0
        i, k = i + (ours <= theirs), k + (ours >= theirs)
    if not shared:
        return NO_LEVEL
    return _PARTIAL_LIST if shared == min(detail(left, a), detail(right, b)) else _OVERLAP
