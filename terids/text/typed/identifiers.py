"""Codes, phone numbers and e-mail addresses."""

import functools
import re

from terids.text.folding import ascii_digits, words_of
from terids.text.typed.form import (
    CODE_FORM,
    EMAIL_FORM,
    MISSING_FORM,
    PHONE_FORM,
    TERM_SEPARATOR,
    Form,
)
from terids.text.typed.vocabulary import Vocabulary

_PHONE = re.compile(
    r"""[a-z.:\s]*(?P<number>[(\[]?\+?[0-9\s()\[\]./‐‑–—−-]+)
    (?:[,;]?\s*(?:x|ext[a-z]*|\#)[.:=\s]*[0-9]{1,6})?[a-z()\s]*""",
    re.VERBOSE,
)
_NORTH_AMERICAN = re.compile(r"1[2-9][0-9]{9}")
_EMAIL = re.compile(r"([^\s@<>,;:\"()\[\]]+)\s?@\s?([^\s@<>,;:\"'()\[\]]+)")
_NO_DIGITS = bytes(sorted(set(range(256)) - set(b"0123456789")))
_GMAIL = ("gmail.com", "googlemail.com")


def code_form(text: str, vocabulary: Vocabulary) -> Form:
    return Form(" ".join(vocabulary.words(text)), CODE_FORM)


def read_phone(text: str) -> tuple[int, str] | None:
    """The country code (0 if there is none) and the national number, without its trunk prefix.

    >>> [read_phone(text) for text in ("+44 (0)20 7946 0958", "020-7946 0958 ext. 2")]
    [(44, '2079460958'), (0, '2079460958')]
    """
    if len(text) > 100 or not (found := _PHONE.fullmatch(ascii_digits(text))):
        return None
    country, digits = 0, found["number"].encode().translate(None, _NO_DIGITS).decode()
    if not 7 <= len(digits) <= 17:
        return None
    has_plus = "+" in found["number"]
    if has_plus or (digits.startswith(("00", "011")) and len(digits) > 11):
        international = digits.removeprefix("011").lstrip("0")
        country, digits = _split_country(international, has_plus) or (0, digits)
    # Numbers elsewhere can look North American too. They lose the 1 in every spelling alike.
    digits = digits.lstrip("0") or digits
    return country, digits[1:] if _NORTH_AMERICAN.fullmatch(digits) else digits


def phone_form(text: str, vocabulary: Vocabulary) -> Form:
    if not (phone := read_phone(text)):
        return code_form(text, vocabulary)
    return Form(phone[1], PHONE_FORM, phone[0])


def email_form(text: str, vocabulary: Vocabulary) -> Form:
    """The address without a ``+tag``. A text without an ``@`` is a user without a domain."""
    if not (text[:1].isalnum() or words_of(text)):
        return MISSING_FORM
    if len(text) > 320 or not (found := _EMAIL.search(text)):
        user = "".join(text.split())
        return Form(user, EMAIL_FORM, len(user), 0, f"{user}@")
    user, domain = found[1].strip("'"), found[2].rstrip(".")
    user = user.partition("+")[0] or user
    if domain in _GMAIL:
        user, domain = user.replace(".", ""), _GMAIL[0]
    return Form(f"{user}@{domain}", EMAIL_FORM, len(user), 0, f"{user}@{TERM_SEPARATOR}@{domain}")


def _split_country(digits: str, is_certain: bool) -> tuple[int, str] | None:
    """Without a +, the length must fit the country, since 011 is also an area code."""
    import phonenumbers

    if is_certain and len(digits) >= 7:  # parsing is slow, and only a trunk prefix needs it
        country, size, trunk_prefix = _country_of(digits[:3])
        if country and not trunk_prefix.match(digits, size):
            return country, digits[size:].lstrip("0") or "0"
    try:
        number = phonenumbers.parse(f"+{digits}")
    except phonenumbers.NumberParseException:
        return None
    fit = phonenumbers.is_possible_number_with_reason(number)
    if not is_certain and fit != phonenumbers.ValidationResult.IS_POSSIBLE:
        return None
    return number.country_code or 0, str(number.national_number)


@functools.cache
def _country_of(start: str) -> tuple[int, int, re.Pattern[str]]:
    """The country code that three digits start with or 0, its length, and its trunk prefixes."""
    from phonenumbers import PhoneMetadata, region_code_for_country_code

    for size in (1, 2, 3):
        region = region_code_for_country_code(country := int(start[:size]))
        if metadata := PhoneMetadata.metadata_for_region(region):
            return country, size, re.compile(metadata.national_prefix_for_parsing or "(?!)")
    return 0, 0, re.compile("")
