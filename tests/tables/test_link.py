"""`terids link`: every left row beside its best right row."""

import random
from pathlib import Path

import pytest

from support.entity_cases import write_decisions
from support.population import Population
from support.runs import terids
from support.tables import BY_NAME, column, read_rows, write

ONE_TO_ONE = 'attributes = ["name"]\nthreshold = 0.3\none_to_one = true\n'


def partners(left, right, *options, config=None):
    """For each left name, the right one. The left stream's name sorts last."""
    for name, names in ("orders.csv", left), ("firms.csv", right):
        write(name, [["name"], *([name] for name in names)])
    options = [*options, "--config", write("c.toml", config)] if config else options
    assert terids("link", "orders.csv", "firms.csv", "--out=o.csv", *options) == 0
    assert column("o.csv", "left_name") == left
    return column("o.csv", "right_name")


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "jsonl"])
def test_the_columns(suffix, capsys):
    write("b.csv", "id,name\n01,Ulla Brisa\n02,Orla Venn\n")
    write("a.csv", "name,town\nOrla M Venn,Osmere\nPiet Drumm,\nVenn Orla,Tarbeck\n")
    options = "--config", write("c.toml", BY_NAME), f"--out=o.{suffix}", "--report=r.html"
    assert terids("link", "b.csv", "a.csv", *options) == 0
    empty, score = ("", "1.0") if suffix == "csv" else (None, 1)
    assert read_rows(f"o.{suffix}") == [
        ["left_id", "left_name", "right_name", "right_town", "score"],
        ["01", "Ulla Brisa", empty, empty, empty],
        ["02", "Orla Venn", "Venn Orla", "Tarbeck", score],
    ]
    assert "Found a match in a.csv for 1 row of b.csv, out of 2." in capsys.readouterr().err


@pytest.mark.parametrize("config", [None, ONE_TO_ONE])
def test_left_rows_share_their_best_right_row(config):
    firms = ["Brisa Metals Oy", "Brisa Metals Nordic Oy"]
    assert partners([firms[0], firms[0].upper(), firms[1]], firms, config=config) == [
        *(firms[0], firms[0], firms[1])
    ]
    assert partners([firms[0]] * 2, firms, config=config) == [firms[0]] * 2


def test_between_catalogues_a_look_alike_does_not_get_a_taken_row():
    right = [f"kettle k{n} steel" for n in range(10)]
    assert partners([*right, "kettle k3 glass"], right, config=ONE_TO_ONE) == [*right, ""]


def test_a_yes_beats_a_better_score():
    write_decisions(Path("d.csv"), [["orders", 0, "firms", 1, "yes"]])
    for config in BY_NAME, ONE_TO_ONE:
        found = partners(["Kelvo"] * 2, ["Kelvo", "KT Group"], "--decisions=d.csv", config=config)
        assert found == ["KT Group", "Kelvo"]


@pytest.mark.parametrize(("left", "right"), [([], ["Kelvo"]), (["Kelvo"], []), (["ab"], ["xy"])])
def test_nothing_to_link(left, right):
    assert partners(left, right) == [""] * len(left)


def test_orders_find_their_customers_without_ids_or_flags():
    tables = Population(800, twins=0, juniors=0, seed=43).generate()
    [rows], customers, orders = tables.rows.values(), {}, []
    for id_, *cells in rows:
        if customers.setdefault(tables.entity_of[id_], cells) is not cells:
            orders.append((tables.entity_of[id_], cells))
    known = dict(random.Random(1).sample(sorted(customers.items()), len(customers) * 4 // 5))
    write("orders.csv", [tables.columns, *(cells for _, cells in orders)])
    write("customers.csv", [tables.columns, *known.values()])
    assert terids("link", "orders.csv", "customers.csv", "--out=o.csv") == 0
    found = [row[len(tables.columns) : -1] for row in read_rows("o.csv")[1:]]
    correct = sum(known.get(entity) == row for (entity, _), row in zip(orders, found, strict=True))
    true = sum(entity in known for entity, _ in orders)
    assert 200 * correct / (sum(map(any, found)) + true) > 95


@pytest.mark.parametrize(
    ("left", "right", "streams"),
    [
        ("2023/a.csv", "2024/a.csv", "a_2023=2023/a.csv a_2024=2024/a.csv"),
        ("a.csv", "a.txt", "a_csv=a.csv a_txt=a.txt"),
        ("a.csv", "old/a.csv", "a_1=a.csv a_2=old/a.csv"),
    ],
)
def test_files_of_one_name_need_no_names(left, right, streams, capsys):
    for path in left, right:
        Path(path).parent.mkdir(exist_ok=True)
        write(path, "name\nOrla Venn\n")
    options = "--config", write("c.toml", BY_NAME), "--save-config=s.toml", "--out=o.csv"
    assert terids("link", left, right, *options) == 0
    assert column("o.csv", "right_name") == ["Orla Venn"]
    assert f"terids run {streams} " in capsys.readouterr().err
    assert terids("link", left, left, *options) == 2
    assert "give it once to `terids dedupe`" in capsys.readouterr().err


def test_the_report_has_every_link_of_the_table():
    partners(["Brisa Oy", "BRISA OY"], ["Brisa Oy"], "--report=r.html", config=ONE_TO_ONE)
    assert "Matches (2)" in Path("r.html").read_text("utf-8")


def test_a_shared_right_row_is_a_match_without_an_obstacle_in_the_report():
    left = ["Brisa Oy", "BRISA OY"]
    found = partners(left, ["Brisa Oy"], "--report=r.html", config=ONE_TO_ONE)
    assert found == ["Brisa Oy"] * 2
    matches = Path("r.html").read_text("utf-8").partition("Unmatched: ")[0]
    assert "Matches: " in matches and "one-to-one:" not in matches
