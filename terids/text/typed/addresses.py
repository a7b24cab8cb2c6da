"""Street addresses: the numbers in order, and the words with their abbreviations written out."""

import re
from functools import lru_cache, partial
from typing import NamedTuple

from terids.text.typed.form import ADDRESS_FORM, CACHED_FORMS, MISSING_FORM, Form
from terids.text.typed.vocabulary import Vocabulary

#: The kinds of street: each one's full name, and then its abbreviations.
STREET_KINDS = (
    "street st str strasse, road rd, avenue ave av avenida avda, boulevard blvd bd bvd, drive dr "
    "drv, lane ln, court ct crt, place pl, square sq, terrace tce terr ter, crescent cres cr, "
    "close cl, circuit cct, circle cir, highway hwy, parkway pkwy, parade pde, gardens gdns, "
    "grove gr grv, trail trl, way wy, alley aly, esplanade esp, plaza plz"
)
# St and Dr each stand for two words, so both words get one spelling.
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
_HOUSE_NUMBER = re.compile(r"([1-9][0-9]{0,3}) (?=[a-z]{2})")
_UNIT = re.compile(r"[a-z]?[0-9]{1,5}[a-z]?|[a-z]")
_BRITISH_POSTCODE = re.compile(r"\b([a-z]{1,2}[0-9][a-z0-9]?) ([0-9][a-z]{2})\b(?<!st|nd|rd|th)")
_LETTER_AFTER_NUMBER = re.compile(r"\b([0-9]{1,4})[ -]([a-d])\b(?![.'’])")
_COMPOUND = re.compile(r"str(?<=[a-z]{3}str)(?:asse)?\b")  # Hauptstraße, Hauptstr.


class _Parts(NamedTuple):
    units: list[str]
    numbers: list[str]
    words: str
    letters: str  # of the words, in their shortest spellings


class AddressReader:
    """Streets come again far more often than addresses, so those are cached."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._is_plain = vocabulary.is_empty
        self._parts = lru_cache(CACHED_FORMS)(partial(_parts, vocabulary=vocabulary))

    def __call__(self, text: str) -> Form:
        """The text is the numbers, a bar and the words. The terms are the words, joined.

        A flat's number comes first, wherever it was written: ``3 12|kiln street``.
        """
        house = _HOUSE_NUMBER.match(text) if self._is_plain else None
        units, numbers, words, letters = self._parts(text[house.end() :] if house else text)
        sequence = " ".join([*units, house[1], *numbers] if house else units + numbers)
        if not (sequence or words):
            return MISSING_FORM
        return Form(f"{sequence}|{words}", ADDRESS_FORM, len(sequence), 0, letters)


def _parts(text: str, vocabulary: Vocabulary) -> _Parts:
    text = _BRITISH_POSTCODE.sub(_without_space, text.replace("#", " unit "))
    text = _COMPOUND.sub(" street", _LETTER_AFTER_NUMBER.sub(_without_space, text))
    units, numbers, words = _sorted_out(vocabulary.words(text))
    return _Parts(units, numbers, " ".join(words), "".join(map(_SHORT.get, words, words)))


def _without_space(found: re.Match[str]) -> str:
    return found[1] + found[2]


def _sorted_out(parts: list[str]) -> tuple[list[str], list[str], list[str]]:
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
        elif part[0].isdigit() and (_NUMBER.fullmatch(part) or (part.isdigit() and not words)):
            numbers.append(part.lstrip("0") or "0")  # a long one after the words is a ZIP code
        elif not (part in _NUMBER_WORDS and following[:1].isdigit()):
            words.append(_FULL.get(part, part))
    return units, numbers, words
