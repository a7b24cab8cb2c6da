"""A value in the normal form of its type."""

from collections.abc import Sequence
from typing import NamedTuple


class Form(NamedTuple):
    key: str  # the normal form: values are equal if their keys are
    terms: Sequence[str] = ()  # the tokens, besides the one for the whole key
    characters: str = ""  # the text in which typos are counted
    detail: int = 0  # a number whose meaning depends on the type
    flags: int = 0
    fields: Sequence[int] = ()


def trigrams(word: str) -> list[str]:
    """A word's 3-grams, with a space at either end.

    >>> trigrams("ann")
    [' an', 'ann', 'nn ']
    """
    padded = f" {word} "
    return [padded[at : at + 3] for at in range(len(word))]


def joined(words: Sequence[str]) -> str:
    """Words without spaces, except between two digits.

    >>> joined(["model", "x", "1", "5"])
    'modelx1 5'
    """
    parts = list(words[:1])
    for word in words[1:]:
        parts.append(f" {word}" if word[0].isdigit() and parts[-1][-1].isdigit() else word)
    return "".join(parts)
