"""Answers train the settings, which are then scored on people whom no answer is about."""

import csv
import json
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from support.runs import terids
from support.scenarios import SCENARIOS
from terids import Settings, dedupe, load_settings
from terids.evaluation.entity_scoring import score_entities
from terids.evaluation.scoring import Truth
from terids.io.pair_files import PAIR_FIELDS, pair_of
from terids.io.read_options import ReadOptions
from terids.io.sources import parse_sources
from terids.tuning import sampling
from terids.tuning.answers.correction import Correction
from terids.tuning.answers.guess import Guessed
from terids.tuning.problem import Task
from terids.tuning.questions import Questions
from terids.tuning.reader import TuningReader
from terids.tuning.tuner import prepare

pytestmark = pytest.mark.usefixtures("folder")

TWINS = replace(SCENARIOS["twins"], rows=1200, blanks=0.03, seed=100)


def problem_of(tables):
    settings = Settings(dedupe=len(tables.rows) == 1)
    sources = parse_sources(map(str, tables.write(Path())))
    return prepare(TuningReader(sources, settings, ReadOptions()), Task(settings))


def is_same(tables, pair):
    return tables.entity_of[pair[0][1]] == tables.entity_of[pair[1][1]]


def reviewed(tables, count=50):
    questions, answers = Questions(problem_of(tables)), {}
    while len(answers) < count and (pair := questions.next(answers)):
        assert pair not in answers
        answers[pair] = is_same(tables, pair)
    return answers


def at_random(tables):
    problem = problem_of(tables)
    named = problem.sample.records.named(problem.schema.streams)
    ends = random.Random(0).sample(problem.neighbours.pairs().tolist(), 50)
    pairs = [pair_of(named[one], named[other]) for one, other in ends]
    return {pair: is_same(tables, pair) for pair in pairs}


def write_answers(answers):
    rows = [(*one, *other, "yes" if yes else "no") for (one, other), yes in answers.items()]
    with Path("d.csv").open("w", newline="") as file:
        csv.writer(file).writerows([(*PAIR_FIELDS, "label"), *rows])


def tuned(tables, answers, *options):
    """The settings without their decisions, so that only what was learned counts."""
    write_answers(answers)
    files = tables.write(Path())
    assert terids("tune", *files, "--dedupe", "--decisions=d.csv", "--out=t.toml", *options) == 0
    return load_settings("t.toml").replace(decisions=None)


def f_score(tables, settings):
    rows = [dict(zip(("id", *tables.columns), row, strict=True)) for row in tables.rows["records"]]
    found = {("", row["id"]): row["entity"] for row in dedupe(rows, settings)}
    firsts = {entity: id_ for id_, entity in tables.entity_of.items()}
    pairs = [pair_of(("", id_), ("", firsts[e])) for id_, e in tables.entity_of.items()]
    return score_entities(found, Truth(frozenset(p for p in pairs if p[0] != p[1]))).f_score


def test_fifty_questions_teach_twins_apart_where_fifty_random_pairs_do_not(capsys):
    tables, others = TWINS.generate(), replace(TWINS, seed=101).generate()
    assert f_score(others, tuned(tables, at_random(tables))) < 85
    capsys.readouterr()
    settings = tuned(tables, reviewed(tables), "--json")
    found = json.loads(capsys.readouterr().out)
    assert "with 50 of your answers" in found["message"]
    assert f_score(others, settings) > 90
    assert found["f_score"]["low"] <= f_score(tables, settings)


def test_answers_on_a_part_of_a_large_table_are_all_learned_from(monkeypatch, capsys):
    monkeypatch.setattr(sampling, "MOST_RECORDS", 600)
    tables = TWINS.generate()
    ids = [("records", row[0]) for row in tables.rows["records"][:40]]
    pairs = [pair_of(one, other) for one, other in zip(ids[::2], ids[1::2], strict=True)]
    tuned(tables, {pair: is_same(tables, pair) for pair in pairs})
    said = capsys.readouterr().err
    assert "records of 1,200, with 20 of your answers" in said and "warning" not in said


def test_a_list_of_only_matches_does_not_lower_a_threshold():
    tables = replace(SCENARIOS["firm-names"], rows=500, seed=100).generate()
    yeses = {pair: yes for pair, yes in reviewed(tables).items() if yes}
    assert len(yeses) > 10
    assert tuned(tables, yeses).threshold == tuned(tables, {}).threshold


def test_a_decision_about_an_unknown_id_is_named(capsys):
    tuned(replace(TWINS, rows=60).generate(), {(("records", "r1"), ("records", "x9")): False})
    assert "1 of its 1 decisions, such as 'x9' of stream 'records'" in capsys.readouterr().err


def test_no_question_is_asked_whose_answer_follows_from_others():
    tables = replace(TWINS, rows=25, duplicated=1, sizes=(4, 6)).generate()
    groups = {("records", id_): frozenset([id_]) for id_ in tables.entity_of}
    noes = []
    for (one, other), yes in reviewed(tables, count=300).items():
        assert groups[one] != groups[other]
        assert {groups[one], groups[other]} not in [{groups[a], groups[b]} for a, b in noes]
        if yes:
            both = groups[one] | groups[other]
            groups |= {("records", id_): both for id_ in both}
        else:
            noes.append((one, other))
    assert len(set(groups.values())) == len(set(tables.entity_of.values()))


def test_noes_reach_pairs_that_compare_alike_and_leave_others_alone():
    twin, moved, equal = np.float32([[1, 0], [0, 1], [0, 0]])
    answered = Guessed(np.full(9, 2.0), np.array([twin] * 6 + [equal] * 3))
    correction = Correction(answered, np.arange(9) >= 6)
    shifts, variances = correction.shifts(Guessed(np.full(2, 2.0), np.array([twin, moved])))
    assert shifts[0] < -3 and abs(shifts[1]) < 1
    assert variances[0] < variances[1] / 2


def test_answers_about_free_text_leave_its_range_as_it_was(capsys):
    tables = replace(
        SCENARIOS["firms"],
        rows=400,
        columns=("name", "town", "postcode"),
        tables=2,
        duplicated=0.9,
        branches=0,
        blanks=0,
    ).generate()
    files = tables.write(Path())
    Path("c.toml").write_text('version = 2\n[attributes.name]\ntype = "text"\n[attributes.town]\n')
    write_answers(reviewed(tables))
    stated = []
    for options in [], ["--decisions=d.csv"]:
        assert terids("tune", *files, "--config=c.toml", "--json", "--out=t.toml", *options) == 0
        stated.append(json.loads(capsys.readouterr().out)["f_score"])
    assert stated[0] == stated[1]
