import os
import threading

import pytest

from support.files import read, records_of, save
from terids.core.attribute import Attribute
from terids.core.errors import InputError
from terids.core.settings import Settings
from terids.io.columns import resolve_attributes
from terids.io.inputs import Inputs
from terids.io.record_reader import RecordReader
from terids.io.sources import Source, parse_sources


def test_sources(tmp_path):
    odd = save(tmp_path, "", "day=1.csv")
    arguments = ["k=kafka://h:1/t?x=1", "in=-", "d=new/", str(odd), "x/Acm.csv.gz", f"f={tmp_path}"]
    assert [(source.name, source.kind) for source in parse_sources(arguments)] == [
        ("Acm", "file"),
        ("d", "directory"),
        ("day=1", "file"),
        ("f", "directory"),
        ("in", "stdin"),
        ("k", "kafka"),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["x/a.csv", "y/a.csv"], "two streams would be called 'a'"),
        (["a.csv", "a.csv"], "given twice"),
        (["a=-", "b=-"], "only one stream"),
        (["=a.csv"], "does not name a stream"),
        (["a="], "does not name a stream"),
        (["a=s3://bucket/a.csv"], "does not read s3://"),
    ],
)
def test_bad_sources(arguments, message):
    with pytest.raises(InputError, match=message):
        parse_sources(arguments)


def test_default_attributes_are_the_shared_columns_in_any_order_of_arguments():
    headers = {"b": ["key", "YEAR", "title", "at", "b"], "a": ["ID", "Title", "year", "key", "at"]}
    for given in (headers, dict(sorted(headers.items()))):
        settings = resolve_attributes(Settings(id={"b": "key"}, time="at"), given)
        assert settings.attributes == ("Title", "year")


def test_pooled_columns(tmp_path):
    attributes = [Attribute("all", ["*"]), Attribute("name", stream_columns={"a": ["y", "x"]})]
    records = read(save(tmp_path, "x,id,at,y\np,1,5,q\n"), attributes=attributes, time="at").records
    assert records == [["1", "p", "q", "q", "p"]]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("key,name\n1,a\n", {"id": "id"}, r"no column 'id'.*--id a=COLUMN.*key, name"),
        ("id,name\n1,a\n", {"attributes": ["nme"]}, r"a\.csv: .*Did you mean 'name'"),
        ("id,name\n1,a\n", {"time": "at"}, "no column 'at' to use as its time"),
        ("id,name,name\n1,a,b\n", {"attributes": ["name"]}, "2 columns called 'name'"),
        ("id,name,name\n1,a,b\n", {}, "2 columns called 'name'"),
        ("id\n1\n", {}, "share no column"),
        (None, {}, "no such file"),
    ],
)
def test_errors_come_before_any_row(tmp_path, text, settings, message):
    path = save(tmp_path, text) if text else tmp_path / "absent.csv"
    with pytest.raises(InputError, match=message):
        Inputs([Source("a", str(path))], Settings(**settings))


def test_repeated_ids_get_one_warning_naming_the_first(tmp_path):
    result = read(save(tmp_path, "id,name\n1,a\n2,b\n2,c\n1,d\n"))
    assert len(result.records) == 4
    assert len(result.warnings) == 1 and "repeats ids, first '2'" in result.warnings[0]


def test_files_are_sorted_by_time_then_file_then_row(tmp_path):
    one = save(tmp_path, "id,at,x\np,5,a\nq,1,a\nr,5,a\n", "1.csv")
    two = save(tmp_path, '{"id":"s","at":5,"x":"a"}\n{"id":"t","at":3}\n', "2.jsonl")
    other = save(tmp_path, "id,at,x\np,5,a\n", "b.csv")
    sources = parse_sources([f"a={two}", str(other), f"a={one}"])
    with Inputs(sources, Settings(time="at")) as inputs:
        keys = [batch.keys for batch in inputs.batches()]
    found = [row for k in keys for row in zip(k.stream, k.ids.to_list(), k.seq, strict=True)]
    assert found == [(0, "q", 0), (0, "t", 1), (0, "p", 2), (1, "p", 0), (0, "r", 3), (0, "s", 4)]


@pytest.mark.parametrize(
    "lines",
    [(b"id,x\r\n1,a\r\n", b"2,b\r\n"), (b'{"id":1,"x":"a"}\n', b'{"id":2,"x":"b"}\n')],
)
def test_standard_input_is_merged_with_files_as_it_arrives(tmp_path, stdin, lines):
    path = save(tmp_path, "id,x\np,a\nq,b\nr,c\n")
    stdin.write(lines[0])
    with Inputs(parse_sources([str(path), "b=-"]), Settings()) as inputs:
        batches = (batch.keys.ids.to_list() for batch in inputs.batches())
        assert next(batches) == ["p", "1"]
        stdin.write(lines[1])
        assert next(batches) == ["q", "2"]
        stdin.close()
        assert (list(batches), inputs.progress()) == ([["r"]], None)


def test_standard_input_cannot_go_back_in_time(stdin):
    stdin.write(b"id,at,x\n1,5,a\n2,4,b\n3,5,c\n")
    stdin.close()
    inputs = Inputs([Source("a", "-")], Settings(time="at"))
    with pytest.warns(match="standard input, line 3 is left out: its time is before"):
        assert [i for rows in inputs.rows("a") for i in rows.ids.to_list()] == ["1", "3"]


def test_a_named_pipe_is_read_once_and_sorted(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_text, args=["id,at,x\n1,5,a\n2,4,b\n"], daemon=True).start()
    assert read(path, time="at").records == [["2", "b"], ["1", "a"]]


def test_dicts_may_differ_in_their_keys():
    reader = RecordReader(Settings(attributes=["name", "year"]), "a")
    rejected = []
    records = [{"ID": 1.0, "Name": "x"}, {"name": "y"}, {"id": "007", "year": 1999, 3: "?"}]
    rows, kept = reader.check(records, [10, 11, 12], lambda *bad: rejected.append(bad))
    assert records_of(rows) == [["1", "x", ""], ["007", "", "1999"]]
    assert (kept.tolist(), rejected) == ([10, 12], [(11, "it has no id")])
    assert reader.rows([]).size == 0
    with pytest.raises(InputError, match="record 2: it has no id"):
        reader.rows(records)


@pytest.mark.parametrize("title", ["Details,,,Values", ",,,Page 1", "Stock,,,\n,Goods,,Money"])
def test_a_title_may_reach_the_last_column(tmp_path, title):
    (tmp_path / "a.csv").write_text(f"{title}\nid,name,brand,price\n7,kettle,Acme,30\n")
    with Inputs([Source("a", str(tmp_path / "a.csv"))], Settings()) as inputs:
        assert list(inputs.settings.attributes) == ["name", "brand", "price"]
        assert [rows.ids.to_list() for rows in inputs.rows("a")] == [["7"]]
