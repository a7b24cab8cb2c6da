"""The oracle's typed values and their levels, as docs/types.md defines them.

It reads only the spellings that `typed_cases` writes. Texts come folded, and edits are counted by
RapidFuzz.
"""

import datetime
import itertools
import math
import re
from typing import NamedTuple

from rapidfuzz.distance import OSA

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
STREETS = {"st": "street", "rd": "road", "ln": "lane"}


class Typed(NamedTuple):
    key: object
    tokens: set
    text: str = ""  # in which typos are counted
    detail: object = None


def grams(word):
    return {f" {word} "[at : at + 3] for at in range(len(word))}


def ends(text, *lengths):
    kept = [n for n in lengths if len(text) >= n]
    return {("first", text[:n]) for n in kept} | {("last", text[-n:]) for n in kept}


def compact(words):
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(words))


def read_text(words):
    text = " ".join(words)
    return Typed(compact(words), set(), text if len(text) <= 32 else "")


def read_name(words, groups):
    nicknames = [{n for n, group in enumerate(groups) if word in group} for word in words]
    runs = re.findall(r"\b\w(?: \w\b)+", " ".join(words))
    spelled = [word for word in words if len(word) > 1] + [run.replace(" ", "") for run in runs]
    tokens = {word[0] for word in words}.union(*map(grams, spelled))
    for held in nicknames:
        tokens |= set(itertools.product(held, range(3 if len(held) <= 2 else 1)))
    return Typed(compact(words), tokens, " ".join(words), nicknames)


def read_code(words):
    code = "".join(words)
    code = str(int(code)) if code.isdigit() else code
    tokens = ends(code, 3, 5, *[2] * (len(code) <= 6))
    return Typed(code, tokens | ({"".join(sorted(code))} if len(code) == 4 else set()), code)


