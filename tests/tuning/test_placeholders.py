import random
from dataclasses import replace

import pytest

from support.population import Population
from support.scenarios import SCENARIOS
from support.things import People
from terids.tuning.placeholders import find_placeholders

TYPES = {"born": "date", "phone": "phone", "email": "email", "street": "address", "sex": "code"}


def columns_of(population):
    tables = population.generate()
    _, *columns = zip(*(row for rows in tables.rows.values() for row in rows), strict=True)
    return dict(zip(tables.columns, map(list, columns), strict=True))


def found_in(columns):
    found = find_placeholders(list(columns.values()), [TYPES.get(c, "text") for c in columns])
    return {name: dict(values) for name, values in zip(columns, found, strict=True) if values}


def overwrite(columns, rows, **values):
    for name, value in values.items():
        for row in rows:
            columns[name][row] = value


@pytest.mark.parametrize("name", ["placeholders", "firms"])
def test_each_placeholder_is_found_and_counted(name):
    population = replace(SCENARIOS[name], rows=1500)
    columns = columns_of(population)
    expected = {
        c: {v: columns[c].count(v)} for c, v in population.kind.PLACEHOLDERS.items() if c in columns
    }
    assert found_in(columns) == expected


@pytest.mark.parametrize("name", ["dirty", "households", "restated", "no-matches", "firm-names"])
def test_common_names_towns_and_years_are_not_placeholders(name):
    assert found_in(columns_of(replace(SCENARIOS[name], rows=1500))) == {}


@pytest.mark.parametrize("duplicated", [0, 0.4])
def test_the_values_of_a_large_entity_are_not_placeholders(duplicated):
    names = (*People.COLUMNS, "reference", "created")
    columns = columns_of(Population(2000, columns=names, large=(600,), duplicated=duplicated))
    columns["created_month"] = [date[:7] for date in columns["created"]]
    assert found_in(columns) == {}
    overwrite(columns, range(200), born="1888-08-18")
    assert found_in(columns) == {"born": {"1888-08-18": 200}}


def test_ordinary_looking_placeholders_that_come_together():
    columns = columns_of(Population(400, columns=("full_name", "born", "phone", "email")))
    values = {"born": "1950-06-15", "phone": "201-555-0100", "email": "desk@clinic.example"}
    overwrite(columns, range(50), **values)
    assert found_in(columns) == {name: {value: 50} for name, value in values.items()}


def test_several_placeholders_in_one_column_whatever_their_case():
    columns = columns_of(Population(1000))
    overwrite(columns, range(90), street="Sin domicilio")
    overwrite(columns, range(90, 100), street=" SIN DOMICILIO")
    overwrite(columns, range(100, 140), street="Ohne Anschrift")
    overwrite(columns, range(140, 150), street="(unknown)")
    overwrite(columns, range(150, 250), street="N/A")
    expected = {"Sin domicilio": 100, "Ohne Anschrift": 40, "(unknown)": 10}
    assert found_in(columns) == {"street": expected}


def test_a_dominant_town_or_country_is_no_placeholder():
    columns, rng = columns_of(Population(1500)), random.Random(0)
    overwrite(columns, range(800), town="London")
    columns["country"] = ["France" if rng.random() < 0.9 else f"Fr{n}" for n in range(1500)]
    assert found_in(columns) == {}


def test_alone_a_column_shows_only_placeholders_that_look_like_one():
    names = [f"firm {n}" for n in range(200)] + ["Acme"] * 100 + ["no name"] * 20
    assert find_placeholders([names], ["text"]) == [[("no name", 20)]]


@pytest.mark.parametrize("columns", [[], [[]], [[], []], [["a"], [""]], [["a"] * 9, ["b"] * 9]])
def test_tables_without_variety(columns):
    assert find_placeholders(columns, ["text"] * len(columns)) == [[] for _ in columns]
