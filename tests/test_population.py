"""The generator's tables have the shapes that the benchmarks and tests rely on."""

from collections import Counter
from dataclasses import replace

import pytest

from support.population import Population
from support.scenarios import SCENARIOS

NO_NOISE = dict.fromkeys(
    [
        "typos",
        "nicknames",
        "initials",
        "swaps",
        "spellings",
        "abbreviations",
        "moves",
        "changes",
        "blanks",
    ],
    0,
)
NO_RELATIVES = dict.fromkeys(["households", "twins", "juniors", "namesakes"], 0)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_is_seeded_and_labels_every_row(name):
    population = replace(SCENARIOS[name], rows=200, large=())
    tables = population.generate()
    assert tables == population.generate() != replace(population, seed=99).generate()
    ids = [row[0] for rows in tables.rows.values() for row in rows]
    assert sorted(ids) == sorted(tables.entity_of) and len(ids) == 200


def test_sizes_and_tables():
    sizes = Counter(Population(900, duplicated=0, large=(600,)).generate().entity_of.values())
    assert Counter(sizes.values()) == {600: 1, 1: 300}
    for repeats in False, True:
        tables = Population(300, tables=2, repeats=repeats).generate()
        entities = [tables.entity_of[row[0]] for row in tables.rows["a"]]
        assert (len(set(entities)) < len(entities)) == repeats


@pytest.mark.parametrize(
    ("relation", "columns"),
    [
        ("households", ("surname", "street", "phone")),
        ("twins", ("surname", "street", "born")),
        ("juniors", ("full_name", "street")),
        ("namesakes", ("full_name",)),
    ],
)
def test_a_share_of_the_people_resemble_another(relation, columns):
    def repeated(**shares):
        population = Population(500, columns=columns, duplicated=0, **NO_NOISE | shares)
        return 1 - len({row[1:] for row in population.generate().rows["records"]}) / 500

    assert repeated(**NO_RELATIVES) < 0.02
    assert repeated(**NO_RELATIVES | {relation: 0.3}) == pytest.approx(0.3, abs=0.06)
