"""`terids tune` on tables of people, firms and places, scored on the entities of a real run."""

import json
import random
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest

from support.cases import write_csv
from support.population import USELESS, Population
from support.runs import terids
from support.scenarios import SCENARIOS
from support.things import People
from terids import load_settings, resolve
from terids.evaluation.entity_scoring import read_entities, score_entities
from terids.evaluation.scoring import Truth
from terids.tuning import sampling
from terids.tuning.evidence import keys

pytestmark = pytest.mark.usefixtures("folder")

TIDY = Population(900, twins=0, juniors=0, seed=100)
NAMES = ("given_name", "surname")


@pytest.fixture
def tune(capsys):
    """Tunes on some tables, and returns the JSON object with the messages under "said"."""

    def tuned(tables, *options):
        files = tables.write(Path())
        dedupe = ["--dedupe"] * (len(files) == 1)
        assert terids("tune", *files, *dedupe, *options, "--json", "--out=t.toml") == 0
        printed = capsys.readouterr()
        return json.loads(printed.out) | {"said": printed.err}

    return tuned


def true_pairs(tables):
    members = {}
    for stream, rows in tables.rows.items():
        for row in rows:
            members.setdefault(tables.entity_of[row[0]], []).append((stream, row[0]))
    return [(group[0], other) for group in map(sorted, members.values()) for other in group[1:]]


def scored(tables, *options):
    run = "--config=t.toml", "--entities", "--engine=embedded", "--out=events.csv"
    assert terids("run", *tables.write(Path()), *run, *options) == 0
    return score_entities(read_entities("events.csv")[1], Truth(frozenset(true_pairs(tables))))


def of_entities(tables, is_kept):
    entity_of = {id_: entity for id_, entity in tables.entity_of.items() if is_kept(entity)}
    rows = {name: [r for r in rows if r[0] in entity_of] for name, rows in tables.rows.items()}
    return tables._replace(rows=rows, entity_of=entity_of)


def attributes():
    return {attribute.name: attribute for attribute in load_settings("t.toml").attributes}


@pytest.mark.parametrize(
    ("population", "least"),
    [
        (TIDY, 95),
        (replace(TIDY, households=0.6), 92),
        (replace(TIDY, columns=(*NAMES, "born", "town"), namesakes=0.3), 92),
        (replace(TIDY, columns=(*People.COLUMNS, *People.RESTATED, *USELESS)), 95),
        (replace(TIDY, rows=2000, duplicated=0.01, sizes=(2, 2)), 85),
        (replace(TIDY, large=(300,)), 95),
        (replace(TIDY, tables=2, households=0.4), 92),
        (replace(SCENARIOS["firms"], rows=900, seed=100), 85),
        (replace(SCENARIOS["places"], rows=900, seed=100), 92),
    ],
    ids="tidy households namesakes wide rare large two-tables firms places".split(),  # noqa: SIM905
)
def test_entities_are_found_without_labels_and_no_worse_than_stated(population, least, tune):
    tables = population.generate()
    stated, measured = tune(tables)["f_score"], scored(tables).f_score
    assert measured > least
    assert stated is None or stated["low"] <= measured


def test_the_range_is_narrow_where_matches_are_clear_and_holds_for_other_people(tune):
    stated = tune(TIDY.generate())["f_score"]
    assert stated["high"] - stated["low"] < 15
    assert stated["low"] <= scored(replace(TIDY, seed=101).generate()).f_score


@pytest.mark.parametrize("count", [1, 2])
def test_relatives_are_not_taken_for_matches_where_there_are_none(count, tune):
    tables = replace(TIDY, duplicated=0, households=0.5, tables=count).generate()
    found = tune(tables)
    assert found["f_score"] is None
    assert "Cannot tell" in found["said"] and "--truth" in found["said"]
    assert scored(tables).found < 15


def test_one_column_is_matched_but_gets_no_estimate(tune):
    tables = replace(SCENARIOS["firm-names"], rows=800, seed=100).generate()
    found = tune(tables)
    assert (found["f_score"], found["method"]) == (None, "jaccard")
    assert scored(tables).f_score > 75


def test_repeats_within_tables_turn_one_to_one_off(tune):
    tune(replace(TIDY, tables=2).generate())
    assert load_settings("t.toml").one_to_one
    tune(replace(TIDY, tables=2, repeats=True).generate())
    assert not load_settings("t.toml").one_to_one


def test_types_are_detected_and_restated_or_useless_columns_left_out(tune):
    columns = (*NAMES, "born", "street", "phone", "email", "full_name", "reference", "created")
    tune(replace(TIDY, columns=columns).generate())
    types = {name: a.type for name, a in attributes().items() if not a.columns}
    expected = ["name", "name", "date", "address", "phone", "email"]
    assert types == dict(zip(columns, expected, strict=False))
    assert all(a.evidence["different"] <= 0 for a in attributes().values())


