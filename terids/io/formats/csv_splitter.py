"""Splits a block of well-formed CSV into columns, in compiled passes.

Arrow's CSV reader would do, but in the version that PyFlink pins, a row with too many cells
writes past the end of a buffer (apache/arrow#45497).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.ragged import Array, Texts
from terids.io.formats.body import Layout
from terids.io.formats.csv_dialect import Dialect
from terids.io.formats.table import Chunk

_LINE_FEED, _SPACE, _QUOTE, _AT = b'\n "@'
_HASH_MASK = (1 << 53) - 1


class Signs(NamedTuple):
    """What marks a row that `Body` has to see, as it may be a header or a total."""

    words: Array  # int64, sorted: their hashes
    longest: int  # no longer cell is one of the words
    formed: Array  # a mask over the columns

    @staticmethod
    def of(layout: Layout, width: int) -> "Signs":
        forms = {
            form(w).encode(errors="replace")
            for w in layout.words
            for form in (str, str.lower, str.upper, str.title)
        }
        hashes = [_hash_of(np.frombuffer(form, np.uint8)) for form in forms]
        words = np.unique(np.array([found for found in hashes if found], np.int64))
        return Signs(words, max(map(len, forms)) + 8, np.isin(np.arange(width), layout.formed))


def split_block(
    block: bytes, dialect: Dialect, indices: Sequence[int], signs: Signs, is_set_off: bool
) -> tuple[Chunk, bool] | None:
    """The columns at ``indices`` of a block of whole lines. Line numbers count from 0.

    Returns None unless every row has the width of ``signs`` and is plainly a record, and every
    quote closes at the end of its cell. ``is_set_off`` says whether a blank line or a title comes
    before the block, and the second result whether one ends it.
    """
    data, width, delimiter = (
        np.frombuffer(block, np.uint8),
        len(signs.formed),
        ord(dialect.delimiter),
    )
    lines, spans = _find_cells(data, delimiter, dialect.spaced, width)
    if len(lines) == 0:
        return None
    is_plain, ends_in_title = _are_records(data, spans, lines, delimiter, *signs, is_set_off)
    if not is_plain:
        return None
    columns = [Texts(*_copy_column(data, spans, width, column)) for column in indices]
    return Chunk(lines, columns), ends_in_title or block.endswith(b"\n\n")


@kernel
def _find_cells(data: Array, delimiter: int, spaced: bool, width: int) -> tuple[Array, Array]:
    """Each row's line, and where each cell's text begins and ends. The data ends in a line feed."""
    lines = np.empty(len(data) // width + 1, np.int64)
    spans = np.empty((len(data), 2), np.int32)
    at = line = rows = 0
    while at < len(data):
        if _byte(data, at) == _LINE_FEED:
            at += 1
        else:
            lines[rows] = line
            for cell in range(width):
                begin, end, at, breaks = _next_cell(data, at, delimiter, spaced)
                if at == len(data) or data[at] != (delimiter if cell < width - 1 else _LINE_FEED):
                    return lines[:0], spans
                spans[rows * width + cell, 0], spans[rows * width + cell, 1] = begin, end
                line += breaks
                at += 1
            rows += 1
        line += 1
    return lines[:rows].copy(), spans[: rows * width]


@inline
def _byte(data: Array, at: int) -> int:
    return data[np.uint64(at)]  # unsigned, so that no check for a negative index is compiled


@inline
def _next_cell(data: Array, at: int, delimiter: int, spaced: bool) -> tuple[int, int, int, int]:
    """The start and end of a cell's text, the end of the cell, and its number of line breaks."""
    begin = at
    while spaced and _byte(data, at) == _SPACE:
        at += 1
    if _byte(data, at) != _QUOTE:
        while _byte(data, at) != delimiter and _byte(data, at) != _LINE_FEED:
            at += 1
        return begin, at, at, 0
    begin = at = at + 1
    breaks = 0
    while at < len(data):
        if _byte(data, at) == _QUOTE:
            if _byte(data, at + 1) != _QUOTE:
                return begin, at, at + 1, breaks
            at += 1
        breaks += _byte(data, at) == _LINE_FEED
        at += 1
    return begin, at, at, breaks


