"""``blocking_equal`` against the oracle. Its search is the only one that posts whole values."""

import random
from collections import Counter
from dataclasses import replace

import pytest

from support.cases import random_case, with_model
from support.histories import random_history
from support.oracle import assert_same_events
from support.product import batches, days_of, expected, in_ticks, index_of, settings_of
from support.replay import check_every_tick
from support.shards import ShardedEngine
from support.typed_cases import typed_case
from terids.core.settings import SEARCHES
from terids.embedded.engine import Engine

pytestmark = pytest.mark.filterwarnings("ignore::terids.InputWarning")


@pytest.fixture(autouse=True)
def _compact_at_once(monkeypatch):
    monkeypatch.setattr("terids.matching.window._MIN_EXPIRED_TO_COMPACT", 2)


def with_blocking_equal(cases):
    """Those of the cases whose tokens have rarities, under a model that leaves the rule much."""
    for seed, case in enumerate(cases):
        if any(attribute.get("idf") for attribute in case.attributes):
            print("case", seed)
            bits = (0.5, 1, 2, 3.5)[seed % 4]
            yield replace(case, prior=1, threshold=0.2, blocking=0, blocking_equal=bits)


def events_of(step, finish, inputs):
    return [event for table in [*map(step, inputs), finish()] for event in table.to_pylist()]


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
    for case in with_blocking_equal(cases):
        index, streams = index_of(case), sorted(case.streams)
        oracle = expected(case, index)
        for search in SEARCHES:
            engine = Engine(settings_of(case, search=search), streams, index)
            events = events_of(engine.step, engine.finish, batches(case, rng.choice([1, 3, 1000])))
            assert_same_events(events, oracle.events, ordered=True)
        shards = ShardedEngine(settings_of(case), streams, index, rng)
        events = events_of(shards.step, shards.ledger.finish, batches(case, 3))
        assert_same_events(events, oracle.events, ordered=True)
        seen += oracle.seen
    assert min(seen["matches"], seen["too little that is equal"], seen["imputed evidence"]) > 50


def test_a_record_that_has_been_replaced_is_not_found_by_its_values(tmp_path):
    seen = Counter()
    histories = (random_history(seed, tmp_path, model=True, imputed=True) for seed in range(12))
    for history in with_blocking_equal(histories):
        index = index_of(history)
        engine = Engine(settings_of(history), sorted(history.streams), index)
        ticks = [engine.step(b).to_pylist() for day in days_of(history) for b in in_ticks(day, 1)]
        oracle = expected(history, index)
        seen += check_every_tick(oracle.moments, ticks) + oracle.seen
    assert min(seen["replaced"], seen["deleted"], seen["too little that is equal"]) > 10
