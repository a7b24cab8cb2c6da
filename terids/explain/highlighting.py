"""Locates a value's tokens in its text. Tokens are hashes, so only the text can be shown."""

import functools
import re
from collections.abc import Iterator, Set
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

from terids.core.attribute import Attribute, gram_length
from terids.core.batch import Values
from terids.core.ragged import Texts
from terids.core.settings import FOLDING
from terids.text.folding import KIND_SHIFT, SEPARATOR, UNSPACED, fold
from terids.text.tokens import Tokeniser

Mark = Literal["plain", "shared", "differs"]

_UNIT = re.compile(r"&#?\w{1,32};|.", re.DOTALL)  # an HTML entity, or a character
# The kinds of unit: a separator, and letters of scripts with and without spaces between words.
_BREAK, _SPACED, _UNSPACED = range(3)


class TokenSpan(NamedTuple):
    """The span ``text[begin:end]``, and its tokens."""

    begin: int
    end: int
    tokens: frozenset[int]


class Fragment(NamedTuple):
    text: str
    mark: Mark


def tokens_of(values: Values, value: int) -> frozenset[int]:
    """The tokens of a value that count towards similarity."""
    at = slice(values.starts[value], values.starts[value + 1])
    return frozenset(values.tokens[at][values.weights[at] > 0].tolist())


def token_spans(
    text: str, attribute: Attribute, tokens: Set[int], folding: int = FOLDING
) -> list[TokenSpan]:
    """The words or n-grams of a text that are among its value's tokens."""
    ranges = list(spans_of(text, gram := gram_length(attribute)))
    # An imputed value's text joins its columns, and a column shorter than n is a token of its own.
    ranges += [(begin, end) for begin, end in spans_of(text, 0) if end - begin < gram]
    # The "!" keeps the text of a span, such as "null", from being read as a missing value.
    cells = _tokeniser(attribute.tokens, folding)([[Texts.of(f"{text[b:e]}!" for b, e in ranges)]])
    spans = (
        TokenSpan(*bounds, tokens_of(cells.values, first) & tokens)
        for bounds, (first, last) in zip(ranges, pairwise(cells.starts.tolist()), strict=True)
        if first < last
    )
    return [span for span in spans if span.tokens]


def word_spans(
    text: str, tokeniser: Tokeniser | None = None, is_date: bool = False
) -> list[TokenSpan]:
    """The words but the tokeniser's stop words, each with a key that its synonyms have too."""
    ranges = list(spans_of(text, 0))
    words = [text[begin:end] for begin, end in ranges]
    if is_date:  # 03 and 3 are one month
        words = [word.lstrip("0") or word for word in words]
    cells = (tokeniser or _tokeniser("words", FOLDING))([[Texts.of(f"{word}!" for word in words)]])
    return [
        TokenSpan(*bounds, frozenset([hash(tokens_of(cells.values, first))]))
        for bounds, (first, last) in zip(ranges, pairwise(cells.starts.tolist()), strict=True)
        if first < last
    ]


def fragments(text: str, spans: list[TokenSpan], theirs: Set[int]) -> list[Fragment]:
    """The text, split into runs of one mark. A character is shared if any token over it is."""
    marks: list[Mark] = ["plain"] * len(text)
    for begin, end, tokens in sorted(spans, key=lambda span: span.tokens <= theirs):
        marks[begin:end] = ["shared" if tokens <= theirs else "differs"] * (end - begin)
    runs = groupby(zip(text, marks, strict=True), key=lambda marked: marked[1])
    return [Fragment("".join(letter for letter, _ in run), mark) for mark, run in runs]


def spellings(text: str, spans: list[TokenSpan]) -> dict[frozenset[int], str]:
    """The first spelling of each distinct span, without the separators inside an n-gram."""
    spelled: dict[frozenset[int], str] = {}
    for begin, end, tokens in spans:
        units = _UNIT.findall(text[begin:end])
        spelled.setdefault(tokens, "".join(unit for unit in units if _kind(unit) != _BREAK))
    return spelled


@functools.cache
def _tokeniser(tokens: str, folding: int) -> Tokeniser:
    return Tokeniser([Attribute("text", tokens=tokens)], (), folding)


@functools.lru_cache(maxsize=1 << 16)
def _kind(unit: str) -> int | None:
    """How the tokeniser treats a unit. None for a combining mark, which joins the unit before."""
    starts, folded = fold(Texts.of([unit]))
    kinds = set((folded[: starts[1]] >> KIND_SHIFT).tolist())
    if kinds <= {SEPARATOR}:
        return _BREAK if kinds else None
    return _UNSPACED if UNSPACED in kinds else _SPACED


def spans_of(text: str, gram: int) -> Iterator[tuple[int, int]]:
    """The spans of a text's words, or of its n-grams. The tokeniser decides which are tokens."""
    units: list[list[int]] = []  # kind, begin, end
    for found in _UNIT.finditer(text):
        if (kind := _kind(found[0])) is not None:
            units.append([kind, *found.span()])
        elif units:
            units[-1][2] = found.end()
    if gram:
        runs = [([unit for unit in units if unit[0] != _BREAK], gram)]
    else:
        kinds = ((kind, list(run)) for kind, run in groupby(units, key=lambda unit: unit[0]))
        runs = [
            (run, 2 if kind == _UNSPACED else len(run)) for kind, run in kinds if kind != _BREAK
        ]
    for run, length in runs:
        for first in range(max(1, len(run) - length + 1) if run else 0):
            yield run[first][1], run[min(first + length, len(run)) - 1][2]
