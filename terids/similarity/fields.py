"""Reads the fields that a typed value carries among its tokens, and compares their characters."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Values
from terids.core.jit import inline
from terids.core.ragged import Array
from terids.text.typed.layout import BODY, DETAIL, DIGEST, LENGTH

SPACE = ord(" ")
MANY_EDITS = 3


class Span(NamedTuple):
    """Some characters of a value. Character k of all values is in token ``k // 2``."""

    begin: int
    end: int


@inline
def field(values: Values, value: int, k: int) -> int:
    return int(np.int64(values.tokens[np.uint64(values.starts[value] + k)]) & 0xFFFFFFFF)


@inline
def detail(values: Values, value: int) -> int:
    return field(values, value, DETAIL)


@inline
def flags(values: Values, value: int) -> int:
    return field(values, value, LENGTH) >> 16


@inline
def same_form(left: Values, a: int, right: Values, b: int) -> bool:
    if field(left, a, DIGEST) != field(right, b, DIGEST):
        return False
    return field(left, a, DIGEST + 1) == field(right, b, DIGEST + 1)


@inline
def characters(values: Values, value: int) -> Span:
    begin = 2 * (int(values.starts[value]) + BODY)
    return Span(begin, begin + (field(values, value, LENGTH) & 0xFFFF))


@inline
def length(span: Span) -> int:
    return span.end - span.begin


@inline
def character(tokens: Array, at: int) -> int:
    return int(np.int64(tokens[np.uint64(at >> 1)]) >> 16 * (at & 1) & 0xFFFF)


@inline
def word_at(tokens: Array, begin: int, end: int) -> Span:
    """The characters from ``begin`` up to the next space."""
    at = begin
    while at < end and character(tokens, at) != SPACE:
        at += 1
    return Span(begin, at)


@inline
def common_prefix(ours: Array, x: Span, theirs: Array, y: Span) -> int:
    shared, most = 0, min(length(x), length(y))
    while shared < most and character(ours, x.begin + shared) == character(
        theirs, y.begin + shared
    ):
        shared += 1
    return shared


@inline
def common_suffix(ours: Array, x: Span, theirs: Array, y: Span) -> int:
    shared, most = 0, min(length(x), length(y))
    while shared < most and character(ours, x.end - shared - 1) == character(
        theirs, y.end - shared - 1
    ):
        shared += 1
    return shared


@inline
def same_text(ours: Array, x: Span, theirs: Array, y: Span) -> bool:
    return length(x) == length(y) and common_prefix(ours, x, theirs, y) == length(x)


@inline
def edits(ours: Array, x: Span, theirs: Array, y: Span, most: int) -> int:
    """The optimal string alignment distance, or `MANY_EDITS` if it exceeds ``most``, 1 or 2.

    An edit adds, drops or changes a character, or swaps two neighbours. Without their common ends,
    two texts differ in both their first and their last characters, so each end takes one edit.
    """
    if abs(length(x) - length(y)) > most:
        return MANY_EDITS
    prefix = common_prefix(ours, x, theirs, y)
    x, y = Span(x.begin + prefix, x.end), Span(y.begin + prefix, y.end)
    suffix = common_suffix(ours, x, theirs, y)
    x, y = Span(x.begin, x.end - suffix), Span(y.begin, y.end - suffix)
    m, n = length(x), length(y)
    if max(m, n) <= 1:
        return max(m, n)
    swaps_first = min(m, n) >= 2 and _are_swapped(ours, x.begin, theirs, y.begin)
    if m == n == 2 and swaps_first:
        return 1
    if most < 2:
        return MANY_EDITS
    if max(m, n) == 2:
        return 2
    swaps_last = min(m, n) >= 2 and _are_swapped(ours, x.end - 2, theirs, y.end - 2)
    for first in range(1, 4 + swaps_first):
        i, k = (first & 1, first >> 1) if first < 4 else (2, 2)  # what the edit takes of each
        for last in range(1, 4 + swaps_last):
            p, q = (last & 1, last >> 1) if last < 4 else (2, 2)
            if m - i - p == n - k - q >= 0 and same_text(
                ours, Span(x.begin + i, x.end - p), theirs, Span(y.begin + k, y.end - q)
            ):
                return 2
    return MANY_EDITS


@inline
def typos(ours: Array, x: Span, theirs: Array, y: Span, most: int) -> int:
    """`edits`, where one typo needs a text of four characters, and two need six."""
    longer = max(length(x), length(y))
    if longer < 4:
        return 0 if longer and same_text(ours, x, theirs, y) else MANY_EDITS
    return edits(ours, x, theirs, y, most if longer >= 6 else 1)


@inline
def _are_swapped(ours: Array, i: int, theirs: Array, k: int) -> bool:
    if character(ours, i) != character(theirs, k + 1):
        return False
    return character(ours, i + 1) == character(theirs, k)
