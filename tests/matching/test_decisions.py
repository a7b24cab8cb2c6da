"""Decisions and ``must_agree`` as a user meets them. The oracle covers their every combination."""

import pytest

import terids
from support.entity_cases import write_decisions
from support.runs import terids as command
from terids.matching.decision_file import read_decisions

PEOPLE = [
    {"id": "1", "name": "Ida Marsh", "town": "Leeds", "passport": "111"},
    {"id": "2", "name": "Ida Marsh", "town": "Leeds", "passport": ""},
    {"id": "3", "name": "Ida Marsh", "town": "Leeds", "passport": "222"},
    {"id": "4", "name": "Ida Okafor", "town": "Hull", "passport": "333"},
]


def matches(folder, decided=(), passport=None, rows=PEOPLE, **options):
    """Each match's two ids and its entity. A decision is written as in "1 2 yes"."""
    if decided:
        lines = [["a", x, "a", y, label] for x, y, label in map(str.split, decided)]
        options["decisions"] = write_decisions(folder / "decisions.csv", lines)
    attributes = ["name", "town", terids.Attribute("passport", **passport or {})]
    settings = terids.Settings(attributes=attributes, dedupe=True, entities=True, **options)
    resolver = terids.Resolver(["a"], settings)
    events = [event for row in rows for event in resolver.add("a", row)]
    return [(e["left_id"] + e["right_id"], e.get("entity")) for e in events if "left_id" in e]


def test_records_that_differ_are_no_pair_and_a_blank_does_not_bridge_them(tmp_path):
    assert matches(tmp_path) == [("12", "a:0"), ("13", "a:0"), ("23", "a:0")]
    assert matches(tmp_path, passport={"must_agree": True}) == [("12", "a:0"), ("23", None)]
    assert matches(tmp_path, ["3 1 no"]) == [("12", "a:0"), ("23", None)]


@pytest.mark.parametrize("rule", [{"decided": ["1 3 no"]}, {"passport": {"must_agree": True}}])
def test_a_member_that_has_left_the_window_still_keeps_a_record_out(tmp_path, rule):
    assert matches(tmp_path, window=2, **rule) == [("12", "a:0"), ("23", None)]


def test_every_member_must_agree_although_agreement_is_not_transitive(tmp_path):
    lists = ["p1; p2", "p2; p3", "p3; p4"]
    rows = [PEOPLE[0] | {"id": str(k), "passport": text} for k, text in enumerate(lists, 1)]
    found = matches(tmp_path, passport={"must_agree": True, "type": "list"}, rows=rows)
    assert found == [("12", "a:0"), ("23", None)]


def test_a_yes_joins_whatever_the_similarity_the_cohesion_and_must_agree(tmp_path):
    found = matches(tmp_path, ["4 1 yes", "1 2 unsure"], {"must_agree": True}, cohesion=1)
    assert found == [("12", "a:0"), ("23", None), ("14", "a:0")]


def test_a_no_also_keeps_out_the_records_that_a_yes_will_bring_in(tmp_path):
    found = matches(tmp_path, ["1 4 yes", "2 4 no"], rows=[PEOPLE[k] for k in (0, 1, 3)])
    assert found == [("12", None), ("14", "a:0")]


def test_a_yes_wins_one_to_one_and_keeps_its_true_scores(tmp_path):
    path = write_decisions(tmp_path / "d.csv", [["b", "4", "a", "1", "Y"]])
    tables = {"a": PEOPLE[:1], "b": PEOPLE[1:]}
    [event] = terids.resolve(tables, terids.Settings(one_to_one=True, decisions=path)).to_pylist()
    assert (event["right_id"], event["similarity"], event["probability"]) == ("4", 0.111111, 0)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["a,1,a,2,yes", "a,2,a,1,no"], "line 3: it says no to '1' .* the yes on line 2. Change"),
        (["a,1,a,3,no", "a,1,a,2,1", "a,7,a,1,1", "a,3,a,2,1"], "line 2: .* line 3 and line 5. "),
        (["a,1,shops,2,yes"], "line 2: there is no stream 'shops'. Did you mean 'shop'"),
        (["a,1,a,2,perhaps"], "line 2: its label is 'perhaps'. Write yes, no or unsure"),
        (["a,1,a,,no"], "line 2: it lacks one of its two ids"),
        (["a,1,a,1,no"], "line 2: it names '1' of stream 'a' twice"),
    ],
)
def test_a_bad_decision_is_an_error_that_names_its_line(tmp_path, lines, message):
    path = write_decisions(tmp_path / "d.csv", [line.split(",") for line in lines])
    with pytest.raises(terids.InputError, match=f"d.csv, {message}"):
        read_decisions(str(path), ["a", "shop"])


def test_other_formats_and_spellings_read_alike(tmp_path):
    (tmp_path / "d.csv").write_text(
        "Label;Right ID;Right Stream;Left ID;Left Stream;note\nTRUE;1;a; 2 ;b;x\n;1;a;3;b;\n"
    )
    (tmp_path / "d.jsonl").write_text(
        '{"left_stream":"a","left_id":1,"right_stream":"b","right_id":2,"label":true}\n'
    )
    for name in "d.csv", "d.jsonl":
        decisions = read_decisions(str(tmp_path / name), ["a", "b"])
        assert (decisions.yes, decisions.no) == ([(("a", "1"), ("b", "2"))], [])
    (tmp_path / "d.csv").write_text("left_stream,left_id,right_stream,right_id\na,1,b,2\n")
    with pytest.raises(terids.InputError, match="has no column 'label'"):
        read_decisions(str(tmp_path / "d.csv"), ["a", "b"])


@pytest.mark.parametrize(
    ("other", "message"), [("a", "is no pair.*--dedupe"), ("b", "several records of stream 'b'")]
)
def test_a_yes_that_the_settings_rule_out_is_warned_of(tmp_path, other, message):
    lines = [["a", "1", "b", "2", "yes"], ["a", "1", other, "3", "yes"]]
    path = write_decisions(tmp_path / "d.csv", lines)
    with pytest.warns(terids.InputWarning, match=message):
        terids.Resolver(
            ["a", "b"], terids.Settings(attributes=["x"], one_to_one=True, decisions=path)
        )


def test_the_flags_and_their_config_keys(tmp_path, capsys):
    source, out = tmp_path / "a.csv", tmp_path / "out.csv"
    source.write_text("id,name\n1,Ida Marsh\n2,Ida Okafor\n")
    path = write_decisions(tmp_path / "d.csv", [["a", "1", "a", "2", "yes"]])
    (tmp_path / "c.toml").write_text('decisions = "d.csv"\ncohesion = 0.5\n')
    run = "run", source, "--dedupe", "--engine", "embedded"
    for options in ("--decisions", path), ("--config", tmp_path / "c.toml"):
        assert command(*run, *options, "--out", out) == 0
        assert out.read_text().splitlines()[1:] == ["match,default,a,1,0,a,2,1,0.0,0.333333"]
        assert command(*run, *options, "--out", path) == 2
        assert "would overwrite the input" in capsys.readouterr().err
    assert command(*run, "--cohesion", "0.5") == 2
    assert "Add --entities" in capsys.readouterr().err
