"""Seeded random cases with typed attributes, whose values are often at some level of agreement."""

import json
import random
from dataclasses import replace

from support.cases import MISSING, Case, with_model
from support.oracle_types import MONTHS, STREETS

LEVELS = {
    "text": "typo",
    "name": "reordered nickname typo initials partial typos",
    "date": "swapped near typo partial typos",
    "phone": "partial typo",
    "email": "typo same_user",
    "code": "typo partial typos",
    "address": "typo partial other_number",
    "location": "close near",
    "list": "partial overlap",
}
NICKNAMES = [["William", "Bill"], ["Albert", "Al"], ["Alfred", "Al"], ["Alan", "Al", "Søren"]]
NAMES = ["William", "Bill", "Albert", "Al", "Alfred", "Søren", "Soren", "Orla", "O'Dwyre", "Venn"]
WORDS = ["Kiln", "Osmere", "Tarbeck", "Łódź", "Lodz", "and", "Ltd", "Limited", "New York", "NY"]
VOCABULARY = {"stop_words": ["AND", "new"], "synonyms": [["limited", "ltd"], ["ny", "New York"]]}


def mistyped(rng, text, alphabet="aeilnr", edits=("add", "drop", "change", "swap")):
    """The text with up to two typos, and mostly none."""
    for _ in range(rng.choice([0, 0, 0, 1, 1, 2]) if len(text) > 2 else 0):
        at, letter = rng.randrange(len(text) - 1), rng.choice(alphabet)
        one, two = text[at : at + 2]
        pair = {"add": one + letter + two, "drop": two, "change": one + letter, "swap": two + one}
        text = text[:at] + pair[rng.choice(edits)] + text[at + 2 :]
    return text


def random_text(type_, thing, rng):
    """A spelling, perhaps a wrong one, of the value that the seed ``thing`` stands for."""
    true, choice = random.Random(f"{type_}{thing}"), rng.choice
    match type_:
        case "name":
            words = [
                choice([w, w, w, w, choice(NAMES), w[0], w[:3]]) for w in true.sample(NAMES, 3)
            ]
            words = words[: choice([1, 2, 2, 2, 3])]
            if rng.random() < 0.4:
                words = [choice(true.choice(NICKNAMES)), "Venn"]
            words = words[:: choice([1, -1])]
            return choice([" ", ", "]).join(mistyped(rng, word) for word in words)
        case "date":
            year, month, day = (
                true.choice([1650, 1957, 2028]),
                true.randint(1, 4),
                true.randint(1, 15),
            )
            month, day = choice([*[(month, day)] * 3, (day, month), (month, day + 3), (1, 1)])
            packed = mistyped(rng, f"{year}{month:02}{day:02}", "1235", ("change", "swap"))
            spellings = [f"{packed[:4]}-{packed[4:6]}-{packed[6:]}"] * 3 + [f"{year}", f"{year}-04"]
            if month <= 12:
                spellings += [f"{day} {MONTHS[month - 1]} {year}", f"{day:02}/{month:02}/{year}"]
            return choice([*spellings, f"{year}{month:02}{day:02}"])
        case "phone":
            digits = mistyped(rng, "".join(true.choices("23456789", k=9)), "234")
            return choice([f"0{digits}", f"+33 {digits}", f"+32 {digits}", f"({digits[-7:]})"])
        case "email":
            user = mistyped(rng, true.choice(["orla", "venn", "pietdorvo"])) + choice(
                ["", "", "+x"]
            )
            return f"{user}@{choice(['mail', 'Mail', 'mall', 'post'])}.example"
        case "code":
            code = mistyped(rng, "".join(true.choices("0123AB", k=true.randint(3, 9))), "12A")
            return choice([code, code.lower(), f"{code[:2]}-{code[2:]}", f"{code}77"])
        case "address":
            flat, house = choice([3, 3, 12]), choice([12, 12, 3])
            street = mistyped(rng, true.choice(WORDS[:3]))
            street += f" {choice(true.choice(list(STREETS.items())))}{choice(['', '', ' Kilnby'])}"
            flats = [f"Flat {flat}, {house} {street}", f"{house} {street}, flat {flat}"]
            return choice([*flats, f"{house} {street}", street])
        case "location":
            north, east = true.choice([(52.5, 13.4), (0, 179.97), (-89.9, 0)])
            spread = choice([0, 0, 0.0005, 0.005, 0.02])
            return ", ".join(f"{x + rng.uniform(-spread, spread):.5f}" for x in (north, east))
        case "list":
            elements = rng.sample(true.sample(WORDS, 4), rng.randint(1, 3))
            return choice([json.dumps, str, "; ".join, "|".join])(elements)
    return " ".join(mistyped(rng, word) for word in true.sample(WORDS, true.randint(1, 3)))


def random_attribute(type_, rng):
    attribute = {"name": str(type_)} | ({"type": type_} if type_ else {})
    if type_ in (None, "text") and rng.random() < 0.5:
        attribute["tokens"] = "3-grams"
    if type_ is None or (type_ in ("text", "list") and rng.random() < 0.6):
        attribute |= VOCABULARY
    if type_ == "name":
        attribute |= {"synonyms": NICKNAMES, "stop_words": ["ven"]}
    if type_ in ("date", "location") and rng.random() < 0.5:
        attribute["tolerance"] = {"date": "10d", "location": "2km"}[type_]
    return attribute


def typed_case(seed):
    """Three attributes, which go through all types as the seed rises. Odd seeds have a model.

    From seed 20, there are entities, and one attribute must agree.
    """
    rng, types = random.Random(seed), [None, *LEVELS]
    attributes = [random_attribute(types[(seed // 2 * 3 + k) % 10], rng) for k in range(3)]
    attributes[0]["nulls"] = [random_text(attributes[0].get("type"), 0, rng)]
    attributes[1]["must_agree"] = seed >= 20

    def rows(count, missing_rate):
        return [
            {"id": str(n)}
            | {
                a["name"]: rng.choice(MISSING)
                if rng.random() < missing_rate
                else random_text(a.get("type"), thing, rng)
                for a in attributes
            }
            for n, thing in enumerate(rng.choices(range(4), k=count))
        ]

    case = Case(
        {"a": rows(14, 0.15), "b": rows(14, 0.15)},
        attributes,
        rows(40, 0.05),
        threshold=0.15,
        min_probability=0.1,
        topics=rng.choice([(), (), ("søren", "kiln", "and", "1957", "post")]),
        max_candidates=2,
        entities=seed >= 20,
    )
    if seed % 2 == 0:
        return case
    case = with_model(case, seed)
    for attribute in case.attributes:
        levels = LEVELS.get(attribute.get("type"), "").split()
        attribute["evidence"] |= {level: rng.choice([1, 2.5, 4, 6]) for level in levels}
    return replace(case, min_similarity=0)
