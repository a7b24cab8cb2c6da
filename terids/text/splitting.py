"""Splits folded text into sets of tokens, each a stable 64-bit hash."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells, Values
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import sort_unique
from terids.core.ragged import Array, Texts, starts_of
from terids.text.folding import CODE_POINT, KIND_SHIFT, MARK, SEPARATOR, UNSPACED, fold

NUMBER = -1  # in place of a gram length
_PLUS, _MINUS, _DOT, _ZERO, _NINE, _SPACE = b"+-.09 "
_ONE = np.uint64(1)
SEED = np.uint64(0x243F6A8885A308D3)
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Markers(NamedTuple):
    """The texts that mean "missing", folded."""

    starts: Array
    characters: Array


class _AttributeSpecs(NamedTuple):
    """The kernel's description of how each attribute is tokenised."""

    columns: Array  # attribute j pools the columns from columns[j] up to columns[j + 1]
    grams: Array  # each attribute's n-gram length: 0 for words, or NUMBER
    markers: Markers


class Splitter:
    """Splits columns into words or n-grams. A text among the ``nulls`` has no tokens."""

    def __init__(self, nulls: Sequence[str], folding: int) -> None:
        self._folding = folding
        self.markers = Markers(*fold(Texts.of(nulls), folding))

    def __call__(
        self, columns: Sequence[Sequence[Texts]], grams: Sequence[int], numbers: Array
    ) -> Cells:
        """Takes each attribute's columns and n-gram length, and numbers [record, attribute]."""
        flat = Texts.concat([Texts.of([]), *(column for pooled in columns for column in pooled)])
        specs = _AttributeSpecs(
            starts_of([len(pooled) for pooled in columns]), np.array(grams, np.int64), self.markers
        )
        starts, *values = _split(*fold(flat, self._folding), numbers, specs)
        return Cells(len(columns), starts, Values(*values), np.ones(starts[-1]))

    def column(self, pooled: Sequence[Texts], grams: int = 0) -> Cells:
        """The cells of a single attribute of text."""
        return self([pooled], [grams], np.empty((pooled[0].size, 1)))


@kernel
def _split(starts: Array, text: Array, numbers: Array, specs: _AttributeSpecs) -> tuple[Array, ...]:
    """Tokenise concatenated folded columns into the cells' starts and the arrays of `Values`."""
    count, width = numbers.shape
    bits = numbers.view(np.uint64)
    cell_starts = np.zeros(count * width + 1, np.int32)
    value_starts = np.zeros(count * width + 1, np.int32)
    sizes = np.empty(count * width, np.int32)
    tokens = np.empty(2 * starts[-1] + count * width, np.uint64)
    weights = np.empty(len(tokens), np.uint8)
    values = end = 0
    for row in range(count):
        for j in range(width):
            begin, grams = end, specs.grams[j]
            if grams != NUMBER:
                for column in range(specs.columns[j], specs.columns[j + 1]):
                    at = column * count + row
                    first, last = token_range(text, starts[at], starts[at + 1], specs.markers)
                    end = _append_words(text, first, last, tokens, end)
                    if grams:
                        end = _append_grams(text, first, last, grams, tokens, end)
                end = sort_unique(tokens, begin, end)
            elif not np.isnan(numbers[row, j]):
                tokens[end] = bits[row, j]
                end += 1
            if end > begin:
                sizes[values] = _weigh(tokens, begin, end, grams > 0, weights)
                values += 1
                value_starts[values] = end
            cell_starts[row * width + j + 1] = values
    trimmed = tokens[:end].copy(), weights[:end].copy()
    return cell_starts, value_starts[: values + 1], trimmed[0], trimmed[1], sizes[:values]


@inline
def _point(text: Array, at: int) -> int:
    return text[np.uint64(at)] & CODE_POINT


@inline
def _kind(text: Array, at: int) -> int:
    return text[np.uint64(at)] >> KIND_SHIFT