@kernel
def _copy_column(data: Array, spans: Array, width: int, column: int) -> tuple[Array, Array]:
    """Copy one column into the two arrays of `Texts`. Inside quotes, ``""`` stands for ``"``."""
    size = 0
    for cell in range(column, len(spans), width):
        size += spans[cell, 1] - spans[cell, 0]
    starts = np.zeros(len(spans) // width + 1, np.int64)
    text = np.empty(size, np.uint8)
    size = 0
    for row in range(len(starts) - 1):
        at, end = spans[row * width + column, 0], spans[row * width + column, 1]
        if at == 0 or _byte(data, at - 1) != _QUOTE:
            for offset in range(end - at):
                text[np.uint64(size + offset)] = _byte(data, at + offset)
            size += end - at
        else:
            while at < end:
                text[np.uint64(size)] = _byte(data, at)
                size += 1
                at += 1 + (_byte(data, at) == _QUOTE)
        starts[row + 1] = size
    return starts, text[:size]


@kernel
def _are_records(
    data: Array,
    spans: Array,
    lines: Array,
    delimiter: int,
    words: Array,
    longest: int,
    formed: Array,
    is_set_off: bool,
) -> tuple[bool, bool]:
    """Whether no row shows a sign of being more than one record, and if the last is a title."""
    width, has_formed = len(formed), bool(formed.any())
    next_line = -1 if is_set_off else 0
    for row in range(len(lines)):
        filled = known = breaks = 0
        has_number, stands_out = False, has_formed
        for column in range(width):
            begin, end = spans[row * width + column, 0], spans[row * width + column, 1]
            while begin < end and _byte(data, begin) == _SPACE:
                begin += 1
            if begin == end:
                stands_out &= not formed[column]
                continue
            filled += 1
            has_number |= _is_digit(_byte(data, begin))
            if stands_out and formed[column]:
                stands_out = not _has_form(data, begin, end)
            if end - begin <= longest and _is_among(_hash(data, begin, end), words):
                known += 1
                if known > 1 or filled == 1:
                    return False, False
            if _byte(data, end) == _QUOTE:
                count = _count(data, begin, end, _LINE_FEED)
                breaks += count
                if count and _count(data, begin, end, delimiter) >= width - 1:
                    return False, False
        if filled > 1 and not has_number and (stands_out or lines[row] != next_line):
            return False, False
        next_line = lines[row] + breaks + 1 if filled > 1 else -1
    return True, next_line < 0


@kernel
def _hash_of(data: Array) -> int:
    return _hash(data, 0, len(data))


@inline
def _hash(data: Array, begin: int, end: int) -> int:
    """A hash of a text, whatever its ASCII case, spaces and punctuation. It is 0 if that is all."""
    state = 0
    for at in range(begin, end):
        byte = _byte(data, at)
        if byte >= 128 or 97 <= byte | 32 <= 122 or _is_digit(byte):
            state = (state * 257 + (byte | 32)) & _HASH_MASK
    return state


@inline
def _is_among(found: int, words: Array) -> bool:
    low, high = 0, len(words) - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if words[middle] < found else (low, middle)
    return words[low] == found


@inline
def _is_digit(byte: int) -> bool:
    return 48 <= byte <= 57


@inline
def _has_form(data: Array, begin: int, end: int) -> bool:
    while begin < end and not _is_digit(_byte(data, begin)) and _byte(data, begin) != _AT:
        begin += 1
    return begin < end


@inline
def _count(data: Array, begin: int, end: int, byte: int) -> int:
    count = 0
    for at in range(begin, end):
        count += _byte(data, at) == byte
    return count
