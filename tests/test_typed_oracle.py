"""Typed attributes against the oracle, from single pairs to whole runs with an index."""

import functools
import random
from collections import Counter

import pytest

import terids
from support.cases import write_csv
from support.oracle import assert_same_events
from support.oracle_values import agree, level, similarity, value_of
from support.product import expected, index_of, public, settings_of
from support.runs import read_lines
from support.runs import terids as command
from support.typed import compare_all
from support.typed_cases import LEVELS, random_attribute, random_text, typed_case
from terids.core.settings import SEARCHES

SEEDS = [*range(20), *range(20, 40, 2)]

pytestmark = pytest.mark.filterwarnings("ignore::terids.InputWarning")


@functools.cache
def prepared(seed):
    case = typed_case(seed)
    index = index_of(case)
    return case, index, expected(case, index)


@pytest.mark.parametrize("type_", LEVELS)
def test_levels_and_similarities_are_the_oracles(type_):
    rng, seen = random.Random(0), Counter()
    for _ in range(4):
        attribute = random_attribute(type_, rng)
        things = [(n, rng.choice([n, n, n, 0])) for n in rng.choices(range(30), k=500)]
        pairs = [[random_text(type_, thing, rng) for thing in pair] for pair in things]
        values = {text: value_of([text], attribute) for pair in pairs for text in pair}
        pairs = [pair for pair in pairs if all(values[text] for text in pair)]
        settings = {key: value for key, value in attribute.items() if key != "name"}
        for pair, (found, agrees, share) in zip(pairs, compare_all(pairs, **settings), strict=True):
            x, y = map(values.get, pair)
            assert (found, share) == (level(x, y, attribute), similarity(x, y, attribute)), pair
            assert agrees == agree(x, y, attribute), pair
            if type_ != "text" and found not in (None, "typos"):
                assert share > 0, pair
            seen[found] += 1
    assert seen.keys() == {"equal", *LEVELS[type_].split(), None}


def test_the_cases_hold_what_they_are_meant_to():
    seen = sum((prepared(seed)[2].seen for seed in SEEDS), Counter())
    assert seen["matches"] > 500
    assert seen["imputed attributes"] > 20
    assert seen["imputed evidence"] > 20
    assert all(seen[f"level {name}"] for names in LEVELS.values() for name in names.split())


@pytest.mark.parametrize("search", SEARCHES)
def test_every_search_gives_the_oracles_events(search):
    for case, index, oracle in map(prepared, SEEDS):
        events = terids.resolve(case.streams, settings_of(case, search=search), public(index))
        assert_same_events(events.to_pylist(), oracle.events)


def test_an_index_from_the_command_line_serves_the_same_attributes_only(tmp_path, capsys):
    case, _, oracle = prepared(1)
    *sources, _, config = case.write(tmp_path)
    index, out = tmp_path / "index.terids", tmp_path / "events.jsonl"
    repository = write_csv(tmp_path / "repository.csv", case.repository)
    assert command("index", repository, "--config", config, "--out", index) == 0
    run = "run", *sources, "--engine=embedded", "--index", index, "--out", out
    assert command(*run, "--config", config) == 0
    assert oracle.events
    assert_same_events(read_lines(out), oracle.events)
    assert command(*run) == 2
    assert "Build it with the run's --config" in " ".join(capsys.readouterr().err.split())
    assert terids.Resolver(["a", "b"], index=index).add("a", case.streams["a"][0]) == []