@inline
def token_range(text: Array, begin: int, end: int, markers: Markers) -> tuple[int, int]:
    """The range of a cell to tokenise: empty for a null marker, and ``1997`` for ``1997.0``."""
    while begin < end and _point(text, begin) <= _SPACE:
        begin += 1
    while begin < end and _point(text, end - 1) <= _SPACE:
        end -= 1
    if begin == end or _is_null(text, begin, end, markers):
        return begin, begin
    dot = end - 1
    while dot > begin and _point(text, dot) == _ZERO:
        dot -= 1
    if dot == end - 1 or _point(text, dot) != _DOT:
        return begin, end
    digits = begin + (_point(text, begin) in (_PLUS, _MINUS))
    for at in range(digits, dot):
        if not _ZERO <= _point(text, at) <= _NINE:
            return begin, end
    return begin, dot if dot > digits else end


@inline
def _is_null(text: Array, begin: int, end: int, markers: Markers) -> bool:
    for marker in range(len(markers.starts) - 1):
        first = markers.starts[marker]
        if markers.starts[marker + 1] - first == end - begin:
            at = begin
            while at < end and text[at] == markers.characters[first + at - begin]:
                at += 1
            if at == end:
                return True
    return False


@inline
def mix(state: np.uint64, point: int) -> np.uint64:
    state = (state ^ np.uint64(point)) * _MULTIPLIER
    return state ^ (state >> np.uint64(32))


@inline
def finish_hash(state: np.uint64) -> np.uint64:
    """Finish a word's hash. Word hashes are even and n-gram hashes odd, so they never collide."""
    return mix(state, 0) & ~_ONE


@inline
def _after_marks(text: Array, at: int, end: int) -> int:
    """The start of the character after the one at ``at``. A character includes its marks."""
    at += 1
    while at < end and _kind(text, at) == MARK:
        at += 1
    return at


@inline
def _append_words(text: Array, at: int, end: int, tokens: Array, count: int) -> int:
    """Append each word, and each bigram of a run of Han, kana or Thai."""
    while at < end:
        if _kind(text, at) == SEPARATOR:
            at += 1
        elif _kind(text, at) == UNSPACED:
            at, count = _append_bigrams(text, at, end, tokens, count)
        else:
            state = SEED
            while at < end and SEPARATOR < _kind(text, at) < UNSPACED:
                state = mix(state, _point(text, at))
                at += 1
            tokens[count] = finish_hash(state)
            count += 1
    return count


@inline
def _append_bigrams(text: Array, at: int, end: int, tokens: Array, count: int) -> tuple[int, int]:
    """Append the bigrams of one run, or its only character. Returns the run's end too."""
    while True:
        second = stop = _after_marks(text, at, end)
        if second < end and _kind(text, second) == UNSPACED:
            stop = _after_marks(text, second, end)
        state = SEED
        for part in range(at, stop):
            state = mix(state, _point(text, part))
        tokens[count] = finish_hash(state)
        count += 1
        if stop == end or _kind(text, stop) != UNSPACED:
            return stop, count
        at = second


@inline
def _append_grams(text: Array, begin: int, end: int, length: int, tokens: Array, count: int) -> int:
    """Append the n-grams of a cell without its separators; a shorter cell is its own gram."""
    last = begin
    for at in range(begin, end):  # remove the separators, in place
        if _kind(text, at) != SEPARATOR:
            text[last] = text[at]
            last += 1
    if last == begin:
        return count
    for first in range(begin, max(begin, last - length) + 1):
        state = SEED
        for at in range(first, min(first + length, last)):
            state = mix(state, _point(text, at))
        tokens[count] = finish_hash(state) | _ONE
        count += 1
    return count


@inline
def _weigh(tokens: Array, begin: int, end: int, has_grams: bool, weights: Array) -> int:
    """Give each token weight 1, except 0 for the words of an n-gram value. Returns the sum."""
    size = 0
    for at in range(begin, end):
        weights[at] = tokens[at] & _ONE if has_grams else _ONE
        size += weights[at]
    return size
