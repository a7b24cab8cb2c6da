"""Which matches join their groups, under a cohesion and with conflicts."""

import itertools
from collections import Counter

import numpy as np
import pytest

from support import oracle_entities
from support.cases import random_case
from support.entity_cases import with_rules
from support.ledgers import Script, brief, check_ledger
from support.oracle import Oracle
from terids.core.settings import Settings
from terids.entities import cohesion
from terids.entities import ledger as ledger_module
from terids.entities.groups import clusters_of
from terids.entities.ledger import Ledger


def matches(events):
    return [line for line in brief(events) if not line.startswith("entity")]


@pytest.mark.parametrize("one_to_one", [False, True])
@pytest.mark.parametrize("remembered", [2, cohesion.REMEMBERED])
def test_agrees_with_the_oracle_however_it_is_fed_cut_and_restored(
    one_to_one, remembered, monkeypatch, tmp_path
):
    monkeypatch.setattr(ledger_module, "COMPACTION_SLACK", 0)
    monkeypatch.setattr(cohesion, "REMEMBERED", remembered)
    monkeypatch.setattr(oracle_entities, "REMEMBERED", remembered)
    seen = Counter()
    for seed in range(100 * remembered, 100 * remembered + 25):
        print("seed", seed)
        case = random_case(seed, 30, imputed=False, topics=(), threshold=0.2, one_to_one=one_to_one)
        seen += check_ledger(with_rules(case, seed, tmp_path), seed).seen
    wanted = ["groups kept apart by cohesion", "groups kept apart by a no"]
    wanted += ["groups kept apart by must_agree", "a yes against must_agree"]
    wanted += ["groups with members that left"]
    wanted += ["loose groups joined by a yes"] * (not one_to_one)
    wanted += ["groups kept apart by a stream"] * one_to_one
    wanted += ["groups with forgotten members"] * (remembered == 2 and not one_to_one)
    assert [name for name in wanted if not seen[name]] == []


def test_a_record_joins_its_best_group_and_bridges_no_other_on_one_match():
    pairs = [("a0", "b0", 0.9), ("a1", "b1", 0.9), ("b0", "a2", 0.6), ("b1", "a2", 0.8)]
    script = Script.of_two_streams(3, pairs)
    _, events = script.play(entities=True, dedupe=True, cohesion=0.5)
    assert matches(events)[2:] == ["match a2 b0", "match a2 b1 a:1"]


def test_later_pairs_join_groups_that_an_earlier_match_did_not():
    pairs = [("a0", "b0", 0.9), ("a1", "b1", 0.9), ("b0", "b1", 0.6)]
    pairs += [(name, "a2", 0.8) for name in ("a0", "b0", "a1", "b1")]
    _, events = Script.of_two_streams(3, pairs).play(entities=True, dedupe=True, cohesion=0.5)
    assert matches(events) == [
        "match a0 b0 a:0",
        "match b0 b1",
        "match a1 b1 a:1",
        "match a0 a2 a:0",
        "match a2 b0 a:0",
        "match a1 a2 a:0",
        "merge a:0 a:1",
        "match a2 b1 a:0",
    ]


@pytest.mark.parametrize(("window", "last"), [(2, "match a2 b1 a:0"), (3, "match a2 b1")])
def test_only_pairs_that_shared_a_window_count(window, last):
    pairs = [("a0", "b0", 0.9), ("a0", "b1", 0.9), ("b0", "b1", 0.9), ("b1", "a2", 0.9)]
    script = Script.of_two_streams(3, pairs)
    _, events = script.play(entities=True, dedupe=True, cohesion=1, window=window)
    assert matches(events)[-1] == last


@pytest.mark.parametrize("one_to_one", [False, True])
def test_a_query_that_comes_and_goes_is_held_to_the_cohesion(one_to_one):
    script = Script.of_two_streams(4, [("a2", "b2", 0.9), ("a3", "b2", 0.8), ("a2", "a3", 0.5)])
    options = {"entities": True, "dedupe": True, "changelog": True, "one_to_one": one_to_one}
    ledger, _ = script.play(queries=[], window=2, cohesion=1, **options)
    found = script.pairs_found(0, 8, "new").take(np.array([0, 2] if one_to_one else [0, 1]))
    events = (
        ledger.step(*script.batch(8, 8), [found]).to_pylist() + ledger.retire("new").to_pylist()
    )
    other = "a2 a3" if one_to_one else "a3 b2"
    assert matches(events) == [
        "match a2 b2 a:2",
        f"match {other}",
        "expire a2 b2",
        f"expire {other}",
    ]


def test_state_stays_flat_while_an_entity_lives_on():
    names = [f"{stream}{k}" for k in range(4000) for stream in "ab"]
    pairs = [(x, y, 0.9) for k, y in enumerate(names) for x in names[max(0, k - 8) : k]]
    script = Script.of_two_streams(4000, pairs)
    settings = Settings(attributes=["x", "y"], window=10, entities=True, dedupe=True, cohesion=0.3)
    ledger, stored = Ledger(settings, script.streams), []
    for span in script.batch_spans(100):
        events = ledger.step(*script.batch(*span), [script.pairs_found(*span)])
        stored.append(len(ledger.to_bytes()))
    assert max(stored) < 1.1 * stored[0]
    assert set(events["entity"].to_pylist()) == {"a:0"}


def test_two_entities_of_a_thousand_records_with_many_false_matches_stay_two():
    rng = np.random.default_rng(0)
    ends = np.column_stack(np.triu_indices(2000, 1))
    are_same = ends[:, 0] % 2 == ends[:, 1] % 2
    is_false_match = (rng.random(len(ends)) < 0.1) & (ends[:, 1] > 50)
    chosen, streams = are_same | is_false_match, np.zeros(2000, int)
    labels = clusters_of(ends[chosen], are_same[chosen] * 1.0, streams, 0.3)
    assert labels.tolist() == [0, 1] * 1000
    assert not clusters_of(ends[chosen], are_same[chosen] * 1.0, streams, 0).any()


@pytest.mark.parametrize("one_to_one", [False, True])
def test_clusters_of_gives_the_entities_of_a_run_on_all_records(one_to_one):
    for seed, share in itertools.product(range(8), [0, 0.34, 0.6]):
        options = {"topics": (), "threshold": 0.2, "window": "all", "entities": True}
        case = random_case(seed, imputed=False, cohesion=share, one_to_one=one_to_one, **options)
        oracle = Oracle(case)
        rows = {record: row for row, record in enumerate(oracle.records)}
        pairs = oracle.results.reported
        labels = clusters_of(
            np.array([[rows[r] for r in pair.records] for pair in pairs]).reshape(-1, 2),
            np.array([pair.similarity for pair in pairs]),
            np.unique([record.stream for record in rows], return_inverse=True)[1],
            share,
            case.dedupe,
            one_per_stream=one_to_one and share > 0,
            best_first=one_to_one,
        )
        assert labels.tolist() == [min(map(rows.get, oracle.results.group(r))) for r in rows]
