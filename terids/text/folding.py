"""Turns UTF-8 into the characters that tokens are made of: NFKD, no accents, folded case.

A folded character is a uint32 that holds, from the low bits up, its code point, combining class and
kind. Each code point's folding is looked up in `unicodedata` when first seen, and then cached.

Folding 2 also reduces the Latin letters that NFKD leaves whole, such as ø, to plain ones. Folding 1
does not, and remains for the files that were made with it.
"""

import html.entities
import re
import threading
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.ragged import Array, Texts

SEPARATOR, MARK, BARE, LETTER, UNSPACED = range(5)  # BARE letters and digits lose their marks
KIND_SHIFT = 29
CODE_POINT = (1 << 21) - 1

_AMPERSAND, _SEMICOLON, _SPACE = b"&; "
_CLASS_SHIFT = 21
_MAX_FOLDED_LENGTH = 18  # NFKD makes 18 characters of U+FDFA, which takes three bytes
_BARE_SCRIPTS = ("LATIN", "GREEK", "CYRILLIC")
_UNSPACED_SCRIPTS = ("CJK", "IDEOGRAPHIC", "HIRAGANA", "KATAKANA", "THAI")
_ENTITY = re.compile(r"&(?:#[0-9]{1,8}|#[xX][0-9a-fA-F]{1,7}|[A-Za-z][A-Za-z0-9]{1,31});")
_PLAIN_LETTERS = {
    "æ": "ae",
    "œ": "oe",
    "þ": "th",
    "ð": "d",
    "ɖ": "d",
    "ŋ": "n",
    "ĸ": "k",
    "ə": "e",
    "ǝ": "e",
    "ʻ": "'",
    "ʼ": "'",
}
_VARIANT = re.compile(r"LATIN SMALL LETTER (?:DOTLESS |OPEN |BARRED )?([A-Z])(?: BAR| WITH .*)?")

# In folding f, code point p folds to _FOLDED[span >> 5:][:span & 31], with span = _SPANS[f][p].
# A span of 0 means not yet seen.
# The pages of these arrays cost no memory until they are written.
_SPANS = {folding: np.zeros(0x110000, np.uint32) for folding in (1, 2)}
_FOLDED = np.zeros(4 * 0x110000, np.uint32)
_cache_lock = threading.Lock()
_used = 0


