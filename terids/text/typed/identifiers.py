"""Codes, phone numbers and e-mail addresses."""

import re

from terids.text.folding import ascii_digits, words_of
from terids.text.typed.form import Form, trigrams
from terids.text.typed.vocabulary import Vocabulary

_PHONE = re.compile(
    r"""[a-z.:\s]*(?P<number>[(\[]?\+?[0-9\s()\[\]./‐‑–—−-]+)
    (?:[,;]?\s*(?:x|ext[a-z]*|\#)[.:=\s]*[0-9]{1,6})?[a-z()\s]*""",
    re.VERBOSE,
)
_NORTH_AMERICAN = re.compile(r"1[2-9][0-9]{9}")
_EMAIL = re.compile(r"([^\s@<>,;:\"()\[\]]+)\s?@\s?([^\s@<>,;:\"'()\[\]]+)")
_GMAIL = ("gmail.com", "googlemail.com")


def code_form(text: str, vocabulary: Vocabulary) -> Form | None:
    """Only letters and digits count. A spreadsheet drops leading zeros, so they do not."""
    code = ascii_digits("".join(vocabulary.words(text)))
    if code.isdigit():
        code = code.lstrip("0") or "0"
    if not code:
        return None
    terms = _ends(code, 3) + _ends(code, 5)
    if len(code) <= 6:
        terms += _ends(code, 2)
    if len(code) == 4:  # a swap of the middle two changes both ends
        terms.append("".join(sorted(code)))
    return Form(code, terms, code)


def read_phone(text: str) -> tuple[int, str] | None:
    """The country code (0 if there is none) and the national number, without its trunk prefix.

    >>> [read_phone(text) for text in ("+44 (0)20 7946 0958", "020-7946 0958 ext. 2")]
    [(44, '2079460958'), (0, '2079460958')]
    """
    if len(text) > 100 or not (found := _PHONE.fullmatch(ascii_digits(text))):
        return None
    country, digits = 0, re.sub(r"[^0-9]", "", found["number"])
    if not 7 <= len(digits) <= 17:
        return None
    has_plus = "+" in found["number"]
    if has_plus or (digits.startswith(("00", "011")) and len(digits) > 11):
        international = digits.removeprefix("011").lstrip("0")
        country, digits = _split_country(international, has_plus) or (0, digits)
    if _NORTH_AMERICAN.fullmatch(digits):
        digits = digits[1:]
    return country, digits.lstrip("0") or digits


def phone_form(text: str, vocabulary: Vocabulary) -> Form | None:
    if not (phone := read_phone(text)):
        return code_form(text, vocabulary)
    country, digits = phone
    terms = [f"{digits[:5]}<", f">{digits[-4:]}", f">{digits[-7:]}"]
    return Form(digits, terms + _ends(digits, 3) if len(digits) <= 9 else terms, digits, country)


def email_form(text: str, vocabulary: Vocabulary) -> Form | None:
    """The address without a ``+tag``. A text without an ``@`` is a user without a domain."""
    if not words_of(text):
        return None
    if len(text) > 320 or not (found := _EMAIL.search(text)):
        user = "".join(text.split())
        return Form(user, [f"{user}@", *trigrams(user)], user, len(user))
    user, domain = found[1].strip("'"), found[2].rstrip(".")
    user = user.partition("+")[0] or user
    if domain in _GMAIL:
        user, domain = user.replace(".", ""), _GMAIL[0]
    address = f"{user}@{domain}"
    return Form(address, [f"{user}@", f"@{domain}", *trigrams(user)], address, len(user))


def _ends(code: str, length: int) -> list[str]:
    """A prefix and a suffix. One typo leaves one of them whole, if a character lies between."""
    return [f"{code[:length]}<", f">{code[-length:]}"] if len(code) >= length else []


def _split_country(digits: str, is_certain: bool) -> tuple[int, str] | None:
    """Without a +, the length must fit the country, since 011 is also an area code."""
    import phonenumbers

    try:
        number = phonenumbers.parse(f"+{digits}")
    except phonenumbers.NumberParseException:
        return None
    fit = phonenumbers.is_possible_number_with_reason(number)
    if not is_certain and fit != phonenumbers.ValidationResult.IS_POSSIBLE:
        return None
    return number.country_code or 0, str(number.national_number)