def read_date(text, days):
    is_ambiguous = False
    if found := re.fullmatch(r"(\d\d)/(\d\d)/(\d{4})", text):
        day, month = sorted(found.groups()[:2], key=lambda part: int(part) <= 12)
        digits, is_ambiguous = found[3] + month + day, int(day) <= 12
    elif found := re.fullmatch(r"(\d+) ([a-z]{3}) (\d{4})", text):
        digits = f"{found[3]}{MONTHS.index(found[2]) + 1:02}{int(found[1]):02}"
    else:
        digits = text.replace("-", "")
    digits = re.sub(r"(?<=^\d{4})0000$|(?<=^\d{6})00$", "", digits)
    tokens = {("year", digits[:4])} | ({("month", digits[:6])} if digits[4:] else set())
    number = None
    if len(digits) == 8:
        for d in [digits, swapped(digits)] if int(digits[6:]) <= 12 else [digits]:
            tokens |= {("month", d[:6]), ("end", d[3:]), ("ends", d[:2], d[5:])}
        try:
            number = datetime.date.fromisoformat(digits).toordinal()
            tokens |= {("near", number * 3 // days + k) for k in range(4)}
        except ValueError:
            pass
    return Typed(digits, tokens, digits, (number, is_ambiguous))


def swapped(digits):
    return digits[:4] + digits[6:] + digits[4:6]


def read_phone(text):
    country, digits = re.fullmatch(r"(?:\+(\d+) )?(.*)", text).groups()
    digits = re.sub(r"\D", "", digits).lstrip("0")
    tokens = {("first", digits[:5]), ("last", digits[-4:]), ("last", digits[-7:])}
    return Typed(digits, tokens | (ends(digits, 3) if len(digits) <= 9 else set()), digits, country)


def read_email(text):
    address = re.sub(r"\+\w*", "", text)
    user, domain = address.split("@")
    return Typed(address, {("user", user), ("domain", domain)} | grams(user), address, user)


def read_address(words):
    text = re.sub(r"(.*) flat (\d+)", r"\2 \1", " ".join(words)).replace("flat ", "")
    numbers = tuple(word for word in text.split() if word.isdigit())
    street = [STREETS.get(word, word) for word in text.split() if not word.isdigit()]
    short = {full: abbreviation for abbreviation, full in STREETS.items()}
    letters = grams("".join(short.get(word, word) for word in street))
    tokens = letters | set(enumerate(reversed(numbers)))
    tokens |= {(numbers, gram) for gram in letters if numbers}
    return Typed((numbers, "".join(street)), tokens, " ".join(street), numbers)


def read_location(text, km):
    north, east = (math.radians(float(part)) for part in re.split(r"[, ]+", text))
    axes = math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)
    point = tuple(round(axis * 637_100_880) for axis in axes)
    tokens = {
        (share, shift, *((c // (km * share * 1e5) + shift) // 4 for c in point))
        for share in (1, 0.3, 0.1)
        for shift in range(4)
    }
    return Typed(point, tokens, detail=(north, east))


def typos(a, b):
    """The edits between two texts, or 9 if they are too short to have that many typos."""
    count, longer = OSA.distance(a, b), max(len(a), len(b))
    return count if a and b and longer >= {0: 0, 1: 4, 2: 6}.get(count, math.inf) else 9


def first_of(**holds):
    return next((level for level, is_true in holds.items() if is_true), None)


def typed_level(type_, x, y, tolerance):
    """The first level that holds."""
    countries = {x.detail, y.detail} - {None} if type_ == "phone" else ()
    if x.key == y.key and len(countries) < 2:
        return "equal"
    count = typos(x.text, y.text)
    short, long = sorted([x.text, y.text], key=len)
    match type_:
        case "text":
            return first_of(typo=count == 1)
        case "name":
            return name_level(x, y, count)
        case "date":
            return date_level(x, y, count, tolerance)
        case "phone":
            return first_of(partial=len(short) >= 7 and long.endswith(short), typo=count == 1)
        case "email":
            return first_of(typo=count == 1, same_user=x.detail == y.detail)
        case "code":
            is_part = len(short) >= 3 and (long.startswith(short) or long.endswith(short))
            return first_of(typo=count == 1, partial=is_part, typos=count == 2)
        case "address":
            is_same = count <= (2 if len(long) >= 12 else 1)
            is_like = is_same or is_within(short.split(), long.split())
            return first_of(
                typo=is_same and x.detail == y.detail,
                partial=is_like and is_within(*sorted([x.detail, y.detail], key=len)),
                other_number=is_like,
            )
        case "location":
            (n, e), (m, f) = x.detail, y.detail
            h = math.sin((n - m) / 2) ** 2 + math.cos(n) * math.cos(m) * math.sin((e - f) / 2) ** 2
            km = 2 * 6371.0088 * math.asin(math.sqrt(h))
            return first_of(close=km <= tolerance / 10, near=km <= tolerance)
    return first_of(partial=x.key <= y.key or y.key <= x.key, overlap=x.key & y.key)


def is_within(short, long):
    return tuple(short) in itertools.combinations(long, len(short))


def date_level(x, y, count, days):
    short, long = sorted([x.text, y.text], key=len)
    if len(short) < 8:
        return first_of(partial=long.startswith(short))
    numbers = x.detail[0], y.detail[0]
    return first_of(
        swapped=swapped(short) == long,
        near=all(numbers) and abs(numbers[0] - numbers[1]) <= days,
        typo=count == 1,
        partial=short[:4] == long[:4] and "0101" in (short[4:], long[4:]),
        typos=count == 2,
    )


def name_level(x, y, count):
    ours, theirs = x.text.split(), y.text.split()

    def relation(i, k):
        short, long = sorted([ours[i], theirs[k]], key=len)
        return first_of(
            reordered=short == long,
            nickname=x.detail[i] & y.detail[k],
            typo=typos(short, long) == 1,
            initials=len(short) == 1 and long.startswith(short),
            partial=len(short) >= 3 and long.startswith(short),
        )

    pairs = {}
    for wanted in ("reordered", "nickname", "typo", "initials", "partial"):
        for i, k in itertools.product(range(len(ours)), range(len(theirs))):
            if relation(i, k) == wanted and all(i != p and k != q for p, q in pairs):
                pairs[i, k] = wanted
    found, level = list(pairs.values()), None
    is_part = len(ours) != len(theirs)
    only_initials = all(min(len(ours[i]), len(theirs[k])) == 1 for i, k in pairs)
    if len(pairs) == min(len(ours), len(theirs)) and not (is_part and only_initials):
        level = {2: "typos", 3: None, 4: None}.get(
            found.count("typo"), "partial" if is_part else found[-1]
        )
    if level in ("reordered", "nickname"):
        return level
    return "typo" if count == 1 else level or first_of(typos=count == 2)
