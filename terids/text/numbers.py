"""Reads the cells of an attribute that is compared as a number."""

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np

from terids.core.errors import InputWarning
from terids.core.ragged import Array, Texts
from terids.text.folding import ascii_digits

_NUMBER = re.compile(
    r"""(?P<sign>[-+]?)
    (?P<prefix>(?:(?:[^\W\d]|[\u0900-\u0dff/]){1,8}\.){1,2}\s?  # such as Rs., S/. or रु.
      | [^0-9.,(-]{0,8}?)  # a currency, such as $
    (?P<inner_sign>-?)
    (?: (?P<grouped>[1-9][0-9]{0,2}(?:,[0-9]{2})*(?:,[0-9]{3})+(?:\.[0-9]+)?)
      | (?P<spaced>[1-9][0-9]{0,2}(?:[\s'’][0-9]{3})+(?:\.[0-9]+)?)
      | (?P<comma>(?:[0-9]+|[0-9]{1,3}(?:[.\s'’][0-9]{3})+),[0-9]+
                | [1-9][0-9]{0,2}(?:\.[0-9]{3}){2,})
      | (?P<plain>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?) )
    (?P<suffix>[^0-9]{0,16})  # a unit""",
    re.VERBOSE,
)
_MULTIPLIER = re.compile(
    r"""\s?(?:[만억천]|(?:[kKM]|MM|(?i:[bmt]n|[bm]ln|mio|mrd|mil|mila|tsd|cr|(?:lakh|lac|crore)s?
    |(?:hundred|thousand|dozen|tausend|[mb]illi[oa]|trillion|millon|milh|тыс|млн|млрд)\w*))\b)""",
    re.VERBOSE,
)
_MULTIPLIER_OF_MONEY = re.compile(r"\s?[mbBL]\b")  # $5m, Rs 5 L
_CURRENCY = re.compile(r"(?:[A-Z]{3}|(?i:rs|rp|kr|s?fr|tk|kshs?))\.?\s?")
#: The words that may stand beside a unit. Any other second word makes the text more than a number.
_QUALIFIERS = re.compile(
    r"^\s*(?:sq|square|cu|cubic|fl|fluid|us|metric)\b\.?|\b(?:per|incl|excl|each|old|net)\b.*|/.*",
    re.IGNORECASE,
)
_STREET = re.compile(r"(?:stra(?:ss|ß)e|str|street|road|way|weg|straat|gatan)\b", re.IGNORECASE)
_TRAILING_MINUS = re.compile(r"\s?-(?:\s|$)")
_ASCII_PUNCTUATION = str.maketrans("．，－＋٫٬−–‒", ".,-+.,---")
_AMBIGUOUS_NUMBER = re.compile(r"[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9]*")  # 1.200 and 1,200


def parse_number(text: str) -> float:
    """The one number in a text, or NaN. A comma before three digits groups thousands.

    >>> [parse_number(text) for text in ("$1,299.50", "12,5 kg", "1.234,5", "3 of 4")]
    [1299.5, 12.5, 1234.5, nan]
    """
    if not (found := _match(text)):
        return math.nan
    if found["comma"]:
        digits = re.sub(r"[^0-9,]", "", found["comma"]).replace(",", ".")
    else:
        digits = found["plain"] or re.sub(r"[^0-9.]", "", found["grouped"] or found["spaced"])
    has_trailing_minus = _TRAILING_MINUS.match(found["suffix"]) and not digits.endswith(".")
    negative = found["sign"] == "-" or found["inner_sign"] or has_trailing_minus  # 25.- is 25
    number = -float(digits) if negative else float(digits)
    return number + 0.0 if math.isfinite(number) else math.nan  # + 0.0 turns -0.0 into 0.0


def parse_numbers(columns: Sequence[Texts], attribute: str, nulls: Sequence[str]) -> Array:
    """Each record's number, from the first of the columns that has one; NaN if it is missing."""
    markers = {marker.casefold() for marker in nulls}
    numbers = np.full(columns[0].size, np.nan)
    for column in columns:
        texts = column.to_list()
        known = {
            text: math.nan if text.strip().casefold() in markers else parse_number(text)
            for text in dict.fromkeys(texts)
        }
        numbers = np.where(np.isnan(numbers), [known[text] for text in texts], numbers)
        if warning := _misreading_warning(
            {t: n for t, n in known.items() if t.strip().casefold() not in markers}
        ):
            warnings.warn(f"attribute {attribute!r}: {warning}", InputWarning, stacklevel=2)
    return numbers


def _match(text: str) -> re.Match[str] | None:
    if len(text) >= 100:
        return None
    if not text.isascii():  # convert other scripts' digits, signs and separators to ASCII
        text = ascii_digits(text).translate(_ASCII_PUNCTUATION)
    found = _NUMBER.fullmatch(text.strip())
    if found and (found["prefix"] or found["suffix"]):
        return found if _are_currency_and_unit(found["prefix"], found["suffix"]) else None
    return found


def _are_currency_and_unit(prefix: str, suffix: str) -> bool:
    """Whether the texts around a number leave its value as it is, and are not an address."""
    if _MULTIPLIER.match(suffix) or (_MULTIPLIER_OF_MONEY.match(suffix) and _is_currency(prefix)):
        return False
    around = prefix + " " + re.sub(r"(?<=[^\W\d])[²³]", "", suffix)
    if any(character.isnumeric() or character in "<>≤≥" for character in around):  # 1½, 3万
        return False
    sides = prefix, _QUALIFIERS.sub("", suffix)
    word_counts = (sum(any(map(str.isalpha, word)) for word in side.split()) for side in sides)
    return max(word_counts) <= 1 and not _STREET.search(around)


def _is_currency(text: str) -> bool:
    has_symbol = any(unicodedata.category(character) == "Sc" for character in text)
    return has_symbol or bool(_CURRENCY.fullmatch(text))


def _misreading_warning(numbers: dict[str, float]) -> str | None:
    """A warning if some of one column's texts may have been misread, or else None."""
    for text, number in numbers.items():
        if math.isnan(number) and any(map(str.isalnum, text)):
            return (
                f"{text[:60]!r} is not a number, so it counts as missing. Name it with --null, or "
                "drop the attribute's tolerance and type."
            )
    commas = (t for t in numbers if "," in t and (found := _match(t)) and found["comma"])
    comma = next(commas, None)
    if comma and (text := next(filter(_AMBIGUOUS_NUMBER.fullmatch, numbers), "")):
        return (
            f"{comma!r} has a decimal comma, but {text!r} is read as {numbers[text]:g}. If that is "
            "wrong, save the numbers with a decimal point and no separator of thousands."
        )
    return None
