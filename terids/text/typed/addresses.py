"""Street addresses: the numbers in order, and the words with their abbreviations written out."""

import re

from terids.text.folding import ascii_digits
from terids.text.typed.form import Form, joined, trigrams
from terids.text.typed.vocabulary import Vocabulary

#: The kinds of street: each one's full name, and then its abbreviations.
STREET_KINDS = (
    "street st str strasse, road rd, avenue ave av avenida avda, boulevard blvd bd bvd, drive dr "
    "drv, lane ln, court ct crt, place pl, square sq, terrace tce terr ter, crescent cres cr, "
    "close cl, circuit cct, circle cir, highway hwy, parkway pkwy, parade pde, gardens gdns, "
    "grove gr grv, trail trl, way wy, alley aly, esplanade esp, plaza plz"
)
_OTHER_WORDS = (
    "street saint, drive doctor, north n, south s, east e, west w, northeast ne, northwest nw, "
    "southeast se, southwest sw, mount mt, fort ft, building bldg, floor fl flr, 1st first, "
    "2nd second, 3rd third, 4th fourth, 5th fifth, 6th sixth, 7th seventh, 8th eighth, 9th ninth"
)
_GROUPS = [group.split() for group in f"{STREET_KINDS}, {_OTHER_WORDS}".split(", ")]
_FULL = {word: group[0] for group in _GROUPS for word in group[1:]}
_SHORT = {group[0]: min(group, key=len) for group in reversed(_GROUPS)}
_UNIT_WORDS = frozenset({"flat", "apartment", "apt", "unit", "suite", "ste", "room", "rm"})
_NUMBER_WORDS = frozenset({"no", "nr", "number"})
_NUMBER = re.compile(r"[0-9]{1,4}[a-z]?")
_UNIT = re.compile(r"[a-z]?[0-9]{1,5}[a-z]?|[a-z]")
_BRITISH_POSTCODE = re.compile(r"\b([a-z]{1,2}[0-9][a-z0-9]?) ([0-9][a-z]{2})\b(?<!st|nd|rd|th)")
_LETTER_AFTER_NUMBER = re.compile(r"\b([0-9]{1,4})[ -]([a-d])\b(?![.'’])")
_COMPOUND = re.compile(r"(?<=[a-z]{3})str(?:asse)?\b")  # Hauptstraße, Hauptstr.


def address_form(text: str, vocabulary: Vocabulary) -> Form | None:
    """The tokens are the street's 3-grams, once alone and once with the numbers.

    A flat's number comes first, wherever it was written: ``3 12|kilnstreet``.
    """
    text = _BRITISH_POSTCODE.sub(r"\1\2", ascii_digits(text).replace("#", " unit "))
    text = _COMPOUND.sub(" street", _LETTER_AFTER_NUMBER.sub(r"\1\2", text))
    numbers, words = _numbers_and_words(vocabulary.words(text))
    if not (numbers or words):
        return None
    sequence = " ".join(numbers)
    grams = trigrams("".join(_SHORT.get(word, word) for word in words))
    terms = grams + [f"{number}|{len(numbers) - at}|" for at, number in enumerate(numbers)]
    if numbers:
        terms += [f"{sequence}|{gram}" for gram in grams]
    return Form(
        f"{sequence}|{joined(words)}", terms, f"{sequence}|{' '.join(words)}", len(sequence)
    )


def _numbers_and_words(parts: list[str]) -> tuple[list[str], list[str]]:
    units: list[str] = []
    numbers: list[str] = []
    words: list[str] = []
    is_unit = False
    for part, following in zip(parts, [*parts[1:], ""], strict=False):
        if part in _UNIT_WORDS and (following in _UNIT_WORDS or _UNIT.fullmatch(following)):
            is_unit = True
        elif is_unit:
            units.append(part.lstrip("0") or "0")
            is_unit = False
        elif _NUMBER.fullmatch(part) or (part.isdigit() and not words):  # not a later ZIP code
            numbers.append(part.lstrip("0") or "0")
        elif not (part in _NUMBER_WORDS and following[:1].isdigit()):
            words.append(_FULL.get(part, part))
    return units + numbers, words
