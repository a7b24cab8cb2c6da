"""`terids.dedupe`, `link` and `tune` give back the kind of table that they were given."""

import datetime
import logging
from decimal import Decimal
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from polars.testing import assert_frame_equal

import terids
from support.entity_cases import write_decisions
from support.population import Population
from support.runs import terids as command
from support.tables import column, f_score

BY_NAME = terids.Settings(attributes=["name"], threshold=0.6)
NAMES = ["Orla Venn", "Piet Drumm", "VENN, Orla"]


def frame(index=None):
    columns = {
        "name": pd.Categorical(NAMES),
        "visits": pd.array([None, 2, 3], "Int8"),
        "number": [2**60 + 1, 5, 6],
        "ok": [True, False, True],
        "price": [Decimal("19.90"), None, 1],
        "seen": pd.to_datetime(["2024-01-02", None, "2024-03-04"], utc=True),
        7: [0.5, None, 1.5],
    }
    return pd.DataFrame(columns, index=index)


INDEXES = {
    "default": None,
    "labels": pd.Index([30, 10, 20]),
    "repeated": pd.Index(["x", "x", "y"]),
    "named": pd.Index(["k1", "k2", "k3"], name="id"),
    "levels": pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", 1)], names=["shop", "number"]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_pandas_keeps_its_types_and_index(index):
    given = frame(index)
    found = terids.dedupe(given, BY_NAME)
    pd.testing.assert_frame_equal(given, frame(index))
    pd.testing.assert_frame_equal(found, given.assign(entity=[1, 2, 1], entity_size=[2, 1, 2]))
    merged = given.iloc[:2].assign(
        visits=pd.array([3, 2], "Int8"), entity=[1, 2], entity_size=[2, 1]
    )
    pd.testing.assert_frame_equal(terids.dedupe(given, BY_NAME, merged=True), merged)


def test_pandas_links_keep_integers_exact_where_rows_have_no_match():
    left = pd.DataFrame({"name": ["Ulla Brisa", "Orla Venn"]}, index=["p", "q"])
    found = terids.link(left, frame(INDEXES["labels"])[:2], BY_NAME)
    assert list(found.index) == ["p", "q"]
    assert list(found.columns[:3]) == ["left_name", "right_index", "right_name"]
    assert found.loc["q", ["right_index", "right_number", "score"]].tolist() == [30, 2**60 + 1, 1]
    assert found.loc["p"].isna().tolist() == [False, *[True] * 9]
    kinds = found.dtypes[["right_name", "right_visits", "right_number", "right_ok", "score"]]
    assert list(map(str, kinds)) == ["category", "Int8", "Int64", "boolean", "float64"]


def test_polars():
    given = pl.DataFrame(
        {
            "name": pl.Series(NAMES, dtype=pl.Categorical),
            "kind": pl.Series([None, "b", "a"], dtype=pl.Enum(["a", "b"])),
            "visits": pl.Series([1, None, 3], dtype=pl.UInt8),
            "tags": [["x"], [], None],
            "born": [datetime.date(1990, 4, 3)] * 3,
        }
    )
    added = {"entity": pl.Series([1, 2, 1]), "entity_size": pl.Series([2, 1, 2])}
    assert_frame_equal(terids.dedupe(given, BY_NAME), given.with_columns(**added))
    merged = terids.dedupe(given, BY_NAME, merged=True)
    assert merged["kind"].to_list() == ["a", "b"] and merged.dtypes[:5] == given.dtypes
    linked = terids.link(given[1:], given[:1], BY_NAME)
    assert linked.dtypes == [*given.dtypes, *given.dtypes, pl.Float64]
    assert linked.select("right_visits", "score").rows() == [(None, None), (1, 1.0)]


def test_arrow_and_lists_of_dicts():
    given = pa.table({"name": NAMES, "visits": pa.array([None, 2, 3], pa.int8())})
    for table in given, given.to_reader():
        assert terids.dedupe(table, BY_NAME).select([0, 1]) == given
    linked = terids.link(given[1:], given[:1], BY_NAME)
    assert linked["right_name"].to_pylist() == [None, "Orla Venn"]
    assert linked.schema.field("right_visits").type == pa.int8()
    rows = [{"name": "Orla", "home": {"city": "Tarbeck"}}, {"name": "Orla", "age": 40}]
    assert terids.dedupe(rows, BY_NAME) == [row | {"entity": 1, "entity_size": 2} for row in rows]


def test_decisions_name_rows_by_their_index_labels():
    write_decisions(
        Path("d.csv"), [["shop", 30, "shop", 20, "no"], ["shop", 10, "shop", 20, "yes"]]
    )
    found = terids.dedupe(frame(INDEXES["labels"]), BY_NAME, decisions="d.csv", stream="shop")
    assert found.entity.tolist() == [1, 2, 2]


def test_tuning_agrees_with_the_command(caplog, recwarn):
    tables = Population(500, twins=0, juniors=0, seed=42).generate()
    [path] = tables.write(Path())
    people = pd.read_csv(path, dtype=str, keep_default_na=False)
    with caplog.at_level(logging.INFO, "terids"):
        found = terids.dedupe(people.drop(columns="id")).entity.tolist()
    assert f_score(found, [tables.entity_of[id_] for id_ in people.id]) > 95
    assert "F-score" in caplog.text and not recwarn.list
    settings = terids.tune({path.stem: people})
    assert (settings.window, settings.dedupe) == ("all", True)
    assert terids.dedupe(people, settings, stream=path.stem).entity.tolist() == found
    saved = terids.tune(people, out="tuned.toml")
    assert terids.resolve({"table": people}, saved).score.tolist() == (
        terids.resolve({path.stem: people}, settings).score.tolist()
    )
    assert command("dedupe", path, "--config=tuned.toml", "--out=o.parquet") == 0
    assert column("o.parquet", "entity") == found


def test_a_doubtful_result_warns():
    with pytest.warns(terids.InputWarning, match="cannot tell how accurate"):
        assert terids.dedupe(pd.DataFrame({"name": NAMES})).entity.tolist() == [1, 2, 1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: terids.dedupe("people.csv"), "must be an Arrow table, a DataFrame or a list"),
        (lambda: terids.dedupe([]), "has no columns"),
        (lambda: terids.link(frame(), [{"name": "x"}]), "right is a list of dicts"),
        (lambda: terids.link(frame(), frame(), streams=("a", "a")), "two different names"),
        (lambda: terids.dedupe(frame(), BY_NAME, truth="t.csv"), "tuned already"),
        (lambda: terids.tune({}), "no tables were given"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(terids.InputError, match=message):
        call()


def test_pandas_keeps_columns_of_two_levels():
    given = pd.DataFrame({("who", "name"): NAMES})
    found = terids.dedupe(given, terids.Settings(threshold=0.6))
    pd.testing.assert_frame_equal(found[["who"]], given)
    assert found["entity"].tolist() == [1, 2, 1]


def test_the_unnamed_levels_of_a_right_index_get_distinct_names():
    left = pd.DataFrame({"name": NAMES[1:2]})
    right = pd.DataFrame({"name": NAMES}, pd.MultiIndex.from_arrays([list("abc"), [7, 8, 9]]))
    found = terids.link(left, right, BY_NAME)
    assert found[["right_level_0", "right_level_1"]].to_numpy().tolist() == [["b", 8]]
    right = pd.DataFrame({"name": NAMES, "index": list("abc")}, [7, 8, 9])
    found = terids.link(left, right, BY_NAME)
    assert found[["right_index", "right_index_2"]].to_numpy().tolist() == [["b", 8]]


def test_arrow_string_views_are_merged():
    given = pa.table({"name": pa.array(NAMES, pa.string_view())})
    assert terids.dedupe(given, BY_NAME, merged=True).select(["name"]) == given[:2]


def test_tune_refuses_tables_that_share_nothing():
    with pytest.raises(terids.InputError, match="nothing to tune on"):
        terids.tune({"a": [{"name": "kiln"}], "b": [{"name": "oboe"}]}, out="tuned.toml")
    assert not Path("tuned.toml").exists()
    with pytest.raises(terids.InputError, match="stream 'b' has no records"):
        terids.tune({"a": [{"name": "kiln"}], "b": pa.table({"name": pa.array([], pa.string())})})
