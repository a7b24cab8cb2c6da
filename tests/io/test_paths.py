"""Paths into nested records, wherever records are read."""

import io
import json

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import terids
from support.files import read, records_of, save
from support.people import people
from support.runs import read_lines
from support.runs import terids as command
from terids import InputError, Settings
from terids.core.ragged import Texts
from terids.io.formats.table import refuse
from terids.io.inputs import Inputs
from terids.io.read_options import ReadOptions
from terids.io.record_reader import RecordReader
from terids.io.sources import Source
from terids.tuning.reader import TuningReader

NAMES = ["Orla Venn", "Piet Drumm", "Orla Venn", "Ines Koll"]
PEOPLE = [
    {"meta": {"id": f"p{n}", "at": 9 - n}, "who": {"name": name, "home": {"city": name[:3]}}}
    for n, name in enumerate(NAMES)
]
PATHS = {"id": "meta.id", "attributes": ["who.name", "Who.Home.City"]}
TEXTS = [[f"p{n}", name, name[:3]] for n, name in enumerate(NAMES)]
ODD = [
    ({"a": {"b": 1.0}}, "1"),
    ({"A": {"B ": "folded"}}, "folded"),
    ({"a": {"B": "other", "b": "exact"}}, "exact"),
    ({"a": [{"b": "x"}, None, 7, {"c": 1}, [{"b": ["y", "z"]}]]}, "x, y, z"),
    ({"a": {"b": {"c": "p", "d": "q"}}}, "p, q"),
    *(({"a": value}, "") for value in (None, "text", 5, [], {}, {"b": None})),
    ({}, ""),
]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def with_ids(records):
    return [{"id": n} | record for n, record in enumerate(records)]


def from_messages(reader, records):
    return records_of(reader.check_messages(Texts.of(map(json.dumps, records)), refuse)[0])


@pytest.mark.parametrize("form", ["lines", "array", "enclosed", "parquet"])
def test_ids_times_and_attributes_of_a_file(tmp_path, form):
    texts = {"array": json.dumps(PEOPLE), "enclosed": json.dumps({"data": PEOPLE})}
    path = save(tmp_path, texts.get(form, lines(PEOPLE)))
    if form == "parquet":
        pq.write_table(pa.Table.from_pylist(PEOPLE), path)
    found = read(path, time="meta.at", **PATHS)
    assert (found.records, len(found.warnings)) == (TEXTS[::-1], form == "enclosed")
    with pytest.raises(InputError, match=r"'who.nmae'.*Did you mean 'who.name'.*who.home.city"):
        read(path, id="meta.id", attributes=["who.nmae"])


def test_files_and_messages_agree_on_lists_nulls_and_case(tmp_path):
    records = with_ids(record for record, _ in ODD)
    wanted = [[str(n), text] for n, (_, text) in enumerate(ODD)]
    assert read(save(tmp_path, lines(records)), attributes=["a.b"]).records == wanted
    reader = RecordReader(Settings(attributes=["a.b"]), "a")
    assert from_messages(reader, records) == wanted
    assert [from_messages(reader, [record])[0] for record in records] == wanted


def test_a_literal_key_wins(tmp_path):
    records = with_ids([{"a": {"b": "in"}, "a.b": "key"}, {"a": {"b": "in"}}])
    assert read(save(tmp_path, lines(records)), attributes=["a.b"]).records[1] == ["1", ""]
    reader = RecordReader(Settings(attributes=["a.b"]), "a")
    assert from_messages(reader, records) == [["0", "key"], ["1", "in"]]


def test_a_path_through_too_many_lists_is_a_bad_row(tmp_path):
    text = '{"id":1,"a":{"b":2}}\n{"id":2,"a":' + "[" * 200 + '{"b":1}' + "]" * 200 + "}\n"
    [(line, reason)] = read(save(tmp_path, text), attributes=["a.b"]).rejects
    assert (line, "nested more than 64" in reason) == (2, True)


def test_the_default_attributes_are_still_the_top_level_keys(tmp_path):
    path = save(tmp_path, lines(PEOPLE))
    assert read(path, id="meta.id").records[0] == ["p0", "p0, 9", "Orla Venn, Orl"]


@pytest.mark.filterwarnings("error")
def test_standard_input_whose_first_record_has_only_objects(stdin):
    stdin.write(lines(PEOPLE[:1]).encode())
    rows = Inputs([Source("a", "-")], Settings(**PATHS)).rows("a")
    assert records_of(next(rows)) == TEXTS[:1]


def test_only_a_path_that_no_message_has_gets_a_warning():
    reader = RecordReader(Settings(id="meta.id", attributes=["who.name", "who.hom.city"]), "a")
    from_messages(reader, PEOPLE * 25)
    [warning] = reader.missing_key_warnings()
    assert "'who.hom.city'. Did you mean 'who.home.city'?" in warning


