"""The ledger alone. It is given the oracle's pairs, or pairs written out in the test."""

import itertools
import random
from collections import Counter

import numpy as np
import pytest

from support.cases import random_case
from support.ledgers import FLAGS, MODES, Script, as_from_shards, brief, check_ledger
from terids.core.attribute import Attribute
from terids.core.errors import InputError
from terids.core.settings import Settings
from terids.entities import ledger as ledger_module
from terids.entities.event_fields import event_schema
from terids.entities.ledger import Ledger, needs_ledger
from terids.entities.one_to_one import one_to_one


@pytest.mark.parametrize("mode", MODES, ids=lambda mode: "+".join(filter(mode.get, mode)))
def test_agrees_with_the_oracle_however_it_is_fed_cut_and_restored(mode, monkeypatch):
    monkeypatch.setattr(ledger_module, "COMPACTION_SLACK", 0)
    kinds = Counter()
    for seed in range(25):
        case = random_case(seed, 30, imputed=False, topics=(), threshold=0.2, **mode)
        oracle = check_ledger(case, seed)
        kinds.update(event["event"] for event in oracle.events)
    assert kinds["match"] > 250
    assert bool(kinds["expire"]) == mode["changelog"]
    assert bool(kinds["merge"]) == bool(kinds["entity"]) == mode["entities"]


def test_a_pair_expires_once_when_its_first_record_leaves_and_not_at_the_end():
    script = Script.of_two_streams(4, [("a0", "b1", 0.9), ("a1", "b1", 0.9), ("a2", "b3", 0.9)])
    ledger, events = script.play(window=2, changelog=True)
    expected = ["match a0 b1", "match a1 b1", "expire a0 b1", "expire a1 b1", "match a2 b3"]
    assert brief(events) == expected
    assert ledger.finish().num_rows == 0
    assert brief(ledger.current().to_pylist()) == ["match a2 b3"]


def test_one_to_one_waits_for_a_better_partner_as_long_as_the_window_allows():
    script = Script.of_two_streams(4, [("a0", "b1", 0.7), ("a2", "b1", 0.9)])
    for window, early, late in [(2, ["match a0 b1"], []), (3, [], ["match a2 b1"])]:
        ledger, events = script.play(window=window, one_to_one=True)
        assert (brief(events), brief(ledger.finish().to_pylist())) == (early, late)


def test_one_to_one_follows_a_chain_of_better_pairs_as_long_as_the_window():
    names = [f"{stream}{k}" for k in range(3000) for stream in "ab"]
    chain = [(x, y, k / 6000) for k, (x, y) in enumerate(itertools.pairwise(names))]
    _, events = Script.of_two_streams(3001, chain).play(5000, window=3000, one_to_one=True)
    assert brief(events) == ["match a0 b0"]


def test_the_greedy_pass_gives_a_seat_for_each_stream_and_ties_to_the_earlier_record():
    streams = np.array([0, 0, 1, 1, 2])
    ends = np.array([[1, 2], [0, 3], [0, 2], [0, 4], [1, 4]])
    kept = one_to_one(ends, streams, np.full(5, 0.8), np.array([1, 1, 1, 0.6, 0.7]))
    assert ends[kept].tolist() == [[0, 2], [1, 4]]


@pytest.mark.parametrize("window", [2, "all"])
def test_under_a_model_one_to_one_ranks_by_weight_and_events_have_a_score(window):
    script = Script.of_two_streams(4, [("a0", "b0", 0.9), ("a0", "b1", 0.6), ("a1", "b0", 0.5)])
    pairs = script.pairs_found(0, 8)._replace(weight=np.array([30.0, 40.0, -2.0]))
    attributes = [Attribute("x", evidence={"equal": 9}), "y"]
    settings = Settings(attributes=attributes, prior=-5, one_to_one=True, entities=True)
    ledger = Ledger(settings.replace(window=window), script.streams)
    early = ledger.step(*script.batch(0, 8), as_from_shards(pairs, random.Random(0)))
    events = early.to_pylist() + Ledger.from_bytes(ledger.to_bytes()).finish().to_pylist()
    matches = [(e["left_id"], e["right_id"], e["score"]) for e in events if e["left_id"]]
    assert sorted(matches) == [("a0", "b1", 1.0), ("a1", "b0", 0.2)]
    assert early.column_names[9:12] == ["similarity", "score", "entity"]