def fold(texts: Texts, folding: int = max(_SPANS)) -> tuple[Array, Array]:
    """The folded characters of all texts, as a ragged array: the starts and the characters."""
    texts = _decode_entities(texts)
    starts = np.empty(texts.size + 1, np.int64)
    characters = np.empty(len(texts.data) * _MAX_FOLDED_LENGTH // 3, np.uint32)
    while len(unseen := _fold(texts, _SPANS[folding], _FOLDED, starts, characters)):
        _cache_foldings(np.unique(unseen).tolist(), folding)
    return starts, characters


def fold_strings(texts: Sequence[str], folding: int) -> list[str]:
    """Each text folded, with its separators.

    >>> fold_strings(["Søren Kjær-Muñoz"], 2), fold_strings(["Søren"], 1)
    (['soren kjaer-munoz'], ['søren'])
    """
    if all(text.isascii() and "&" not in text for text in texts):
        return list(map(str.lower, texts))
    starts, characters = fold(Texts.of(texts), folding)
    folded = (characters[: starts[-1]] & CODE_POINT).tobytes().decode("utf-32-le")
    return [folded[begin:end] for begin, end in pairwise(starts.tolist())]


def foldings_differ(texts: Texts) -> bool:
    """Whether any of the texts has a letter that the two foldings treat differently."""
    if not len(_rows_with_entities(texts)) and texts.data.max(initial=0) < 128:
        return False
    old, new = (characters[: starts[-1]] for starts, characters in (fold(texts, 1), fold(texts, 2)))
    return not np.array_equal(old, new)


def words_of(folded: str) -> list[str]:
    """The runs of a folded text between its separators."""
    return folded.translate(_SPACES).split()


def ascii_digits(text: str) -> str:
    """A text with the digits of other scripts replaced by 0 to 9."""
    return text if text.isascii() else "".join(str(unicodedata.decimal(c, c)) for c in text)


class _Spaces(dict[int, int]):
    """A table for `str.translate` that turns each separator into a space."""

    def __missing__(self, point: int) -> int:
        self[point] = _SPACE if _kind(chr(point)) == SEPARATOR else point
        return self[point]


_SPACES = _Spaces()


def _decode_entities(texts: Texts) -> Texts:
    rows = _rows_with_entities(texts)
    if len(rows) == 0:
        return texts
    decoded = Texts.of(_ENTITY.sub(_entity_text, text) for text in texts.take(rows).to_list())
    return texts.replaced(rows, decoded)


def _entity_text(found: re.Match[str]) -> str:
    entity = found[0]
    return (
        html.unescape(entity) if entity[1] == "#" else html.entities.html5.get(entity[1:], entity)
    )


def _kind(character: str) -> int:
    group = unicodedata.category(character)[0]
    script = unicodedata.name(character, "")
    if group == "M":
        return SEPARATOR if script.startswith("VARIATION") else MARK
    if group not in "LN":
        return SEPARATOR
    if script.startswith(_UNSPACED_SCRIPTS) and not character.isdigit():
        return UNSPACED
    return BARE if group == "N" or script.startswith(_BARE_SCRIPTS) else LETTER


def _plain(character: str) -> str:
    """The plain letters for a Latin letter with a stroke, a hook or the like."""
    lower = character.casefold()
    variant = _VARIANT.fullmatch(unicodedata.name(lower, "")) if len(lower) == 1 else None
    return variant[1].lower() if variant else _PLAIN_LETTERS.get(lower, character)


def _cache_foldings(points: list[int], folding: int) -> None:
    global _used
    with _cache_lock:
        for point in points:
            parts = unicodedata.normalize("NFKD", chr(point))
            folded = [
                _kind(part) << KIND_SHIFT | unicodedata.combining(part) << _CLASS_SHIFT | ord(lower)
                for part in (parts if folding == 1 else "".join(map(_plain, parts)))
                for lower in part.casefold()
            ]
            _FOLDED[_used : _used + len(folded)] = folded
            _SPANS[folding][point] = _used << 5 | len(folded)
            _used += len(folded)


_cache_foldings(list(range(128)), 1)  # so that _FOLDED[byte] folds ASCII


@kernel
def _rows_with_entities(texts: Texts) -> Array:
    """The rows in which a ``;`` follows an ``&`` with no space between."""
    rows = np.empty(len(texts.starts), np.int64)
    found = row = 0
    for at in range(len(texts.data)):
        if texts.data[at] != _SEMICOLON:
            continue
        while texts.starts[row + 1] <= at:
            row += 1
        for back in range(at - 1, max(texts.starts[row], at - 33) - 1, -1):
            if texts.data[back] == _SPACE:
                break
            if texts.data[back] == _AMPERSAND and (found == 0 or rows[found - 1] != row):
                rows[found] = row
                found += 1
    return rows[:found]


@kernel
def _fold(texts: Texts, spans: Array, folded: Array, starts: Array, out: Array) -> Array:
    """Fill ``starts`` and ``out``, and return the uncached code points.

    The output is valid only if there are none.
    """
    data = texts.data
    unseen = np.empty(len(data), np.int64)
    unseen_count = end = 0
    for row in range(len(starts) - 1):
        starts[row] = end
        at, stop = texts.starts[row], texts.starts[row + 1]
        while at < stop:
            byte = data[np.uint64(at)]
            if byte < 128:
                out[np.uint64(end)] = folded[byte]
                end += 1
                at += 1
                continue
            point, at = _decode(data, at, stop)
            span = np.int64(spans[point])
            if span == 0:
                unseen[unseen_count] = point
                unseen_count += 1
            for part in range(span >> 5, (span >> 5) + (span & 31)):
                end = _append(out, starts[row], end, folded[part])
    starts[-1] = end
    return unseen[:unseen_count]


@inline
def _decode(data: Array, at: int, stop: int) -> tuple[int, int]:
    """The code point of the UTF-8 sequence at ``at``, and the start of the next sequence."""
    length = 2 if data[at] < 0xE0 else 3 if data[at] < 0xF0 else 4
    if at + length > stop:
        return _SPACE, stop
    point = int(data[at] & (0x7F >> length))
    for following in range(at + 1, at + length):
        point = point << 6 | (data[following] & 0x3F)
    return min(point, 0x10FFFF), at + length


@inline
def _append(out: Array, begin: int, end: int, character: int) -> int:
    """Append a character and return the new end.

    A combining mark is dropped unless it follows a letter that keeps its marks. Marks are kept in
    canonical order.
    """
    at = end
    if character >> KIND_SHIFT == MARK:
        if end == begin or out[end - 1] >> KIND_SHIFT in (SEPARATOR, BARE):
            return end
        order = character >> _CLASS_SHIFT & 255
        # Unicode's stream-safe format has at most 30 marks in a row: no need to look further back.
        while order and at > max(begin, end - 30) and out[at - 1] >> _CLASS_SHIFT & 255 > order:
            out[at] = out[at - 1]
            at -= 1
    out[at] = character
    return end + 1
