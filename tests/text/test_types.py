import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import terids
from support.typed import compare, tokenised
from terids import Attribute, InputError, InputWarning, Settings
from terids.core.attribute_types import TYPES
from terids.core.ragged import Texts
from terids.text.tokens import Tokeniser
from terids.text.typed.dates import read_date
from terids.text.typed.identifiers import read_phone
from terids.text.typed.locations import read_location


def similarities(text, others, **attribute):
    return [compare(text, other, **attribute)[2] for other in others]


def missing(texts, **attribute):
    return tokenised(texts, **attribute).missing()[:, 0].tolist()


@pytest.mark.parametrize(
    "text",
    [
        *("20231231", "20231231.0", "31122023", "12312023", "20231231T101500Z", "2023/12/31"),
        *("31.12.2023", "12/31/2023", "31-12-23", "2023年12月31日", "٢٠٢٣-١٢-٣١", "31DEC2023"),
        *("December 31st, 2023", "Sunday, 31 Dec 2023 10:15 PM", "31. Dezember 2023", "31-Dec-23"),
        *("31 de diciembre de 2023", "31 déc. 2023", "2023-12-31T23:30:00.5-05:00", "2023 Dec 31"),
        *("Sun Dec 31 10:15:00 CET 2023", "31/12/2023 10h15", "2023-12-31 10:15:00 +0100"),
        *("45291", "45291.0", "45291.4375"),
    ],
)
def test_spellings_of_a_date(text):
    assert compare(text, "2023-12-31", type="date") == ("equal", True, 1)


@pytest.mark.parametrize(
    ("text", "date"),
    [
        ("03/04/1990", (1990, 4, 3)),
        ("03/04/1990 10h15", (1990, 4, 3)),
        ("1 avr. 1650", (1650, 4, 1)),
        ("5 may 39", (2039, 5, 5)),
        ("5 may 40", (1940, 5, 5)),
        ("19571340", (1957, 13, 40)),
        ("08/1957", (1957, 8, 0)),
        *((text, None) for text in ("5 may", "10:15", "5304218", "sunday", "c. 1957", "1-2-3")),
    ],
)
def test_no_part_of_a_date_comes_from_the_clock(text, date):
    found = read_date(text)
    assert (found and found[:3]) == date


@pytest.mark.parametrize("attribute", [{"tolerance": "3d"}, {"type": "date"}])
def test_dates_rank_by_nearness(attribute):
    others = "2024-01-01", "2024-01-03", "2024-01-04", "1951-12-31"
    next_day, third_day, *far = similarities("2023-12-31", others, **attribute)
    assert next_day > third_day > max(far) == 0


@pytest.mark.parametrize(
    "text",
    [
        "-33.9,18.5",
        "(-33.9; 18.5)",
        "-33,9 18,5",
        "33.9S 18.5E",
        "E18.5 S33.9",
        "Point, 18.5, -33.9",
        '{"lng": 18.5, "lat": -33.9}',
        "33°54′00″S, 18°30′00″E",
        ("-33.9", "18.5"),
    ],
)
def test_spellings_of_a_location(text):
    same = ("-33.90", "18.50") if isinstance(text, tuple) else "-33.90 18.50"
    assert compare(text, same, type="location") == ("equal", True, 1)


@pytest.mark.parametrize("text", ["120.5, 33.1", "52.5", "33n 18s", "berlin"])
def test_a_text_that_is_no_location_is_missing_with_a_warning(text):
    assert read_location(text) is None
    with pytest.warns(InputWarning, match="not a latitude and a longitude"):
        assert missing([text], type="location") == [True]


def test_an_address_is_nearer_to_its_own_spelling_than_to_its_neighbours():
    others = "Flat 3, 12 Kiln St", "Flat 12, 3 Kiln Street", "Flat 4, 12 Kiln Street"
    same, *neighbours = similarities("Flat 3, 12 Kiln Street", others, type="address")
    assert same == 1
    assert max(neighbours) < 0.5


def test_nicknames_and_initials_rank_above_a_relative():
    others = "Bill Venn", "W. Venn", "Greta Venn"
    *same, sister = similarities(
        "William Venn", others, type="name", synonyms=[["william", "bill"]]
    )
    assert min(same) > sister


def test_pooled_columns():
    assert compare(("Orla", "Venn"), ("Venn", "Orla"), type="name")[0] == "reordered"
    assert compare(("Orla", "n/a"), ("", "Orla"), type="name")[0] == "equal"
    assert compare(("1957", "8", "10"), ("1957-08-10", "", ""), type="date")[0] == "equal"
    assert compare(("a;b", "c"), ("c;a", "b"), type="list")[0] == "equal"
    assert compare(("2015550123", "3125550199"), ("3125550199", ""), type="phone")[2] >= 0.5


