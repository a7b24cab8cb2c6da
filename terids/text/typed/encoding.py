"""Puts together the token sets of attributes that have a type, stop words or synonyms."""

import numpy as np

from terids.core.batch import Cells, Values
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import sort_unique
from terids.core.ragged import Array
from terids.text.typed.layout import FIRST_HASH

#: The columns of a table with a row for each attribute.
#: IS_PLAIN: its cells stay as they were split. PLACE: its place among the typed ones, or -1.
#: WORDS_COUNT: its words as written count towards the similarity, and not only for keywords.
IS_PLAIN, PLACE, WORDS_COUNT = range(3)

_ONE = np.uint64(1)
_FIRST_HASH = np.uint64(FIRST_HASH)


def encode(words: Cells, rewritten: Cells | None, typed: tuple[Array, Array], how: Array) -> Cells:
    """The finished cells. Unless the words count, a token that counts is odd.

    Args:
        words: The tokens of each text as written.
        rewritten: Any further tokens that count.
        typed: The `typed_tokens` of all records, for one typed attribute after the other.
        how: By attribute, IS_PLAIN to WORDS_COUNT.
    """
    rewritten = rewritten or words._replace(starts=np.zeros_like(words.starts))
    starts, *values = _encode(words, rewritten, *typed, how)
    return Cells(words.width, starts, Values(*values), np.ones(starts[-1]))


@kernel
def _encode(
    words: Cells, rewritten: Cells, typed_starts: Array, typed: Array, how: Array
) -> tuple[Array, ...]:
    count = len(words.starts) - 1
    capacity = len(typed) + len(words.values.tokens) + len(rewritten.values.tokens)
    cell_starts, starts = np.zeros(count + 1, np.int32), np.zeros(count + 1, np.int32)
    tokens, weights = np.empty(capacity, np.uint64), np.empty(capacity, np.uint8)
    out = Values(starts, tokens, weights, np.empty(count, np.int32))
    size = _fill(words, rewritten, (typed_starts, typed), how, cell_starts, out)
    end = starts[size]
    return cell_starts, starts[: size + 1], tokens[:end], weights[:end], out.sizes[:size]


@inline
def _fill(
    words: Cells,
    rewritten: Cells,
    typed: tuple[Array, Array],
    how: Array,
    cell_starts: Array,
    out: Values,
) -> int:
    """Returns the number of values."""
    records, value = (len(cell_starts) - 1) // words.width, 0
    for row in range(records):
        for j in range(words.width):
            cell, place = row * words.width + j, how[j, PLACE] * records + row
            begin = end = out.starts[value]
            if how[j, IS_PLAIN]:
                end = _append_cell(words, cell, False, out, end)
            elif how[j, PLACE] < 0 or typed[0][place] < typed[0][place + 1]:
                if how[j, PLACE] >= 0:
                    end = _append_typed(typed[1], typed[0][place], typed[0][place + 1], out, end)
                first = begin + _field_count(out.tokens, begin, end)
                end = _append_cell(words, cell, False, out, end)
                end = _append_cell(rewritten, cell, True, out, end)
                end = _sort_and_weigh(out, first, end, how[j, WORDS_COUNT])
            size = 0
            for at in range(begin, end):
                size += out.weights[at]
            if size:
                out.sizes[value], out.starts[value + 1] = size, end
                value += 1
            cell_starts[cell + 1] = value
    return value


@inline
def _append_typed(typed: Array, begin: int, stop: int, out: Values, end: int) -> int:
    for at in range(begin, stop):
        out.tokens[end], out.weights[end] = typed[at], 0
        end += 1
    return end


@inline
def _field_count(tokens: Array, begin: int, end: int) -> int:
    count = 0
    while begin + count < end and tokens[begin + count] >> np.uint64(32) == count:
        count += 1
    return count


@inline
def _append_cell(cells: Cells, cell: int, counts: bool, out: Values, end: int) -> int:
    """Append a cell's tokens as they are or, if it ``counts``, its weighted ones made odd."""
    values = cells.values
    for at in range(values.starts[cells.starts[cell]], values.starts[cells.starts[cell + 1]]):
        if values.weights[at] or not counts:
            out.tokens[end] = values.tokens[at] | np.uint64(counts)
            out.weights[end] = values.weights[at]
            end += 1
    return end


@inline
def _sort_and_weigh(out: Values, begin: int, end: int, all_count: int) -> int:
    for at in range(begin, end):
        if out.tokens[at] < _FIRST_HASH:
            out.tokens[at] |= _FIRST_HASH
    end = sort_unique(out.tokens, begin, end)
    for at in range(begin, end):
        out.weights[at] = _ONE if all_count else out.tokens[at] & _ONE
    return end
