import csv
import random

import numpy as np
import pytest
from msgspec.structs import replace

import terids
from support.cases import random_case
from support.indexes import books, cells_of, masked, oracle_of, rows_of
from support.oracle_values import Repository
from support.product import index_of, settings_of
from terids import Attribute, InputError, Settings
from terids.evaluation.baselines import UnindexedSampleLookup
from terids.imputation import imputer as imputer_module
from terids.imputation.imputer import Imputer
from terids.imputation.rules import Condition, Interval, Rule
from terids.imputation.sample_lookup import SampleLookup
from terids.imputation.tree_lookup import TreeSampleLookup
from terids.index_build import trees
from terids.index_build.build import build, build_with_rules

SAMPLE_LOOKUPS = [SampleLookup, TreeSampleLookup, UnindexedSampleLookup]

PAPER = Settings(attributes=["A", Attribute("B", tolerance=1), Attribute("C", tolerance=1)])
TABLE_2 = [
    {"id": "s1", "A": "a1", "B": "0.2", "C": "0.1"},
    {"id": "s2", "A": "a1", "B": "0.3", "C": "0.2"},
    {"id": "s3", "A": "a1", "B": "0.5", "C": "0.35"},
    {"id": "s4", "A": "a2", "B": "0.7", "C": "0.7"},
]
A1 = Condition("A", constant="a1")
CDD_1 = Rule((A1, Condition("B", Interval(0, 0.1))), "C", Interval(0, 0.1))
CDD_2 = Rule((A1, Condition("B", Interval(0.1, 0.2, low_open=True))), "C", Interval(0, 0.2))
RECORD = [{"A": "a1", "B": "0.3"}]

pytestmark = pytest.mark.filterwarnings("ignore::terids.InputWarning")


def paper_imputer(rules, sample_lookup=SampleLookup, settings=PAPER):
    index = build_with_rules(rows_of(TABLE_2, PAPER), PAPER, rules)
    return Imputer(index, settings, sample_lookup(index))


def test_example_2_the_rule_holds_on_the_repository():
    [rule] = paper_imputer([CDD_1]).snapshot.named_rules
    assert (rule.support, rule.confidence) == (3, 1)


@pytest.mark.parametrize("sample_lookup", SAMPLE_LOOKUPS)
def test_example_3_one_rule(sample_lookup):
    found = paper_imputer([CDD_1], sample_lookup).candidates(cells_of(RECORD, PAPER))
    assert found == {(0, 2): [("0.1", 2 / 4), ("0.2", 2 / 4)]}


@pytest.mark.parametrize("sample_lookup", SAMPLE_LOOKUPS)
def test_example_4_all_rules_vote(sample_lookup):
    found = paper_imputer([CDD_1, CDD_2], sample_lookup).candidates(cells_of(RECORD, PAPER))
    assert found == {(0, 2): [("0.2", 3 / 6), ("0.1", 2 / 6), ("0.35", 1 / 6)]}


def test_what_the_kept_values_leave_is_still_missing():
    imputer = paper_imputer([CDD_1, CDD_2], settings=replace(PAPER, max_candidates=2))
    cells = imputer.impute(cells_of([*RECORD, {"A": "a2", "B": "0.3"}], PAPER))
    assert np.diff(cells.starts).tolist() == [1, 1, 2, 1, 1, 0]
    assert cells.probabilities.tolist() == [1, 1, 3 / 6, 2 / 6, 1, 1]
    assert cells.values.tokens[2:4].view(np.float64).tolist() == [0.2, 0.1]


def test_explain_names_the_rules_and_rows_behind_each_value():
    imputer = paper_imputer([CDD_1, CDD_2])
    first, second = imputer.snapshot.named_rules
    cells = cells_of([{"A": "a2"}, *RECORD], PAPER)
    likeliest, *_ = imputer.explain(cells, 1)["C"]
    s1, s2, s3 = (("repository", f"s{n}") for n in (1, 2, 3))
    assert likeliest == ("0.2", 0.5, [(first, 2, [s1, s2]), (second, 1, [s3])])
    assert imputer.explain(cells, 1, most_rows=1)["C"][0].supports[0] == (first, 2, [s1])
    assert imputer.explain(cells, 0) == {"B": [], "C": []}