@pytest.mark.parametrize("tokens", ["words", "3-grams"])
def test_stop_words_and_synonyms(tokens):
    words = {"stop_words": ["Ltd", "S.A."], "synonyms": [["and", "&"], ["ltd", "limited"]]}
    others = "Dorvo & Sons Limited", "DORVO AND SONS S.A.", "Dorvo Sons"
    *same, other = similarities("Dorvo and Sons Ltd", others, tokens=tokens, **words)
    assert same == [1, 1]
    assert other < 1
    assert missing(["Ltd.", "null ltd"], tokens=tokens, **words) == [True, False]


@pytest.mark.parametrize(
    ("attribute", "null", "spelling", "other"),
    [
        ({"type": "date"}, "1900-01-01", "1 Jan 1900", "1900-01-02"),
        ({"type": "phone"}, "000-000-0000", "(000) 0000000", "201-555-0123"),
        ({"type": "location"}, "0,0", "0.000, -0.0", "0, 1"),
        ({"type": "list"}, "none", "['None']", "none;a"),
        ({"tolerance": 1}, "0", "$0.00", "0.5"),
        ({"tolerance": 1}, "ask", "ASK", "0"),
        ({}, "no address", "No-Address.", "no"),
    ],
)
def test_an_attributes_nulls_cover_their_other_spellings(attribute, null, spelling, other):
    texts = [null, spelling, other]
    assert missing(texts, nulls=[null], **attribute) == [True, True, False]
    tokeniser = Tokeniser([Attribute("a", nulls=[null], **attribute), Attribute("b")])
    spelled = tokeniser.spellings([[Texts.of([spelling])]] * 2)
    assert spelled.to_list() == ["", spelling]


def test_nulls_apply_to_each_pooled_column_and_to_all_together():
    rows = [("John", "Doe"), ("John", "Venn"), ("Test", "Test"), ("Test", "Venn")]
    assert missing(rows, type="name", nulls=["john doe", "test"]) == [True, False, True, False]


@pytest.mark.parametrize("type_", [t for t in TYPES if t not in ("number", "location")])
def test_keywords_match_the_words_as_written(type_):
    tables = {name: [{"id": 1, "a": "Kiln St"}, {"id": 2, "a": "Kilns"}] for name in "xy"}
    settings = Settings(attributes=[Attribute("a", type=type_)], topics=["st kiln"], threshold=0.9)
    assert terids.resolve(tables, settings)["left_id"].to_pylist() == ["1"]


@pytest.mark.filterwarnings("ignore::terids.InputWarning")
@pytest.mark.parametrize("type_", TYPES)
@settings(max_examples=40, derandomize=True)
@given(
    st.lists(st.text("019 aenstø@+.,:;-/[]'°²\0東\u0301😀𐐀", max_size=14), min_size=1, max_size=6)
)
def test_any_text_is_read_and_does_not_depend_on_its_neighbours(type_, texts):
    alone = [tokenised([text], type=type_).values.tokens.tolist() for text in texts]
    assert tokenised(texts, type=type_).values.tokens.tolist() == [t for v in alone for t in v]


@pytest.mark.parametrize("type_", [t for t in TYPES if t not in ("number", "location")])
def test_a_long_value_is_still_compared(type_):
    text = "12 ab " * 2000
    assert compare(text, text, type=type_)[0] == "equal"
    assert compare(text, f"{text}c", type=type_)[0] is None


@pytest.mark.parametrize(
    ("attribute", "message"),
    [
        ({"type": "name", "tolerance": 2}, "Drop the tolerance or the type"),
        ({"type": "date", "tolerance": "10%"}, "a number of days such as '3d'"),
        ({"type": "location", "tolerance": "0km"}, "a distance such as"),
        ({"tolerance": "5m"}, "a number above 0 or a share"),
        ({"type": "number", "idf": True}, "is a number: drop idf"),
        ({"type": "code", "tokens": "3-grams"}, "has its own tokens"),
        ({"type": "date", "stop_words": ["circa"]}, "has no words"),
        ({"synonyms": ["william", "bill"]}, "groups of two or more"),
        ({"evidence": {"imputed": 2}}, "a share from 0 to 1"),
    ],
)
def test_a_setting_that_does_not_suit_the_type_is_refused(attribute, message):
    with pytest.raises(InputError, match=f"attribute 'a'.*{message}"):
        Attribute("a", **attribute)


@pytest.mark.parametrize(
    "spellings",
    [
        ("+49 151 23456789", "0151 23456789", "0049 (0)151 23456789"),
        ("+86 138 0013 8000", "13800138000"),
        ("+1 201 555 0123", "1-201-555-0123", "(201) 555-0123"),
    ],
)
def test_a_phone_that_begins_with_1_has_one_national_number(spellings):
    assert len({read_phone(text)[1] for text in spellings}) == 1