def test_placeholders_are_named_and_carry_no_evidence(tune):
    tables = replace(TIDY, placeholders=0.2).generate()
    found = tune(tables)
    assert "'1900-01-01'" in found["said"] and "'000-000-0000'" in found["said"]
    assert "1900-01-01" in found["placeholders"]["born"]
    blank = dict.fromkeys(tables.columns, "") | {"born": "1900-01-01", "phone": "000-000-0000"}
    twice = [blank | {"id": 1}, blank | {"id": 2}]
    assert resolve({"records": twice}, load_settings("t.toml")).num_rows == 0
    assert scored(tables).f_score > 90


def test_blocking_drops_no_sparse_copy_that_the_model_would_match(tune):
    tables = TIDY.generate()
    tune(tables)
    settings, rows = load_settings("t.toml"), []
    for number, (_, *values) in enumerate(tables.rows["records"][:256]):
        kept = [value * (number >> j & 1) for j, value in enumerate(values)]
        rows += [dict(zip(tables.columns, kept, strict=True)) | {"id": number}] * 2

    def copies(events):
        return {e["left_id"] for e in events.to_pylist() if e["left_id"] == e["right_id"]}

    unblocked = copies(resolve({"records": rows}, settings.replace(blocking=0.0)))
    assert settings.blocking > 0 and len(unblocked) > 100
    assert copies(resolve({"records": rows}, settings)) == unblocked


def test_what_the_user_set_by_hand_stays(tune):
    Path("given.toml").write_text(
        'version = 2\n[attributes.given_name]\ntype = "name"\nsynonyms = [["bill", "william"]]\n'
        "[attributes.surname]\n[attributes.born]\n[attributes.street]\n"
        '[attributes.sex]\nmust_agree = true\n[attributes.postcode]\ntype = "text"\n'
    )
    tables = TIDY.generate()
    tune(tables, "--config=given.toml")
    tuned = attributes()
    assert tuned["given_name"].synonyms == (("bill", "william"),)
    assert tuned["sex"].must_agree and tuned["postcode"].type == "text"
    assert "phone" not in tuned
    assert scored(tables).f_score > 90


def test_a_tuned_config_can_be_tuned_again(tune):
    tables = TIDY.generate()
    tune(tables)
    Path("earlier").mkdir()
    for name in "t.toml", "t.idf":
        Path(name).rename(f"earlier/{name}")
    tune(tables, "--config=earlier/t.toml")
    assert scored(tables).f_score > 95


@pytest.mark.parametrize("is_whole_file", [False, True])
def test_labels_of_half_the_entities_serve_the_other_half(is_whole_file, tune):
    tables = replace(TIDY, rows=1600, households=0.4, twins=0.1).generate()
    half, other = (of_entities(tables, lambda entity, k=k: entity % 2 == k) for k in (0, 1))
    tuned_on = tables if is_whole_file else half
    tune(tuned_on)
    without = scored(other).f_score
    half.write(Path("half"))
    stated = tune(tuned_on, "--truth=half/truth.csv")["f_score"]
    assert max(without, stated["low"] - 3) <= scored(other).f_score


