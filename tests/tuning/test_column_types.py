import random

import pytest

from terids.tuning.column_types import coordinate_columns, detect_type


def word(r):
    return "".join(r.choice("bdklmnrsv") + r.choice("aeiou") for _ in range(3)).title()


def column(make, rows=200):
    r = random.Random(1)
    return [make(r) for _ in range(rows)]


def day(r, pattern):
    return pattern.format(y=r.randint(1650, 2028), m=r.randint(1, 12), d=r.randint(1, 28))


COLUMNS = [
    ("date", lambda r: day(r, "{y}{m:02}{d:02}")),
    ("date", lambda r: day(r, r.choice(["{d}.{m}.{y}", "{m}/{d}/{y}", "{d} March {y}"]))),
    ("date", lambda r: day(r, "{y}-{m:02}-{d:02}") if r.random() < 0.5 else "unknown"),
    ("code", lambda r: str(r.randint(10**6, 10**7 - 1))),
    ("code", lambda r: str(r.randint(10**7, 10**8 - 1))),
    ("code", lambda r: f"{r.randint(1950, 2020)}.0"),
    ("code", lambda r: str(r.randint(1, 300))),
    ("code", lambda r: f"{r.randint(0, 99999):05}"),
    ("code", lambda r: f"SW{r.randint(1, 20)} {r.randint(1, 9)}AB"),
    ("code", lambda r: f"{r.randint(100, 999)}-{r.randint(10, 99)}-{r.randint(1000, 9999)}"),
    ("phone", lambda r: f"({r.randint(201, 999)}) 555-{r.randint(1000, 9999)}"),
    ("phone", lambda r: f"+49 30 {r.randint(10**6, 10**7)}"),
    ("phone", lambda r: f"0{r.randint(20, 99)} 7946 {r.randint(1000, 9999)}"),
    ("phone", lambda r: f"201555{r.randint(1000, 9999)}"),
    ("email", lambda r: f"{word(r)}@example.org"),
    ("address", lambda r: f"{r.randint(1, 99)} {word(r)} {r.choice(['Road', 'St', 'Ln'])}"),
    ("address", lambda r: f"{word(r)}straße {r.randint(1, 99)}"),
    ("number", lambda r: f"${r.uniform(1, 5000):,.2f}"),
    ("number", lambda r: f"{r.uniform(1, 50):.1f} kg".replace(".", ",")),
    ("number", lambda r: str(r.randint(10, 900) * 500)),
    ("location", lambda r: f"{r.uniform(-60, 60):.5f}, {r.uniform(-170, 170):.5f}"),
    ("list", lambda r: str([word(r) for _ in range(r.randint(1, 3))])),
    ("list", lambda r: "; ".join(word(r) for _ in range(r.randint(1, 3)))),
    ("name", lambda r: f"{word(r)} {word(r)}"),
    ("name", word),
    ("text", lambda r: r.choice(["male", "female"])),
    ("text", lambda r: f"www.{word(r)}.example"),
    ("text", lambda r: " ".join(word(r) for _ in range(9))),
    ("text", lambda r: f"{word(r)} {word(r)} X{r.randint(1, 999)} black"),
    ("text", lambda r: r.choice(["", "null", "-"])),
]


@pytest.mark.parametrize(("type_", "make"), COLUMNS)
def test_the_values_show_the_type_under_any_header(type_, make):
    assert detect_type("c7", column(make)) == type_


def test_a_spreadsheets_day_numbers_are_dates_only_under_the_name_of_a_date():
    days = column(lambda r: str(r.randint(15_000, 45_000)))
    assert [detect_type(name, days) for name in ("born", "c7", "zip")] == ["date", "code", "code"]


@pytest.mark.parametrize(
    ("header", "type_"),
    [("Telefon", "phone"), ("customerID", "code"), ("Preis", "number"), ("c7", "code")],
)
def test_the_header_decides_what_the_values_leave_open(header, type_):
    assert detect_type(header, column(lambda r: str(r.randint(10**6, 10**7)))) == type_


def test_a_header_does_not_overrule_the_values():
    streets = column(lambda r: f"{r.randint(1, 99)} {word(r)} Road")
    assert detect_type("price", streets) == "address"
    assert detect_type("date", column(word)) == "name"
    assert detect_type("name", []) == "text"


def test_coordinates_are_found_by_header_or_by_their_decimals():
    north, east = column(lambda r: f"{r.uniform(40, 50):.5f}"), ["120.12345"] * 200
    prices = column(lambda r: f"{r.uniform(1, 50):.2f}")
    assert coordinate_columns({"Lng": east, "price": prices, "Lat": north}) == ("Lat", "Lng")
    assert coordinate_columns({"a": prices, "b": north, "c": east}) == ("b", "c")
    assert coordinate_columns({"a": east, "b": north}) is None
    assert coordinate_columns({"a": prices, "b": prices}) is None


@pytest.mark.parametrize(
    ("header", "type_"),
    [("amount_paid", "number"), ("bid", "number"), ("postage", "number"), ("icd_code", "code")],
)
def test_decimals_are_amounts_under_a_header_that_only_looks_like_that_of_a_code(header, type_):
    assert detect_type(header, ["12.50", "19.99", "7.25"]) == type_
