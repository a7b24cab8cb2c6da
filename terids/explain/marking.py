"""Marks what two values of an attribute share and what they do not, as suits its type."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

from terids.core.attribute import Attribute, is_numeric, type_of
from terids.core.attribute_types import NO_LEVEL
from terids.core.settings import FOLDING, Settings
from terids.explain.highlighting import (
    Fragment,
    TokenSpan,
    fragments,
    spans_of,
    spellings,
    token_spans,
    word_spans,
)
from terids.matching.evidence import MISSING_LEVEL
from terids.similarity.levels import EQUAL
from terids.text.folding import fold_strings
from terids.text.tokens import Tokeniser

_BY_CHARACTER = ("code", "phone", "email")
_MOST_ALIGNED = 200  # characters: aligning takes quadratic time

_Spans = list[list[TokenSpan]]  # for each text of a value


class Value(NamedTuple):
    texts: Sequence[str]  # one for each column
    tokens: frozenset[int]  # none if the value is missing


class Marked(NamedTuple):
    texts: list[list[Fragment]]
    # Spelled tokens. There are none if the tokens come from a normal form rather than the text.
    shared: list[str]
    unshared: list[str]


class Marker:
    """Plain text is marked token by token, codes by character, and other types word by word."""

    def __init__(self, attribute: Attribute, settings: Settings) -> None:
        self._attribute, self._folding = attribute, settings.folding or FOLDING
        self._type = "number" if is_numeric(attribute) else type_of(attribute)
        self._has_model = settings.prior is not None
        has_vocabulary = attribute.stop_words or attribute.synonyms
        self._is_as_written = self._type in (None, "text") and not has_vocabulary
        #: Whether `mark` makes use of the level.
        self.needs_level = self._type not in (None, "number")
        word = Attribute(
            "word",
            type="address" if self._type == "address" else None,
            stop_words=attribute.stop_words,
            synonyms=attribute.synonyms,
        )
        self._word_tokeniser = Tokeniser([word], (), self._folding)

    def mark(self, left: Value, right: Value, level: int) -> tuple[Marked, Marked]:
        """``level`` is that of the two values, as `compare_pairs` gives it."""
        is_by_character = self._type in _BY_CHARACTER and level > NO_LEVEL
        letters = aligned(left.texts, right.texts, self._folding) if is_by_character else None
        ours, theirs = letters or (self._spans(left), self._spans(right))
        return self._marked(left, ours, theirs, level), self._marked(right, theirs, ours, level)

    def _marked(self, value: Value, ours: _Spans, theirs: _Spans, level: int) -> Marked:
        held = tokens_in(theirs)
        columns = list(zip(value.texts, ours, strict=True))
        spelled = {
            tokens: spelling
            for text, spans in (columns if self._is_as_written else ())
            for tokens, spelling in spellings(text, spans).items()
        }
        is_unmarked = level == EQUAL or (level == MISSING_LEVEL and self._has_model)  # no conflict
        agreed = held | tokens_in(ours) if is_unmarked else held
        return Marked(
            [fragments(text, spans, agreed) for text, spans in columns],
            [spelling for tokens, spelling in spelled.items() if tokens <= held],
            [spelling for tokens, spelling in spelled.items() if not tokens <= held],
        )

    def _spans(self, value: Value) -> _Spans:
        if not value.tokens:
            return [[] for _ in value.texts]
        if self._is_as_written:
            return [
                token_spans(t, self._attribute, value.tokens, self._folding) for t in value.texts
            ]
        if self._type in ("number", "location"):
            return [[TokenSpan(0, len(text), value.tokens)] for text in value.texts]
        return list(map(self._words, value.texts))

    def _words(self, text: str) -> list[TokenSpan]:
        return word_spans(text, self._word_tokeniser, is_date=self._type == "date")


def aligned(
    left: Sequence[str], right: Sequence[str], folding: int
) -> tuple[_Spans, _Spans] | None:
    """A span for each letter and digit of two values, or None if they are too long.

    Those that line up with each other have one key.
    """
    places = [
        [(k, *span) for k, text in enumerate(texts) for span in spans_of(text, 1)]
        for texts in (left, right)
    ]
    if max(map(len, places)) > _MOST_ALIGNED:
        return None
    ours, theirs = (
        fold_strings([texts[k][begin:end] for k, begin, end in found], folding)
        for texts, found in zip((left, right), places, strict=True)
    )
    keys = [list(range(len(ours))), [-1] * len(theirs)]
    for i, k, size in SequenceMatcher(None, ours, theirs, autojunk=False).get_matching_blocks():
        keys[1][k : k + size] = range(i, i + size)
    spans: tuple[_Spans, _Spans] = [[] for _ in left], [[] for _ in right]
    for side in range(2):
        for (k, begin, end), key in zip(places[side], keys[side], strict=True):
            spans[side][k].append(TokenSpan(begin, end, frozenset([key])))
    return spans


def tokens_in(spans: _Spans) -> frozenset[int]:
    return frozenset(token for column in spans for span in column for token in span.tokens)