def test_a_large_table_is_tuned_on_a_part(tune, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_RECORDS", 4000)
    tables = replace(TIDY, rows=6000).generate()
    found = tune(tables)
    assert "records of 6,000" in found["said"]
    assert max(90, found["f_score"]["low"]) <= scored(tables).f_score


@pytest.mark.parametrize("rows", [2, 3, 5, 12])
def test_a_handful_of_rows_gives_a_config_and_no_false_promise(rows, tune):
    tables = replace(TIDY, rows=rows, duplicated=1, sizes=(2, 2), blanks=0.3).generate()
    stated = tune(tables)["f_score"]
    assert stated is None or stated["low"] <= scored(tables).f_score


def masked(tables, *columns):
    """Every other row without these columns."""
    places = {1 + tables.columns.index(column) for column in columns}
    rows = {
        name: [
            tuple("" if k % 2 and j in places else value for j, value in enumerate(row))
            for k, row in enumerate(rows)
        ]
        for name, rows in tables.rows.items()
    }
    return tables._replace(rows=rows)


def index_of(rows, columns, *options):
    write_csv(Path("repository.csv"), [dict(zip(("id", *columns), r, strict=True)) for r in rows])
    assert terids("index", "repository.csv", *options, "--out=r.terids") == 0
    return "--index=r.terids"


@pytest.mark.parametrize("labels", [(), ("--truth=truth.csv",)])
def test_an_index_is_measured_and_its_values_are_discounted(labels, tune):
    columns = ("surname", "born", "postcode", "phone")
    whole = replace(TIDY, columns=columns, tables=2, blanks=0, duplicated=0.8).generate()
    tables = masked(whole, "born", "phone")
    tune(tables, *labels)
    without = scored(tables).f_score
    rows = [row for rows in whole.rows.values() for row in rows]
    index = index_of(rows, columns, "--config=t.toml")
    found = tune(tables, index, *labels)
    assert "Imputing " in found["said"]
    assert found["imputing"]["with"] >= found["imputing"]["without"]
    assert tomllib.loads(Path("t.toml").read_text())["index"] == "r.terids"
    assert all(0 <= a.evidence["imputed"] <= 1 for a in attributes().values())
    assert scored(tables).f_score > without


def test_an_index_that_misleads_is_left_out(tune):
    columns = ("surname", "born", "postcode", "phone")
    whole = replace(TIDY, columns=columns, tables=2, blanks=0, duplicated=0.8).generate()
    rows = [row for rows in whole.rows.values() for row in rows]
    # In the repository, everyone has the date of birth and the phone of somebody else.
    others = {row[1]: rows[-1 - k] for k, row in enumerate(rows)}
    rows = [(i, s, others[s][2], p, others[s][4]) for i, s, _, p, _ in rows]
    index = index_of(rows, columns)
    tables = masked(whole, "born", "phone")
    found = tune(tables, index, "--truth=truth.csv")
    assert "Imputing hurts" in found["said"]
    assert "index" not in tomllib.loads(Path("t.toml").read_text())
    assert {a.evidence["imputed"] for a in attributes().values()} == {0}


@pytest.mark.parametrize(("name", "least"), [("fake-1000", 96), ("cora", 87), ("affiliations", 55)])
def test_real_single_tables(name, least, data, capsys):
    file = data / name / "records.csv"
    assert terids("tune", file, "--dedupe", "--json", "--out=t.toml") == 0
    stated = json.loads(capsys.readouterr().out)["f_score"]
    run = "--config=t.toml", "--entities", "--engine=embedded", "--out=events.csv"
    assert terids("run", file, *run) == 0
    truth = data / name / "truth.csv"
    assert terids("score", "events.csv", "--entities", "--truth", truth, "--json") == 0
    measured = json.loads(capsys.readouterr().out)["f_score"]
    assert measured >= max(least, stated["low"] if stated else 0)


def test_changed_e_mails_beside_a_name_alone_are_not_promised_away(tune):
    tables = replace(TIDY, columns=("full_name", "email"), changes=0.4, households=0).generate()
    stated = tune(tables)["f_score"]
    assert stated is None or stated["low"] <= scored(tables).f_score


def test_one_to_one_within_one_table_still_gives_entities(tune):
    tables = replace(TIDY, sizes=(2, 2)).generate()
    stated = tune(tables, "--one-to-one")["f_score"]
    assert max(90, stated["low"]) <= scored(tables).f_score


def with_rows(tables, *changes):
    """With a further record of each of the first full rows, in which some values differ."""
    rows = [dict(zip(("id", *tables.columns), row, strict=True)) for row in tables.rows["records"]]
    full = [row for row in rows if all(row.values())]
    added = [
        row | change | {"id": f"{row['id']}b"} for row, change in zip(full, changes, strict=False)
    ]
    entity_of = tables.entity_of | {r["id"]: tables.entity_of[r["id"][:-1]] for r in added}
    rows = [tuple(row.values()) for row in rows + added]
    return tables._replace(rows={"records": rows}, entity_of=entity_of)


STAYING = replace(TIDY, moves=0, changes=0, typos=0, nicknames=0, initials=0, swaps=0, blanks=0)
CONTACTS = ("full_name", "born", "email", "street", "town", "phone")


def test_the_one_customer_who_has_moved_is_found_in_a_small_table(tune):
    moved = {"street": "4 Other Lane", "town": "Elsewhere", "phone": "555-010-9999"}
    tables = with_rows(
        replace(STAYING, rows=22, columns=CONTACTS, households=0.6).generate(), moved
    )
    tune(tables)
    assert scored(tables).f_score == 100


def test_people_who_have_moved_are_found_where_their_birth_and_e_mail_are_often_blank(tune):
    tables = replace(STAYING, rows=600, columns=CONTACTS, moves=0.15).generate()
    rng = random.Random(0)
    rows = [
        (id_, name, born * (rng.random() < 0.6), email * (rng.random() < 0.6), *others)
        for id_, name, born, email, *others in tables.rows["records"]
    ]
    tune(tables := tables._replace(rows={"records": rows}))
    assert scored(tables).recall > 92


def test_relatives_stay_apart_in_a_table_of_sixteen(tune):
    tables = replace(STAYING, rows=16, columns=CONTACTS, households=0.7).generate()
    tune(tables)
    assert scored(tables).f_score == 100


def test_a_large_table_finds_its_candidates_by_keys_and_loses_next_to_none(tune, monkeypatch):
    tune(Population(600, seed=3).generate())
    assert not load_settings("t.toml").blocking_keys
    monkeypatch.setattr(keys, "MANY_RECORDS", 2000)
    tables = Population(2000, seed=3).generate()
    tune(tables)
    settings = load_settings("t.toml")
    rows = [dict(zip(("id", *tables.columns), row, strict=True)) for row in tables.rows["records"]]
    kept, every = (
        resolve({"records": rows}, s).num_rows
        for s in (settings, settings.replace(blocking_keys=()))
    )
    assert settings.blocking_keys
    assert 0.995 * every < kept <= every
