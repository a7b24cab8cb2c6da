import math

import numpy as np
import pytest

from support.typed import compare, tokenised
from terids.core.attribute import Attribute
from terids.core.attribute_types import LEVELS
from terids.similarity.idf import count_idf, weigh
from terids.similarity.levels import rarity

NICKNAMES = [["william", "bill", "will"], ["albert", "al"], ["alfred", "al", "fred"]]
EXAMPLES = {
    "text": [
        ("North Ryde", "northryde", "equal"),
        ("Tarbeck", "Tarbekc", "typo"),
        ("v 1.5", "v 15", "typo"),
        ("cat", "cut", None),
        ("a long title that has one typo in it", "a long title that has one typo in ti", None),
    ],
    "name": [
        ("Una O'Dwyre", "UNA ODWYRE", "equal"),
        ("Una O Dwyre", "Una O’Dwyre", "equal"),
        ("K.L.M.X. Freight", "KLMX Freight", "equal"),
        ("Venn, Orla", "Orla Venn", "reordered"),
        ("Venn Bill", "William Venn", "nickname"),
        ("Al", "Alfred", "nickname"),
        ("Albert", "Alfred", None),
        ("John", "Jhon", "typo"),
        ("Venn Orla", "Olra Venn", "typo"),
        ("Orla Venn", "Orl aVenm", "typos"),
        ("W. Venn", "William Venn", "initials"),
        ("W", "William", "initials"),
        ("J. John", "John James", "initials"),
        ("Orla Venn", "Orla May Venn", "partial"),
        ("Chris", "Christopher", "partial"),
        ("W", "William Venn", None),
        ("Olra Vemn", "Orla Venn", "typos"),
        ("Katherine", "Catharine", "typos"),
        ("Greta Venn", "William Venn", None),
        ("Tim", "Tom", None),
    ],
    "date": [
        ("2023-12-31", "31 Dec 2023", "equal"),
        ("1650-03-04", "1650-04-03", "swapped"),
        ("1957-31-12", "1957-12-31", "swapped"),
        ("2023-12-31", "2024-01-03", "near"),
        ("2023-12-31", "2024-01-04", None),
        ("19571340", "19571240", "typo"),
        ("1957-08-10", "1597-08-10", "typo"),
        ("1957", "1957-08-10", "partial"),
        ("Aug 1957", "1957-08-10", "partial"),
        ("1957-01-01", "1957-08-20", "partial"),
        ("20/08/27", "1927-08-20", "partial"),
        ("1957-08-10", "1958-08-20", "typos"),
        ("1957", "1958", None),
        ("spring", "Spring", "equal"),
        ("1951-12-31", "2023-12-31", None),
    ],
    "phone": [
        ("+44 20 7946 0958", "(020) 7946-0958", "equal"),
        ("0044 (0)20 7946 0958", "+442079460958", "equal"),
        ("1-201-555-0123 x12", "201.555.0123", "equal"),
        ("+39 06 1234 5678", "06 1234 5678", "equal"),
        ("011 44 20 7946 0958", "020 7946 0958", "equal"),
        ("(011) 91234-5678", "+55 11 91234-5678", "equal"),
        ("555-0123", "201-555-0123", "partial"),
        ("+33 1 23 45 67 89", "+32 1 23 45 67 89", "partial"),
        ("2015550123", "2015505123", "typo"),
        ("2015550123", "2015559999", None),
    ],
    "email": [
        ("Orla <Orla+shop@Example.org>", "mailto:orla@example.org", "equal"),
        ("o.venn@googlemail.com", "ovenn@gmail.com", "equal"),
        ("orla@example.org", "orla@exampleorg", "typo"),
        ("orla@example.org", "orlaexample.org", "typo"),
        ("orla@example.org", "orla@other.net", "same_user"),
        ("orla@example.org", "piet@example.org", None),
    ],
    "code": [
        ("SW1A 1AA", "sw1a-1aa", "equal"),
        ("02134", "2134.0", "equal"),
        ("5304218", "5340218", "typo"),
        ("5084", "5804", "typo"),
        ("90210-1234", "90210", "partial"),
        ("5304218", "5314219", "typos"),
        ("12", "13", None),
    ],
    "address": [
        ("Flat 3, 12 Kiln Street", "12 Kiln St., Apt #3", "equal"),
        ("3/12 N Kiln Rd", "Unit 3, 12 North Kiln Road", "equal"),
        ("Hauptstraße 12 a", "Haupt Str. 12a", "equal"),
        ("12 Kiln St", "12 Kiln Setreet", "typo"),
        ("12 Kiln St", "Flat 3, 12 Kiln St", "partial"),
        ("12 Kiln St", "12 Kiln St, Tarbeck TB1 2AB", "partial"),
        ("Flat 3, 12 Kiln Street", "Flat 12, 3 Kiln Street", "other_number"),
        ("12 Kiln Street", "13 Kiln Street", "other_number"),
        ("12 Kiln Road", "12 Osmere Lane", None),
    ],
    "number": [("$1,200", "1200.0", "equal"), ("1200", "1201", None)],
    "location": [
        ("52.5, -1.25", "52°30'N 1°15'W", "equal"),
        ("10, 180", "10, -180", "equal"),
        ("0.0001, 179.9999", "-0.0001, -179.9999", "close"),
        ("89.997, 0", "89.997, 180", "near"),
        ("52.5, 13.4", "52.51, 13.4", None),
    ],
    "list": [
        ('["Sci-Fi", "Mecha"]', "mecha | sci fi", "equal"),
        ("['a@x.org', 'b@x.org']", "B@x.org", "partial"),
        ("Venn, O.; Hask, P.", "Hask, P.; Dorvo, G.", "overlap"),
        ("a@x.org", "b@x.org", None),
        ("C++, Go", "C#, Rust", None),
    ],
}


