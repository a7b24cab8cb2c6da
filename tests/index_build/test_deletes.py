"""Updates that remove rows."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import terids
from support.cases import random_case
from support.indexes import books, measured, oracle_of
from support.product import settings_of
from support.runs import terids as command
from terids import InputError, InputWarning, Settings
from terids.imputation.snapshot_loading import load_snapshot, unpack_snapshot

SHOPS = "id,zip,town\n1,0150,Oslo\n2,0150,Oslo\n3,8006,Bodø\n4,1530,Moss\n"
DELETE = "id,__deleted\n3,true\n"


def stored(index):
    """The snapshot, once it has passed the checks of loading."""
    return unpack_snapshot(index.__getstate__())


def rows_in(path):
    snapshot = load_snapshot(path)
    rows = map(snapshot.row, range(snapshot.size))
    return [f"{stream}:{id_} {values['town']}" for stream, id_, values in rows]


@pytest.fixture
def update(tmp_path, monkeypatch):
    """Updates an index of `SHOPS` with a file's text, and returns the status."""
    monkeypatch.chdir(tmp_path)
    Path("shops.csv").write_text(SHOPS)
    assert command("index", "shops.csv", "--out", "i.terids") == 0

    def update(text, source="changes"):
        Path("changes").write_text(text)
        return command("index", "--update", "i.terids", source)

    return update


@pytest.mark.filterwarnings("ignore::terids.InputWarning")
def test_after_deletes_and_additions_every_rule_holds_on_the_rows_that_are_left():
    for seed in range(8):
        case = random_case(seed, imputed=True)
        settings = settings_of(case, time=None)
        rows = [row | {"id": n} for n, row in enumerate(case.repository)]
        deletes = [{"id": row["id"], "__deleted": True} for row in rows[:-2:3]]
        index = terids.build_index(rows[:-2], settings).update([rows[-2], *deletes], settings)
        snapshot = stored(index.update(rows[-1:], settings))
        left = [row for row in rows if row not in rows[:-2:3]]
        assert snapshot.repository.ids.to_list() == [str(row["id"]) for row in left]
        oracle = oracle_of(snapshot, left, case.attributes, case.nulls)
        for rule, (support, share) in zip(snapshot.named_rules, measured(oracle), strict=True):
            assert (rule.support, rule.confidence) == (support, pytest.approx(share))


def test_the_file_is_that_of_an_index_that_never_had_the_rows():
    rows = [row | {"id": n} for n, row in enumerate(books(120))]
    index = terids.build_index(rows)
    fewer = index.update(pd.DataFrame({"id": range(0, 120, 2), "__deleted": True}))
    assert fewer.__getstate__() == terids.build_index(rows[1::2]).__getstate__()
    assert index.size == 120


@pytest.mark.parametrize(
    "text",
    [
        DELETE,
        "id,zip,town,__deleted\n3,8006,Bodø,TRUE\n",
        '{"id":3,"__deleted":true}\n',
        '{"id":"3","__deleted":"true"}\n',
    ],
)
def test_a_delete_takes_the_values_out_of_the_file(update, capsys, text):
    assert update(text) == 0
    assert "Indexed 3 rows (0 rejected, 1 removed)" in capsys.readouterr().err
    data = Path("i.terids").read_bytes()
    assert [word.encode() in data for word in ("Bodø", "8006", "Moss")] == [False, False, True]


def test_changes_apply_in_order(update, capsys):
    changes = "3,,,true\n3,8006,Bodo,false\n5,1,A,\n6,2,B,\n5,,,true\n4,3,C,\n4,,,true\n"
    assert update(f"id,zip,town,__deleted\n{changes}") == 0
    assert rows_in("i.terids") == ["shops:1 Oslo", "shops:2 Oslo", "changes:3 Bodo", "changes:6 B"]
    assert "warning" not in capsys.readouterr().err.lower()


def test_an_id_of_two_streams_needs_the_stream(update, capsys):
    assert update("id,zip,town\n3,9008,Tromsø\n", "north=changes") == 0
    assert update(DELETE) == 2
    assert "in the streams 'shops', 'north'" in capsys.readouterr().err
    assert update(DELETE, "north=changes") == 0
    before = Path("i.terids").read_bytes()
    assert update(DELETE, "north=changes") == 0
    assert "found no row" in (said := capsys.readouterr().err)
    assert "give shops=FILE" in said
    assert Path("i.terids").read_bytes() == before
    assert rows_in("i.terids")[2:] == ["shops:3 Bodø", "shops:4 Moss"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{DELETE}4,false\n", "changes, line 3: it is no delete, and stream 'changes' has no col"),
        (f"{DELETE}4,maybe\n", "changes, line 3: its __deleted is 'maybe'. Write true or false."),
        ("zip,town,__deleted\n8006,Bodø,true\n", "line 2: it is a delete, but there is no column"),
        (f"{DELETE}1,true\n2,true\n4,true\n", "would remove all 4 rows"),
    ],
)
def test_a_mistake_changes_nothing(update, capsys, text, message):
    before = Path("i.terids").read_bytes()
    assert update(text) == 2
    assert message in capsys.readouterr().err
    assert Path("i.terids").read_bytes() == before


def test_the_marker_is_no_part_of_a_pool_of_all_columns():
    settings = Settings(attributes=["zip", terids.Attribute("all", ["*"])])
    index = terids.build_index([{"id": n, "zip": n} for n in range(3)], settings)
    snapshot = stored(index.update([{"id": 7, "zip": 7, "__deleted": False}]))
    assert snapshot.row(3)[2] == {"zip": "7", "all": "7"}
    with pytest.warns(InputWarning, match="found no row"):
        assert index.update([{"id": 9, "__deleted": True}]).size == 3
    with pytest.raises(InputError, match="record 1: its __deleted is 'gone'"):
        index.update([{"id": 1, "__deleted": "gone"}])


def test_a_snapshot_of_release_1_takes_a_delete(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "format-1" / "snapshot.terids", tmp_path)
    first = load_snapshot(path).row(0)[1]
    (tmp_path / "gone.csv").write_text(f"id,__deleted\n{first},true\n")
    assert command("index", "--update", path, tmp_path / "gone.csv") == 0
    assert first not in (ids := load_snapshot(path).repository.ids.to_list())
    assert len(ids) == 4