@pytest.mark.parametrize("kind", [list, pd.DataFrame, pl.DataFrame, pa.Table.from_pylist])
def test_tables_of_the_api(kind):
    settings = Settings(threshold=0.8, dedupe=True, **PATHS)
    events = pa.table(terids.resolve({"a": kind(PEOPLE)}, settings))
    assert (events["left_id"].to_pylist(), events["right_id"].to_pylist()) == (["p0"], ["p2"])
    assert terids.build_index(kind(PEOPLE), settings).size == 4
    result = pd.DataFrame(terids.dedupe(PEOPLE, settings)) if kind is list else None
    result = pa.table(terids.dedupe(kind(PEOPLE), settings) if result is None else result)
    assert result["entity"].to_pylist() == [1, 2, 1, 3]
    assert result.select(["meta", "who"]).to_pylist() == PEOPLE
    with pytest.raises(InputError, match=r"Did you mean 'meta\.id'"):
        terids.resolve({"a": kind(PEOPLE)}, settings.replace(id="meta.idd"))


def test_a_resolver_takes_nested_dicts():
    resolver = terids.Resolver(["a", "b"], Settings(**PATHS))
    resolver.add("a", PEOPLE[0])
    assert [event["right_id"] for event in resolver.add("b", PEOPLE[2])] == ["p2"]


def tuned_columns(folder, *files, ignored=(), **settings):
    sources = [Source(f"s{n}", str(save(folder, lines(f), f"{n}"))) for n, f in enumerate(files)]
    schema = TuningReader(sources, Settings(**settings), ReadOptions(), ignored).schema
    return [schema.name(column) for column in range(len(schema.columns))]


def test_tuning_considers_the_leaves(tmp_path):
    roles = {"id": "meta.id", "time": "meta.at"}
    assert tuned_columns(tmp_path, PEOPLE, **roles) == ["who.name", "who.home.city"]
    assert tuned_columns(tmp_path, PEOPLE, ignored=["meta", "who.home"], **roles) == ["who.name"]
    assert tuned_columns(tmp_path, PEOPLE, id="meta.id", attributes=["who.home"]) == ["who.home"]
    with pytest.raises(InputError, match=r"Did you mean 'who\.name'"):
        tuned_columns(tmp_path, PEOPLE, id="meta.id", attributes=["who.nme"])
    with pytest.raises(InputError, match="cannot be left out, as it is part of 'who'"):
        tuned_columns(tmp_path, PEOPLE, id="meta.id", attributes=["who"], ignored=["who.name"])


def test_tuning_keeps_whole_what_is_a_map_or_not_always_an_object(tmp_path):
    records = with_ids(
        {"map": {f"k{n}": 1}, "mixed": {"x": 1} if n else "y", "home": {"x": 1}, "o": {"x": 1}}
        for n in range(70)
    )
    flat = with_ids([{"home": "Oslo"}] * 2)
    assert tuned_columns(tmp_path, records, flat) == ["map", "mixed", "home", "o.x"]


def test_dedupe_and_link_tune_on_leaves_and_give_the_nesting_back(tmp_path):
    path, out = save(tmp_path, lines(PEOPLE), "a.jsonl"), tmp_path / "out.jsonl"
    config = tmp_path / "saved.toml"
    assert command("dedupe", path, "--id=meta.id", "--out", out, "--save-config", config) == 0
    assert [{key: row[key] for key in ("meta", "who")} for row in read_lines(out)] == PEOPLE
    assert "who.name" in config.read_text()
    other = save(tmp_path, lines(PEOPLE[1::2]), "b.jsonl")
    assert command("link", path, other, "--id=meta.id", "--out", out) == 0
    assert [row["left_who"] for row in read_lines(out)] == [row["who"] for row in PEOPLE]


def test_review_shows_each_leaf_but_the_id(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("q\n"))
    rows = people([(2,), (1,)] * 15)[0]["a"]
    nested = [{"meta": {"id": row.pop("id")}, "who": row} for row in rows]
    path = save(tmp_path, lines(nested), "a.jsonl")
    assert command("review", path, "--id=meta.id", "--out", tmp_path / "d.csv") == 0
    shown = [line.split()[0] for line in capsys.readouterr().out.splitlines() if line.strip()]
    assert [name for name in shown if name.startswith(("who", "meta"))] == [
        f"who.{key}" for key in rows[0]
    ]


def test_a_report_refuses_a_truth_column_inside_an_attribute(tmp_path, capsys):
    path = save(tmp_path, lines(PEOPLE), "a.jsonl")
    flags = ["--id=meta.id", "--dedupe", "--truth-column=who.name", "--out", tmp_path / "r.html"]
    assert command("report", path, *flags) == 2
    assert "attribute 'who' holds the truth's column 'who.name'" in capsys.readouterr().err
