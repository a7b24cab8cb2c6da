"""Guesses the type of a column from its values, with its header as a hint."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

from terids.core.settings import FOLDING
from terids.text.folding import fold_strings, words_of
from terids.text.numbers import parse_number
from terids.text.tokens import NULLS
from terids.text.typed.addresses import STREET_KINDS
from terids.text.typed.dates import DAY_NUMBER, read_date
from terids.text.typed.identifiers import read_phone
from terids.text.typed.lists import split_list
from terids.text.typed.locations import read_location

_SAMPLE = 1000
_MOST = 0.8
_AMOUNTS = 0.3  # with this share of decimals or units, numbers are amounts

#: The words of a header that suggest a type. A * stands for any further letters.
_HINTS = {
    type_: re.compile(rf"\b(?:{'|'.join(words.split())})\b".replace("*", r"\w*"))
    for type_, words in {
        "name": "*name *names *naam *namn *navn nom prenom nombre nome cognome apellido* sobrenome "
        "imie nazwisko first last given family middle person company firm firma empresa имя "
        "фамилия 姓名 氏名 名前",
        "date": "*date *datum *dato dob born birth* fecha data day дата",
        "phone": "*phone* tel telefon* telefoon* mobil* cell celular movil fax handy телефон",
        "address": "addr* *adres* *address street *strasse straat rue calle direccion indirizzo "
        "endereco ulica адрес",
        "location": "loc location coord* geo* gps position latlon* latlng",
        "code": "id *code no nr num number ref key zip* post postal* postleitzahl postn* plz cap "
        "cep ssn isbn ean upc sku year yr jahr annee ano anno account",
        "number": "*price amount cost total sum balance salary income revenue *weight height "
        "length width size area km miles distance duration age qty quantity count rating score "
        "preis betrag prix montant precio importe prezzo",
        "list": "tags genres categories keywords skills emails phones aliases",
        "text": "title product item model brand album city town place country street file user "
        "suburb language occupation",
    }.items()
}
_ENDS_IN_ID = re.compile(r"id\b")  # as "userid" does, but also "paid"
_AXES = (
    re.compile(r"\b(?:lat|latitud\w*|breite\w*|y)\b"),
    re.compile(r"\b(?:lon|lng|long|longitud\w*|la?e?nge\w*|x)\b"),
)
_STREET_WORDS = frozenset(
    f"{STREET_KINDS} rue calle via viale rua ulica ul chemin allee piazza platz weg gasse box"
    " row walk hill mews loop".replace(",", "").split()
)
_STREET_ENDING = re.compile(r"(?:strasse|str|weg|gasse|platz|allee|straat|laan|gatan|vagen|vej)$")
_EMAIL = re.compile(r"[^\s@]+@[^\s@]+")
_WEB_ADDRESS = re.compile(r"://|^[^ ]{2,}\.[a-z]{2,}(?:/|$)")
_PHONE_LAYOUT = re.compile(
    r"\+[0-9].*|\([0-9]{2,5}\).*|(?:1[-. ])?[0-9]{3}[-. ][0-9]{3}[-. ][0-9]{4}.*"
    r"|0(?=(?:[-. /]*[0-9]){8})[0-9]{1,4}[-. /][-. /0-9]+"
)
_NORTH_AMERICAN = re.compile(r"1?[2-9][0-9]{2}[2-9][0-9]{6}")
_AMOUNT = re.compile(r".*(?:[0-9][.,][0-9]*[1-9]|[.,][0-9]{2}\b|[$€£¥₹%]).*|[0-9]+ [a-z]{1,6}\.?")
_INTEGER = re.compile(r"(-?[0-9]+)(?:\.0)?")


def detect_type(name: str, texts: Sequence[str]) -> str:
    """The type that suits a column. It is ``text`` unless the values, or nearly all, show another.

    >>> detect_type("x", ["19570810", "19621130"]), detect_type("x", ["5304218", "4066625"])
    ('date', 'code')
    """
    values = _sample(texts)
    if not values:
        return "text"
    header = _header_words(name)
    hints = {type_ for type_, pattern in _HINTS.items() if pattern.search(header)}
    if _ENDS_IN_ID.search(header) and _share(_AMOUNT.fullmatch, values) < _AMOUNTS:
        hints.add("code")
    for type_, suits in _TESTS.items():
        if suits(values, hints):
            return type_
    return "text"


def coordinate_columns(columns: Mapping[str, Sequence[str]]) -> tuple[str, str] | None:
    """The columns of latitude and of longitude, which together make a location, if there are any.

    They are known by their headers, or else as two neighbours with several decimals.
    """
    degrees = {name: _sample(texts) for name, texts in columns.items()}
    named = [[n for n in columns if axis.search(_header_words(n))] for axis in _AXES]
    pairs = zip(*named, strict=False) if all(named) else pairwise(columns)
    decimals = re.compile(rf"-?[0-9]{{1,3}}[.,][0-9]{{{1 if all(named) else 4},}}")
    for pair in pairs:
        if all(
            degrees[name]
            and _share(decimals.fullmatch, degrees[name]) >= _MOST
            and sum(abs(parse_number(v.replace(",", "."))) > limit for v in degrees[name])
            <= 0.02 * len(degrees[name])
            for name, limit in zip(pair, (90, 180), strict=True)
        ):
            return pair
    return None


def _sample(texts: Sequence[str]) -> list[str]:
    """Evenly spaced values, folded. One that fills much of a varied column is left out."""
    present = [text for text in texts if text and not text.isspace()]
    chosen = present[:: max(1, len(present) // _SAMPLE)]
    markers = set(fold_strings(NULLS, FOLDING))
    folded = (text.strip() for text in fold_strings(chosen, FOLDING))
    values = [text for text in folded if text not in markers and words_of(text)]
    counts = Counter(values)
    if len(counts) < 50:
        return values
    return [value for value in values if counts[value] < 0.1 * len(values)]


def _header_words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[0-9]+", " ", name)
    return " ".join(words_of(fold_strings([spaced], FOLDING)[0]))


def _share(test: Callable[[str], object], values: Sequence[str]) -> float:
    return sum(bool(test(value)) for value in values) / len(values)


def _has_digit(value: str) -> bool:
    return any(map(str.isdigit, value))


def _is_location(values: list[str], hints: set[str]) -> bool:
    precise = re.compile(r"[.,][0-9]{3,}[^0-9].*[0-9][.,][0-9]{3,}|°")
    is_precise = "location" in hints or _share(precise.search, values) >= 0.5
    return is_precise and _share(read_location, values) >= _MOST


def _is_list(values: list[str], hints: set[str]) -> bool:
    def has_short_elements(value: str) -> bool:
        return all(len(element.split()) <= 6 for element in split_list(value))

    if _share(re.compile(r"\[\s*(?:['\"].*|[-0-9.,\s]+)\]").fullmatch, values) >= 0.3:
        return True
    if _share(lambda value: value.count("@") > 1, values) >= 0.05:
        return True
    separator = re.compile(r"[;|,]" if "list" in hints else r"[;|]\s*\S")
    separated = _share(lambda value: separator.search(value) and has_short_elements(value), values)
    return separated >= (0.05 if "list" in hints else 0.3) and "address" not in hints


def _is_email(values: list[str], hints: set[str]) -> bool:
    return _share(lambda value: _EMAIL.search(value) and len(value.split()) <= 4, values) >= 0.6


def _is_date(values: list[str], hints: set[str]) -> bool:
    def is_a_day(value: str) -> bool:
        if "date" not in hints and DAY_NUMBER.fullmatch(value):  # as likely a postcode
            return False
        date = read_date(value)
        return date is not None and date.ordinal > 0 and 1000 <= date.year <= 2100

    return _share(is_a_day, values) >= (0.4 if "date" in hints else 0.7)


def _is_phone(values: list[str], hints: set[str]) -> bool:
    has_decimals = re.compile(r"[0-9]+\.[0-9]?[1-9]").fullmatch
    if _share(read_phone, values) < 0.7 or _share(has_decimals, values) > 0.5:
        return False
    if "phone" in hints or _share(_PHONE_LAYOUT.fullmatch, values) >= 0.2:
        return True
    is_plain = re.compile(rf"{_NORTH_AMERICAN.pattern}|0[1-9][0-9]{{8,9}}").fullmatch
    return not hints & {"code", "number"} and _share(is_plain, values) >= 0.9


def _is_address(values: list[str], hints: set[str]) -> bool:
    def names_a_street(value: str) -> bool:
        words = words_of(value)
        is_street = any(word in _STREET_WORDS or _STREET_ENDING.search(word) for word in words)
        return is_street and len(words) <= 16 and max(map(len, words)) > 2

    def is_numbered(value: str) -> bool:
        return _has_digit(value) and re.search(r"[^\W\d]{3}", value) is not None

    streets, numbered = _share(names_a_street, values), _share(is_numbered, values)
    if "address" in hints:
        return streets >= 0.3 or numbered >= 0.5
    return streets >= (0.4 if numbered >= 0.5 else 0.7)


def _is_number(values: list[str], hints: set[str]) -> bool:
    """Whether the values are amounts, of which near ones are alike."""
    numbers = [value for value in values if parse_number(value) == parse_number(value)]
    if len(numbers) < _MOST * len(values) or _share(re.compile("0[0-9]").match, numbers) > 0.02:
        return False
    if hints & {"code", "number"}:
        return "code" not in hints
    if _share(_AMOUNT.fullmatch, numbers) >= _AMOUNTS:
        return True
    # Whole numbers are amounts only if they are rounded: codes end in any digit equally often.
    integers = {found[1] for found in map(_INTEGER.fullmatch, numbers) if found}
    return len(integers) >= 20 and _share(lambda n: n.endswith("00"), list(integers)) >= 0.2


def _is_code(values: list[str], hints: set[str]) -> bool:
    def is_code(value: str) -> bool:
        long_words = re.findall(r"(?<![^\W_])[^\W\d_]{5,}(?![^\W_])", value)
        return _has_digit(value) and len(value) <= 40 and len(value.split()) <= 4 and not long_words

    return _share(is_code, values) >= (0.5 if "code" in hints else _MOST)


def _is_name(values: list[str], hints: set[str]) -> bool:
    """Without a hint, names are known by their many distinct, short values of letters alone."""
    lengths = sorted(len(value.split()) for value in values)
    usual, longest = lengths[len(lengths) // 2], lengths[len(lengths) * 19 // 20]
    if _share(_has_digit, values) > 0.1 or usual > 4 or longest > 7 or "text" in hints:
        return False
    if _share(_WEB_ADDRESS.search, values) > 0.5:
        return False
    if "name" in hints:
        return True
    is_varied = len(set(values)) >= max(20, 0.15 * len(values))
    articles = _share(re.compile(r"\b(?:the|of|in|for|to|on|with|my|you)\b").search, values)
    return is_varied and longest <= 4 and articles < 0.03


#: The first test that passes gives the type.
_TESTS: dict[str, Callable[[list[str], set[str]], bool]] = {
    "location": _is_location,
    "list": _is_list,
    "email": _is_email,
    "date": _is_date,
    "phone": _is_phone,
    "address": _is_address,
    "number": _is_number,
    "code": _is_code,
    "name": _is_name,
}
