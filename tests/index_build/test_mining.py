import random
from itertools import permutations

import pytest

import terids
from support.cases import random_case
from support.indexes import books, measured, oracle_of, rows_of
from support.product import index_of, settings_of
from terids import InputError, InputWarning, Settings
from terids.imputation.rules import Condition, Interval, MiningLimits, Rule, describe
from terids.index_build import confidence
from terids.index_build.build import build, build_with_rules, extended

BOOKS = Settings(attributes=["title", "author", "country", "year"])

pytestmark = pytest.mark.filterwarnings("ignore::terids.InputWarning")


def assert_as_stated(index, oracle):
    for rule, (support, share) in zip(index.named_rules, measured(oracle), strict=True):
        assert (rule.support, rule.confidence) == (support, pytest.approx(share)), describe(rule)


def described(index):
    return set(map(describe, index.named_rules))


def test_support_and_confidence_are_those_of_all_pairs():
    for seed in range(25):
        case = random_case(seed, imputed=True)
        index = index_of(case)
        assert_as_stated(index, oracle_of(index, case.repository, case.attributes, case.nulls))


def test_a_catalogue_of_one_row_for_each_entity_gives_rules():
    index = build(rows_of(books(200), BOOKS), BOOKS)
    wanted = {f"title within 0.5 -> same {name}" for name in ("author", "country", "year")}
    assert wanted <= described(index)
    assert any(
        rule.determinants == ("author",) and rule.dependent == "country"
        for rule in index.named_rules
    )
    assert not any(rule.determinants in [("country",), ("year",)] for rule in index.named_rules)


@pytest.mark.parametrize("least", [0.6, 0.9, 1])
def test_rules_are_confident_and_minimal(least):
    rules = build(rows_of(books(150, copies=2), BOOKS), BOOKS, MiningLimits(least)).named_rules
    assert rules and all(rule.confidence >= least for rule in rules)
    assert not any(one.implies(other) for one, other in permutations(rules, 2))


def test_the_dependent_interval_is_as_narrow_as_the_confidence_allows():
    settings = Settings(attributes=["code", "name"])
    rows = [{"code": f"c{n // 2}", "name": f"a{n // 2} b c d" + " e" * (n % 2)} for n in range(40)]
    assert "same code -> name within 0.2" in described(build(rows_of(rows, settings), settings))


def test_a_constant_stands_in_where_an_interval_is_too_loose():
    settings = Settings(attributes=["symptom", "diagnosis"])
    rows = [{"symptom": "thirst", "diagnosis": "diabetes"}] * 15
    rows += [{"symptom": "fatigue", "diagnosis": f"d{n % 5}"} for n in range(30)]
    found = described(build(rows_of(rows, settings), settings))
    assert {rule for rule in found if rule.endswith("diagnosis")} == {
        'symptom is "thirst" -> same diagnosis'
    }
    plain = build(rows_of(rows, settings), settings, MiningLimits(constants=False))
    assert not any(rule.dependent == "diagnosis" for rule in plain.named_rules)


def test_rows_with_gaps_serve_the_rules_that_they_can():
    rows = [row | {"year": None} if n % 2 else row for n, row in enumerate(books(40))]
    rules = build(rows_of(rows, BOOKS), BOOKS).named_rules
    supports = {describe(rule): rule.support for rule in rules}
    assert supports["title within 0.5 -> same author"] == 40
    assert supports["title within 0.5 -> same year"] == 20


def test_figures_are_exact_where_only_a_panel_proposed_the_rule():
    settings, rng = Settings(attributes=["zip", "town"]), random.Random(0)
    zips = [rng.randrange(50) for _ in range(10_000)]
    towns = [zip_ + (rng.random() < 0.02) for zip_ in zips]
    rows = [{"zip": zip_, "town": town} for zip_, town in zip(zips, towns, strict=True)]
    [rule] = [
        r for r in build(rows_of(rows, settings), settings).named_rules if r.dependent == "town"
    ]
    groups = [[t for z, t in zip(zips, towns, strict=True) if z == zip_] for zip_ in range(50)]
    agreeing = sum(group.count(t) ** 2 / len(group) for group in groups for t in set(group))
    assert (rule.support, rule.confidence) == (10_000, pytest.approx(agreeing / 10_000))


def test_values_that_are_all_alike_narrow_the_reach():
    settings = Settings(attributes=["url", "name"])
    rows = [{"url": f"http www shop com item {n}", "name": f"n{n} m{n}"} for n in range(1000)]
    assert build(rows_of(rows, settings), settings).max_distances == [0.1, 0.5]


def test_a_repository_without_rules_is_pointed_out():
    with pytest.warns(InputWarning, match="no rule holds"):
        assert "0 rules" in repr(terids.build_index([{"id": 1, "a": "x", "b": "y"}]))
    with pytest.raises(InputError, match="no rows"):
        terids.build_index([])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (Rule((Condition("titel"),), "year"), "Did you mean 'title'"),
        (Rule((Condition("year"),), "year"), "other than the dependent"),
        (Rule((Condition("title", Interval(0, 2)),), "year"), r"within \[0, 1\]"),
        (Rule((Condition("country", constant="Atlantis"),), "year"), "no row has 'Atlantis'"),
    ],
)
def test_a_given_rule_must_make_sense(rule, message):
    with pytest.raises(InputError, match=message):
        build_with_rules(rows_of(books(8), BOOKS), BOOKS, [rule])


@pytest.mark.parametrize("added", [1, 12])
def test_after_updates_every_rule_holds_on_all_rows_as_stated(added):
    for seed in range(20):
        case = random_case(seed, imputed=True)
        settings, rows = settings_of(case, time=None), case.repository
        index = build(rows_of(rows[: -2 * added], settings), settings, MiningLimits(0.7))
        for more in (rows[-2 * added : -added], rows[-added:]):
            index = extended(index, rows_of(more, settings))
        assert_as_stated(index, oracle_of(index, rows, case.attributes, case.nulls))
        assert all(rule.confidence >= 0.7 - 1e-9 for rule in index.named_rules)


def test_an_update_widens_drops_and_adds():
    settings = Settings(attributes=["code", "name", "colour", "size"])
    old = [{"code": f"c{n}", "name": f"a{n} b{n} c{n} d{n}", "colour": f"k{n}"} for n in range(30)]
    new = [
        row | {"name": f"{row['name']} e", "colour": f"other{n}", "size": f"s{n}"}
        for n, row in enumerate(old)
    ]
    before = build(rows_of(old, settings), settings)
    after = described(extended(before, rows_of(new, settings)))
    assert {"same code -> same name", "same code -> same colour"} <= described(before)
    assert {"same code -> name within 0.2", "same code -> same size"} <= after
    assert not any(rule.startswith("same code ->") and "colour" in rule for rule in after)


def test_a_small_update_measures_only_the_rows_near_the_new_ones(monkeypatch):
    rows, sample_counts = books(4040), []
    add_statistics = confidence._add_statistics
    monkeypatch.setattr(
        confidence,
        "_add_statistics",
        lambda *a: (sample_counts.append(len(a[0])), add_statistics(*a)),
    )
    index = build(rows_of(rows[:4000], BOOKS), BOOKS)
    for_all, sample_counts[:] = sum(sample_counts), []
    assert extended(index, rows_of(rows[4000:], BOOKS)).size == 4040
    assert 0 < sum(sample_counts) < for_all / 20
