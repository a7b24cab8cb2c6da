"""``blocking_keys`` against the oracle. They have a search of their own."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from support.cases import random_case, with_model
from support.histories import random_history
from support.population import Population
from support.product import days_of, expected, in_ticks, index_of, settings_of
from support.replay import check_every_tick
from support.shards import check_searches_and_shards
from support.typed_cases import typed_case
from terids import Attribute, InputError, Settings, resolve
from terids.embedded import engine
from terids.embedded.engine import Engine

pytestmark = [
    pytest.mark.filterwarnings("ignore::terids.InputWarning"),
    pytest.mark.usefixtures("compacting_at_once"),
]


def with_keys(cases):
    """The cases with a few random keys, under a model that leaves them much to rule out."""
    for seed, case in enumerate(cases):
        print("case", seed)
        rng, parts = random.Random(seed), [attribute["name"] for attribute in case.attributes]
        for attribute in case.attributes:
            if attribute.get("type") in ("text", "name", "date", "phone", "email", "code"):
                parts += [f"{attribute['name']}[:2]", f"{attribute['name']}[-3:]"]
        keys = [rng.choices(parts, k=rng.choice([1, 1, 2, 3])) for _ in range(rng.randint(1, 4))]
        yield replace(case, prior=1, threshold=0.2, blocking=0, blocking_keys=keys)


@pytest.mark.parametrize(
    "cases",
    [
        (with_model(random_case(seed, imputed=True), seed) for seed in range(24)),
        (typed_case(seed) for seed in range(1, 40, 2)),
    ],
    ids=["untyped", "typed"],
)
def test_every_search_and_shards_give_the_oracles_events(cases):
    seen, rng = Counter(), random.Random(0)
    for case in with_keys(cases):
        seen += check_searches_and_shards(case, rng).seen
    assert min(seen["matches"], seen["no key shared"], seen["imputed evidence"]) > 50


def test_a_record_that_has_been_replaced_is_not_found_by_its_values(tmp_path):
    seen = Counter()
    histories = (random_history(seed, tmp_path, model=True, imputed=True) for seed in range(12))
    for history in with_keys(histories):
        index = index_of(history)
        one = Engine(settings_of(history), sorted(history.streams), index)
        ticks = [one.step(b).to_pylist() for day in days_of(history) for b in in_ticks(day, 1)]
        oracle = expected(history, index)
        seen += check_every_tick(oracle.moments, ticks) + oracle.seen
    assert min(seen["replaced"], seen["deleted"], seen["no key shared"]) > 10


@pytest.mark.parametrize("blocking_keys", [(), [["surname[:2]"], ["born", "town"]]])
def test_threads_find_the_pairs_of_one_thread(monkeypatch, blocking_keys):
    """The batches are large enough to be split, and the window moves within each."""
    people = Population(6000, tables=2, duplicated=0.8).generate()
    tables = {
        name: [dict(zip(("id", *people.columns), row, strict=True)) for row in rows]
        for name, rows in people.rows.items()
    }
    evidence = {"equal": 5, "different": -1}
    types = {"surname": "name", "born": "date", "town": "text"}
    attributes = [Attribute(name, type=t, evidence=evidence) for name, t in types.items()]
    settings = Settings(attributes=attributes, prior=-3, window=1500, blocking_keys=blocking_keys)
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(engine, "core_count", lambda threads=threads: threads)
        found.append(resolve(tables, settings))
    assert found[0].num_rows > 2048  # or refining would not be split
    assert found[0].equals(found[1])


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ([["nmae"]], "'nmae', which is not an attribute.*'name'"),
        ([["name[:0]"]], "not an attribute, nor an end"),
        ([["plain[:3]"]], "an end can be taken only of these types"),
        ([[]], "none of them empty"),
        ([[3]], "a list of texts"),
    ],
)
def test_a_key_that_cannot_be_read_is_refused(keys, problem):
    attributes = [Attribute("name", type="name", evidence={"equal": 1}), "plain"]
    with pytest.raises(InputError, match=problem):
        Settings(attributes=attributes, prior=0, blocking_keys=keys)