@pytest.mark.parametrize("sample_lookup", SAMPLE_LOOKUPS)
def test_indexed_imputation_equals_unindexed_and_the_oracle(sample_lookup, monkeypatch):
    monkeypatch.setattr(trees, "_ROW_FANOUT", 2)  # so that small trees have many levels
    monkeypatch.setattr(imputer_module, "_RECORDS_AT_A_TIME", 7)
    imputed = 0
    for seed in range(40):
        case = random_case(seed, imputed=True)
        index, settings = index_of(case), settings_of(case, time=None)
        oracle = oracle_of(index, case.repository, case.attributes, case.nulls)
        rows = [row for some in case.streams.values() for row in some][:20]
        rows = [{key: row[key] for key in case.repository[0]} for row in rows]
        wanted = {}
        for r, record in enumerate(Repository(rows, [], case.attributes, case.nulls).samples):
            for j, name in enumerate(record):
                if record[name] is None and (
                    kept := oracle.impute(record, name, case.max_candidates)
                ):
                    wanted[r, j] = [(oracle.domains[name][value], p) for value, p in kept]
        assert (
            Imputer(index, settings, sample_lookup(index)).candidates(cells_of(rows, settings))
            == wanted
        )
        imputed += len(wanted)
    assert imputed > 200


def test_attributes_may_come_in_another_order_and_case():
    ours = Settings(attributes=["title", "author", "country", "year"])
    theirs = Settings(attributes=["Year", "TITLE", "country", "author"])
    index, rows = build(rows_of(books(60), ours), ours), masked(books(60), 0.5)
    plain, reordered = (Imputer(index, s).candidates(cells_of(rows, s)) for s in (ours, theirs))
    assert plain and {(r, [1, 3, 2, 0][j]): kept for (r, j), kept in plain.items()} == reordered
    counts = np.diff(Imputer(index, ours).pivots.starts)
    assert np.diff(Imputer(index, theirs).pivots.starts).tolist() == counts[[3, 0, 2, 1]].tolist()


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        (["A", "B"], "the index has the attributes A,B,C"),
        (["A", "B", "C"], "holds attribute 'B' as numbers, and this run as words"),
        ([Attribute("A", tokens="3-grams"), *PAPER.attributes[1:]], "as words, and this run as 3-"),
    ],
)
def test_a_mismatched_index_is_refused(attributes, message):
    with pytest.raises(InputError, match=message):
        paper_imputer([], settings=Settings(attributes=attributes))


def test_masked_citations_regain_their_f_score_and_strangers_do_no_harm(data):
    def read(name):
        with (data / "dblp-acm" / name).open(encoding="latin-1", newline="") as file:
            return list(csv.DictReader(file))

    def f_score(streams, repository, threshold=0.5):
        index = repository and terids.build_index(repository)
        incomplete = {name: masked(rows, 0.5, name) for name, rows in streams.items()}
        events = terids.resolve(
            incomplete, Settings(window="all", threshold=threshold), index
        ).to_pylist()
        found = {(event["left_id"], event["right_id"]) for event in events}
        ids = {row["id"] for row in streams["acm"]}
        true = {(acm, dblp) for dblp, acm in partners.items() if acm in ids}
        return 200 * len(found & true) / (len(found) + len(true))

    whole = {"acm": read("ACM.csv"), "dblp": read("DBLP2.csv")}
    partners = {row["idDBLP"]: row["idACM"] for row in read("DBLP-ACM_perfectMapping.csv")}
    assert 71 < f_score(whole, None) < 75
    assert f_score(whole, whole) >= 87
    table = [f_score(whole, r, rho) for r in (None, whole, whole["acm"]) for rho in (0.5, 0.6)]
    assert table == pytest.approx([72, 58, 91, 94, 36, 92], abs=0.5)  # as in docs/index.md

    def share(row):
        return random.Random(partners.get(row["id"], row["id"])).random()

    others = {name: [row for row in rows if share(row) < 0.3] for name, rows in whole.items()}
    rest = {name: [row for row in rows if share(row) >= 0.3] for name, rows in whole.items()}
    assert f_score(rest, others) >= f_score(rest, None) - 0.5
