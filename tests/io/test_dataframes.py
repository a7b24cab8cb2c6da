"""Typed columns of in-memory tables read as a person would type them."""

import datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pytest

from terids import Settings, resolve
from terids.io.dataframes import as_tables
from terids.io.formats.cell_text import texts_of

KINDS = [list, pd.DataFrame, pa.Table.from_pylist]


def test_the_types_of_polars():
    pl = pytest.importorskip("polars")
    columns = {
        "category": (["elm", None, "ash"], pl.Categorical),
        "enum": (["elm", None, "ash"], pl.Enum(["ash", "oak", "elm"])),
        "list": ([["elm"], None, ["ash", "oak"]], pl.List(pl.Categorical)),
        "wide": ([2**70, None, 1], pl.Int128),
        "object": ([datetime.date(2024, 1, 2), None, "ash"], pl.Object),
    }
    frame = pl.DataFrame([pl.Series(name, *column) for name, column in columns.items()])
    assert [texts_of(column).to_list() for column in as_tables({"a": frame})["a"].columns] == [
        ["elm", "", "ash"],
        ["elm", "", "ash"],
        ["elm", "", "ash, oak"],
        [str(2**70), "", "1"],
        ["2024-01-02", "", "ash"],
    ]


@pytest.mark.parametrize("left", KINDS)
@pytest.mark.parametrize("right", KINDS)
@pytest.mark.parametrize("price", [4.5, "4.50"])
def test_a_decimal_equals_its_float_and_its_text(left, right, price):
    tables = {"a": left([{"price": Decimal("4.50")}]), "b": right([{"Price": price}])}
    events = pa.table(resolve(tables, Settings(threshold=0.01)))
    assert events["similarity"].to_pylist() == [1.0]
