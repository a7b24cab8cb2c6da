"""Calendar dates. How one is read depends on its text alone."""

import datetime
import re
from typing import NamedTuple

from terids.text.folding import ascii_digits
from terids.text.typed.form import DATE_FORM, TERM_SEPARATOR, Form
from terids.text.typed.identifiers import code_form
from terids.text.typed.layout import HAS_SHORT_YEAR, IS_AMBIGUOUS, IS_DATE
from terids.text.typed.vocabulary import Vocabulary

_FIRST_SHORT_YEAR = 1940
_NEAR_TOKENS = 4

_MONTH_NAMES = (  # English, German, French, Spanish, Italian, Portuguese and Dutch, folded
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # juin or juillet
}
_FILLER = re.compile(r"st|nd|rd|th|er|of|the|del?|le|den|(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_CLOCK = re.compile(
    r"(?:t|\s)(?:at )?[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?(?: ?[ap]\.?m\.?)?"
    r" ?(?:z|utc|gmt)?(?:[-+][0-9]{2}(?::?[0-9]{2})?)?"
)
_PACKED = re.compile(r"([0-9]{8})(?:t?[0-9]{4}(?:[0-9]{2})?z?)?")
#: A spreadsheet's number for a day from 1927 to 2064, perhaps with the time as a fraction.
DAY_NUMBER = re.compile(r"([1-5][0-9]{4})(?:[.,][0-9]+)?")
_DAY_ZERO = datetime.date(1899, 12, 30)
_PART = re.compile(r"[0-9]+|[a-z]+")


class Date(NamedTuple):
    """A date as written, which need not exist. A month or a day that is not given is 0."""

    year: int
    month: int = 0
    day: int = 0
    flags: int = 0

    @property
    def ordinal(self) -> int:
        """The day's number, or 0 if there is no such day."""
        try:
            return datetime.date(self.year, self.month, self.day).toordinal()
        except ValueError:
            return 0


def read_date(text: str) -> Date | None:
    """The date in a folded text. Where either is possible, the day comes before the month.

    >>> {read_date(text)[:3] for text in ("2023-12-31t10:00", "12/31/23", "31st dec 2023")}
    {(2023, 12, 31)}
    """
    if len(text) > 100:
        return None
    text = ascii_digits(text)
    if packed := _PACKED.fullmatch(text):
        return _from_packed(packed[1])
    if number := DAY_NUMBER.fullmatch(text):
        return Date(*(_DAY_ZERO + datetime.timedelta(int(number[1]))).timetuple()[:3])
    parts = _PART.findall(_CLOCK.sub(" ", text) if ":" in text else text)
    numbers = [part for part in parts if part.isdigit()]
    words = [part for part in parts if not part.isdigit() and not _FILLER.fullmatch(part)]
    if not words:
        return _from_numbers(numbers)
    if len(words) == 1 and words[0] in _MONTHS:
        return _with_month(_MONTHS[words[0]], numbers)
    return _from_words(text) if any(len(number) == 4 for number in numbers) else None


def date_form(text: str, vocabulary: Vocabulary, tolerance: float) -> Form:
    """The tokens are parts of YYYYMMDD, so that a typo leaves one, and runs of days."""
    if not (date := read_date(text)):
        return code_form(text, vocabulary)
    year, month, day, flags = date
    digits = f"{year:04}{month:02}{day:02}"
    terms = [f"y{digits[:4]}"]
    if not day:
        digits = digits[: 6 if month else 4]
        terms += [f"m{digits}"] if month else []
        return Form(digits, DATE_FORM, 0, flags | IS_DATE, TERM_SEPARATOR.join(terms))
    swapped = digits[:4] + digits[6:] + digits[4:6]
    for reading in (digits, swapped) if day <= 12 else (digits,):
        terms += [f"m{reading[:6]}", f">{reading[3:]}", f"{reading[:2]}-{reading[5:]}"]
    if ordinal := date.ordinal:
        step = int(ordinal * (_NEAR_TOKENS - 1) // max(tolerance, 1))
        terms += [f"~{step + k}" for k in range(_NEAR_TOKENS)]
    return Form(digits, DATE_FORM, ordinal, flags | IS_DATE, TERM_SEPARATOR.join(terms))


def _from_packed(digits: str) -> Date:
    if digits[4:6] in ("19", "20"):  # no month, so perhaps a century
        date = _year_last(digits[:2], digits[2:4], digits[4:])
        if date.ordinal:
            return date
    return Date(int(digits[:4]), int(digits[4:6]), int(digits[6:]))


def _from_numbers(numbers: list[str]) -> Date | None:
    match [max(len(number), 2) for number in numbers]:
        case [4] | [4, 2] | [4, 2, 2]:
            return Date(*map(int, numbers))
        case [2, 4]:
            return Date(int(numbers[1]), int(numbers[0]))
        case [2, 2, 2] if int(numbers[0]) > 31:
            return _with_year(numbers[0], int(numbers[1]), int(numbers[2]))
        case [2, 2, 2 | 4] if len(numbers[2]) > 1:
            return _year_last(*numbers)
    return None


def _year_last(first: str, second: str, year: str) -> Date:
    day, month = int(first), int(second)
    if day <= 12 < month:
        day, month = month, day
    date = _with_year(year, month, day)
    return date._replace(flags=date.flags | IS_AMBIGUOUS) if day <= 12 else date


def _with_month(month: int, numbers: list[str]) -> Date | None:
    match [max(len(number), 2) for number in numbers]:
        case [4]:
            return Date(int(numbers[0]), month)
        case [2 | 4, 2] if int(numbers[0]) > 31:
            return _with_year(numbers[0], month, int(numbers[1]))
        case [2, 2 | 4]:
            return _with_year(numbers[1], month, int(numbers[0]))
    return None


def _with_year(year: str, month: int, day: int) -> Date:
    if len(year) == 4:
        return Date(int(year), month, day)
    full_year = _FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100
    return Date(full_year, month, day, HAS_SHORT_YEAR)


def _from_words(text: str) -> Date | None:
    """A complete date in any other spelling. Two defaults reveal the parts that are not given."""
    from dateutil import parser

    try:
        one, other = (
            parser.parse(text.upper(), default=datetime.datetime(n, n, n), ignoretz=True)
            for n in (4, 8)
        )
    except (ValueError, ArithmeticError):
        return None
    if one.date() != other.date() or f"{one.year:04}" not in text:
        return None
    if not any(part in _MONTHS for part in _PART.findall(text)):  # dateutil puts the month first
        return _from_numbers(re.findall(r"[0-9]+", text)[:3])
    return Date(one.year, one.month, one.day)
