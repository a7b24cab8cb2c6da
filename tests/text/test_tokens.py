import math
import warnings

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.records import cells_of
from terids.core.attribute import Attribute
from terids.core.errors import InputWarning
from terids.core.ragged import Texts
from terids.text.numbers import parse_number
from terids.text.tokens import Tokeniser


def tokens(text, **settings):
    values = cells_of([(text,)], [Attribute("a", **settings)]).values
    return set(values.tokens[values.weights > 0].tolist())


def union(*words):
    assert all(len(tokens(word)) == 1 for word in words)
    return set().union(*map(tokens, words))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("The object-oriented, the_end", ["the", "object", "oriented", "end"]),
        ("Caf\u00e9 Cafe\u0301 CAF&Eacute; caf&#233; caf&#xE9;", ["cafe"]),
        ("AT&T &amp; R&D; &notit;", ["at", "t", "r", "d", "notit"]),
        ("Straße ﬁn Ｆｕｌｌ İzmir", ["strasse", "fin", "full", "izmir"]),
        ("Ἀθῆναι ΟΔΟΣ Ёлка", ["αθηναι", "οδοσ", "елка"]),
        ("Søren KJÆR Łucja Đorđe Işıl", ["soren", "kjaer", "lucja", "dorde", "isil"]),
        ("Þórður Œuvre Ħamrun Ǿ ǽ Ŧ Ɗan", ["thordur", "oeuvre", "hamrun", "o", "ae", "t", "dan"]),
        ("don´t ❤️", ["don", "t"]),
        ("東京都 mix東", ["東京", "京都", "mix", "東"]),
        ("ｶﾞｲﾄﾞ", ["ガイ", "イド"]),
        ("हिन्दी भाषा", ["हिन्दी", "भाषा"]),
        ("1997.0", ["1997"]),
        (" -12.00 ", ["12"]),
        ("v1997.0", ["v1997", "0"]),
        ("1997.05", ["1997", "05"]),
        ("null pointer", ["pointer", "null!"]),
    ],
)
def test_a_value_is_the_set_of_its_words(text, words):
    assert tokens(text) == union(*words)
    assert len(tokens(text)) == len(words)


@pytest.mark.parametrize(("a", "b"), [("007", "7"), ("कम", "काम"), ("か", "が"), ("ab", "ba")])
def test_different_words_differ(a, b):
    assert tokens(a).isdisjoint(tokens(b))


def test_the_order_of_marks_does_not_matter():
    assert tokens("\u0628\u064e\u0651") == tokens("\u0628\u0651\u064e")


@pytest.mark.parametrize(
    "text", ["", " ", "-", "?", "[]", "NULL", " NaN", "n/a", "N.A.", "#n/a", "\\N"]
)
def test_missing(text):
    assert cells_of([(text, "x")]).missing().tolist() == [[True, False]]


def test_more_nulls_apply_to_each_pooled_column():
    tokenise = Tokeniser([Attribute("a")], ["Unknown"])
    columns = [[Texts.of(["unknown", "UNKNOWN"]), Texts.of(["unknown soldier", "n/a"])]]
    assert tokenise(columns).values.sizes.tolist() == [2]
    assert tokenise.spellings(columns).to_list() == ["unknown soldier", ""]


def test_grams_ignore_separators():
    assert tokens("PS-LX 350", tokens="3-grams") == tokens("pslx350", tokens="3-grams")
    assert len(tokens("pslx350", tokens="3-grams")) == 5
    assert len(tokens("ab", tokens="3-grams")) == 1


def test_hashes_are_those_in_stored_snapshots():
    assert tokens("1997") == {5648841551574527462}


@given(st.lists(st.text(max_size=30), min_size=1, max_size=8))
def test_a_cell_does_not_depend_on_its_neighbours(texts):
    together = cells_of([(text,) for text in texts]).values.tokens.tolist()
    assert together == [token for text in texts for token in sorted(tokens(text))]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("-3.5", -3.5),
        ("$1,299.50", 1299.5),
        ("-$5", -5),
        ("12,5 kg", 12.5),
        ("1e3", 1000),
        (".5", 0.5),
        ("1 200", 1200),
        ("1\u202f200,5 €", 1200.5),
        ("CHF 1'200.50", 1200.5),
        ("1.200.000", 1_200_000),
        ("１２．５", 12.5),
        ("١٢٫٥", 12.5),
        ("Rs.500", 500),
        ("Rs. 1,500", 1500),
        ("kr.100", 100),
        ("No.5", 5),
        ("Rs. 1,500/-", 1500),
        ("Fr.12.50", 12.5),
        ("S/.20", 20),
        ("Bs.F.20", 20),
        ("रु.500", 500),
        ("approx.5", 5),
        ("5 L", 5),
        ("$.99", 0.99),
        ("USD .99", 0.99),
        ("25-", -25),
        ("1.250,50- EUR", -1250.5),
        ("–5", -5),
        ("Fr. 25.-", 25),
        ("25,-", 25),
        ("5-pack", 5),
        ("5 m", 5),
        ("80 m²", 80),
        ("900 sq. ft", 900),
        ("5 kg per box", 5),
        ("34 years old", 34),
    ],
)
def test_numbers(text, number):
    assert parse_number(text) == number


def test_text_in_a_numeric_attribute_is_missing_with_a_warning():
    assert all(math.isnan(parse_number(text)) for text in ("3 of 4", "1.2k", "(5)", "3 million"))
    with pytest.warns(InputWarning, match="'price': 'ask' is not a number"):
        cells = cells_of([("ask",), ("3",)], [Attribute("price", tolerance=1)])
    assert cells.missing().tolist() == [[True], [False]]


@pytest.mark.parametrize(
    "text",
    [
        *("5 lakh", "2 Crores", "3万", "1½", "5²", "$5m", "1,2 Mio. €", "3 Million", "<5"),
        *("Rs 5 L", "₹5L", "USD 5m"),
        *("12 Kiln Road", "12 Broadway", "Elm St 12", "Kilnweg 12"),
    ],
)
def test_a_text_that_says_more_than_its_number_is_not_read_as_that(text):
    with pytest.warns(InputWarning, match="is not a number"):
        assert cells_of([(text,)], [Attribute("price", tolerance="5%")]).missing().all()


@pytest.mark.parametrize(("text", "number"), [("1.200", "1.2"), ("1,200", "1200")])
def test_three_digits_after_a_mark_are_doubted_beside_a_decimal_comma(text, number):
    price = [Attribute("price", tolerance=1)]
    with pytest.warns(InputWarning, match=f"'12,50' has a decimal .* '{text}' is read as {number}"):
        cells_of([(text,), ("12,50",)], price)
    with warnings.catch_warnings(action="error"):
        cells_of([(text,), ("12.50",)], price)
