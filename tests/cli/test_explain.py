import re

import pytest

from support.runs import terids

SHOP = """id,name,colour
s1,Red kettle 2 l,red
s2,Red kettle,
x,[bold]Toaster[/bold] \x1b[2J,black
7,Mug,white
7,Mug,blue
"""
DEPOT = """id,name,colour
d1,Blue lamp,blue
x,Toaster,black
d3,"kettle, red",red
"""


@pytest.fixture
def explain(tmp_path, monkeypatch, capsys):
    """Runs ``terids explain``. Returns the exit status, and all output joined into one line."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    (tmp_path / "shop.csv").write_text(SHOP)
    (tmp_path / "depot.csv").write_text(DEPOT)

    def run(*arguments):
        status = terids("explain", "shop.csv", "depot.csv", "--pair", *arguments)
        out, err = capsys.readouterr()
        assert all(len(line) <= 80 for line in out.splitlines())
        return status, " ".join((out + err).split())

    return run


def test_a_match_shows_tokens_and_contributions(explain):
    status, said = explain("s1", "d3")
    assert status == 0
    assert said.startswith("Match depot d3 shop s1")
    assert "name kettle, red Red kettle 2 l 0.50 0.250" in said
    assert "probability 1 similarity 0.750" in said
    assert "name shared (2): kettle red only right (2): 2 l" in said


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (
            "s1 d3 --window 2",
            "shop s1 had left the window when depot d3 came. They would meet with --window 3.",
        ),
        ("s1 d3 --topic lamp", "topic: Neither holds a topic: lamp."),
        ("s1 d3 --threshold 0.75", "Their similarity, 0.75, is not above --threshold 0.75."),
        ("s1 s2", "stream: Records of one stream are compared only with --dedupe."),
        ("s2 d3 --threshold 0.4 --one-to-one", "depot d3 went to shop s1, at similarity 0.75."),
    ],
)
def test_what_kept_a_pair_out(explain, arguments, reason):
    status, said = explain(*arguments.split())
    assert status == 0
    assert said.startswith("No match")
    assert reason in said


MODEL = """prior = -5
[attributes.name]
evidence = { different = -4, "50%" = 4, "100%" = 6 }
[attributes.colour]
must_agree = true
evidence = { equal = 2, different = -1 }
"""


def test_a_model_shows_the_steps_from_the_prior_to_the_score(explain, tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    _, said = explain("s1", "d3", "--config", "model.toml")
    assert said.startswith("Match")
    steps = r"prior -5.00 -5.00 -+\| name 50% alike \+4.00 -1.00 \++ \| colour equal \+2.00 \+1.00"
    assert re.search(steps, said)
    assert "score 0.666667 +1.00" in said
    assert "colour missing 0 +1.00" in explain("s2", "d3", "--config", "model.toml")[1]


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        (
            "s1 d3 --threshold 0.8",
            "No match score: Their score, 0.666667, is not above --threshold 0.8. They lack 1.00",
        ),
        ("s1 d1", "No match must_agree: They differ in colour, which must agree. score:"),
        ("s2 d1 --threshold 0.001", "No match blocking: They share no token, so they are not a"),
        ("s1 d3 --decisions said.csv", "No match decision: said.csv says no."),
        ("s1 d1 --decisions said.csv", "Match said.csv says yes, so their values do not decide."),
        ("s2 d3 --one-to-one", "No match one-to-one: depot d3 went to shop s1, at +1.00 bits."),
    ],
)
def test_what_kept_a_pair_out_under_a_model(explain, tmp_path, arguments, start):
    (tmp_path / "model.toml").write_text(MODEL)
    (tmp_path / "said.csv").write_text(
        "left_stream,left_id,right_stream,right_id,label\nshop,s1,depot,d3,no\nshop,s1,depot,d1,yes"
    )
    assert explain(*arguments.split(), "--config", "model.toml")[1].startswith(start)


def test_a_pooled_attribute_shows_its_columns_and_their_short_tokens(explain, tmp_path):
    (tmp_path / "all.toml").write_text("[attributes.all]\ncolumns = ['*']\ntokens = '5-grams'")
    _, said = explain("shop@3", "d3", "--config", "all.toml")
    assert "all 0.00 0.000 name kettle, red Mug colour red white" in said
    assert "only left (6): kettl ettle ttler tlere lered red only right (2): Mug white" in said


def test_the_window_that_it_names_is_enough(explain):
    assert explain("s1", "d3", "--window", "3")[1].startswith("Match")


def test_imputed_values_come_with_their_rules_and_rows(explain, tmp_path):
    things = [("red kettle", "red"), ("mug", "white")] * 10
    rows = "".join(f"r{k},{name},{colour}\n" for k, (name, colour) in enumerate(things))
    (tmp_path / "old.csv").write_text(f"id,name,colour\n{rows}")
    assert terids("index", "old.csv", "--out", "old.terids") == 0
    assert "No match" in explain("s2", "d3")[1]
    _, said = explain("s2", "d3", "--index", "old.terids")
    assert said.startswith("Match")
    assert "colour red red (imputed 100%) 1.00 0.500" in said
    assert "Imputed for shop s2 colour = red (100.0%)" in said
    assert "-> same colour 10 votes: old r0, old r2, old r4, ..." in said


def test_text_is_neither_markup_nor_a_terminal_command(explain):
    _, said = explain("shop=x", "depot=x")
    assert r"[bold]Toaster[/bold] \x1b[2J" in said
    assert "\x1b" not in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("s1 nobody", "'nobody' names no record of depot or shop"),
        ("shop=d1 shop@99", "'shop=d1' names no record of shop"),
        ("x d1", "Say which: depot=x, shop=x."),
        ("shop=7 d1", "Say which: shop@3, shop@4."),
        ("s1 shop@0", "names shop s1 twice"),
        ("s1 d1 more=-", "has to be read twice"),
    ],
)
def test_a_record_that_is_absent_or_ambiguous_is_refused(explain, arguments, message):
    status, said = explain(*arguments.split())
    assert status == 2
    assert message in said


def test_a_repeated_id_is_named_by_its_position(explain):
    assert "colour blue blue 1.00" in explain("shop@4", "d1")[1]