def test_a_bridge_merges_the_younger_entity_into_the_older():
    texts = {"a0": ["Ada", ""], "b0": ["A.", ""], "a1": ["Lovelace", ""], "b1": ["", "1815"]}
    pairs = [("a0", "b0", 0.9), ("a1", "b1", 0.9), ("b0", "a2", 0.9), ("b1", "a2", 0.9)]
    _, events = Script.of_two_streams(3, pairs, texts).play(entities=True)
    assert brief(events) == [
        "match a0 b0 a:0",
        "entity a:0 Ada",
        "match a1 b1 a:1",
        "entity a:1 Lovelace 1815",
        "match a2 b0 a:0",
        "match a2 b1 a:0",
        "merge a:0 a:1",
        "entity a:0 Ada 1815",
    ]


@pytest.mark.parametrize("one_partner", [False, True])
def test_state_stays_flat_while_an_entity_outlives_its_founder(one_partner):
    names = [f"{stream}{k}" for k in range(4000) for stream in "ab"]
    pairs = [(x, y, 0.9) for x, y in itertools.pairwise(names)]
    script = Script.of_two_streams(4000, pairs, {"a0": ["Ada", ""], "b3999": ["A.", "1815"]})
    settings = Settings(
        attributes=["x", "y"], window=10, entities=True, changelog=True, one_to_one=one_partner
    )
    ledger, stored, held = Ledger(settings, script.streams), [], []
    for span in script.batch_spans(100):
        events = ledger.step(*script.batch(*span), [script.pairs_found(*span)])
        stored.append(len(ledger.to_bytes()))
        held.append(ledger.record_table.keys.size)
    assert max(stored) < 1.1 * stored[0]
    assert max(held) < 2 * ledger_module.COMPACTION_SLACK
    assert events.schema == event_schema(settings)
    if not one_partner:
        assert brief(events.to_pylist())[-1] == "entity a:0 Ada 1815"


@pytest.mark.parametrize("mode", MODES[1:], ids=str)
def test_each_query_is_on_its_own(mode):
    pairs = [("a0", "b0", 0.8), ("a1", "b0", 0.9), ("a1", "b2", 0.7), ("a3", "b2", 0.6)]
    script = Script.of_two_streams(6, pairs)
    _, alone = script.play(window=2, **mode)
    _, both = script.play(queries=["q", "default"], window=2, **mode)
    assert alone == [event for event in both if event["query"] == "default"]
    assert brief(alone) == brief(event for event in both if event["query"] == "q")
    assert both == script.play(9, queries=["default", "q"], window=2, **mode)[1]


def test_a_new_query_brings_its_old_pairs_and_a_retired_one_takes_them_along():
    script = Script.of_two_streams(3, [("a0", "b1", 0.8), ("a2", "b1", 0.9)])
    ledger, _ = script.play(queries=[], changelog=True)
    events = ledger.step(*script.batch(6, 6), [script.pairs_found(0, 6, "new")])
    assert brief(events.to_pylist()) == ["match a0 b1", "match a2 b1"]
    assert brief(ledger.retire("new").to_pylist()) == ["expire a0 b1", "expire a2 b1"]
    assert ledger.current().num_rows == ledger.retire("new").num_rows == 0
    ledger, _ = script.play(one_to_one=True)
    assert brief(ledger.retire("default").to_pylist()) == ["match a2 b1"]


def test_damaged_state_is_refused():
    ledger, _ = Script.of_two_streams(2, [("a0", "b1", 0.8)]).play()
    with pytest.raises(InputError, match="damaged"):
        Ledger.from_bytes(ledger.to_bytes()[:-1])


def test_no_ledger_is_needed_where_nothing_waits_or_expires():
    assert not needs_ledger(Settings(), "ab")
    assert not needs_ledger(Settings(changelog=True, window="all"), "ab")
    assert all(needs_ledger(Settings(**{flag: True}), "ab") for flag in FLAGS)