@pytest.mark.parametrize(
    ("type_", "a", "b", "level"), [(t, *e) for t, examples in EXAMPLES.items() for e in examples]
)
def test_level(type_, a, b, level):
    synonyms = NICKNAMES if type_ == "name" else ()
    assert compare(a, b, type=type_, synonyms=synonyms)[0] == level


def test_every_level_has_an_example():
    shown = {type_: {e[2] for e in examples} - {None} for type_, examples in EXAMPLES.items()}
    assert shown == {type_: set(levels) for type_, levels in LEVELS.items()}


@pytest.mark.parametrize(
    ("settings", "a", "b", "agrees"),
    [
        ({}, "b a", "A, B", True),
        ({}, "a b", "a", False),
        ({"tokens": "3-grams"}, "ab cd", "abcd", True),
        ({"tolerance": 5}, "2", "2.0", True),
        ({"tolerance": 5}, "2", "3", False),
        ({"type": "list"}, "a;b", "b;c", True),
        ({"type": "list"}, "a b", "b c", False),
        ({"type": "phone"}, "+12015550123", "2015550123", True),
        ({"type": "phone"}, "+33123456789", "+32123456789", False),
        ({"type": "date"}, "03/04/1990", "1990-04-03", True),
        ({"type": "date"}, "03/04/1990", "1990-03-04", True),
        ({"type": "date"}, "03/04/1990", "04/03/1990", False),
        ({"type": "date"}, "1990-04-03", "1990-03-04", False),
        ({"type": "code"}, "5304218", "5304219", False),
    ],
)
def test_agree(settings, a, b, agrees):
    assert compare(a, b, **settings)[1] == agrees


def test_rarity_is_that_of_the_whole_value():
    cells = tokenised(["ann lee"] * 7 + ["ann kim"] * 7 + ["lee kim"], type="name")
    assert rarity(cells.values, 14) == 0
    weights = count_idf(cells, [Attribute("a", type="name")])["a"]
    values = weigh(cells.values, cells.starts, {0: weights}, 1)
    expected = [math.log2(16 / 8), math.log2(16 / 2)]
    assert np.allclose([rarity(values, 0), rarity(values, 14)], expected, atol=0.05)
