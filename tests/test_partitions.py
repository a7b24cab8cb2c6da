"""``partition_by`` on files: the events of the oracle, which compares only records of one key."""

import random
from collections import Counter

import pytest

import terids
from support.cases import random_case, with_model
from support.entity_cases import with_rules
from support.histories import random_history
from support.partitions import partitioned
from support.product import days_of, expected, in_ticks, index_of, settings_of
from support.replay import check_every_tick
from support.runs import terids as command
from support.shards import check_searches_and_shards
from terids import Attribute, InputError, Settings
from terids.embedded.engine import Engine
from terids.matching.search_input import SearchInput

pytestmark = [
    pytest.mark.filterwarnings("ignore::terids.InputWarning"),
    pytest.mark.usefixtures("compacting_at_once"),
]


def test_every_search_and_shards_give_the_oracles_events(tmp_path):
    seen, rng = Counter(), random.Random(0)
    for seed in range(30):
        print("case", seed)
        case = partitioned(random_case(seed), seed)
        if seed % 3 == 1:
            keys = [[case.attributes[0]["name"]]] * (seed % 2)
            case = with_model(case, seed, blocking_keys=keys)
        case = with_rules(case, seed, tmp_path) if seed % 5 == 0 else case
        seen += check_searches_and_shards(case, rng).seen
    assert min(seen["matches"], seen["pairs of two keys"], seen["pairs without a key"]) > 100


def test_a_change_of_the_key_replaces_the_record(tmp_path):
    seen = Counter()
    for seed in range(30):
        history = partitioned(random_history(seed, tmp_path), seed)
        index = index_of(history)
        engine = Engine(settings_of(history), sorted(history.streams), index)
        ticks = [engine.step(b).to_pylist() for day in days_of(history) for b in in_ticks(day, 1)]
        oracle = expected(history, index)
        seen += check_every_tick(oracle.moments, ticks) + oracle.seen
    assert min(seen["replaced"], seen["deleted"], seen["updates of the key alone"]) > 10


@pytest.mark.parametrize("attribute", ["a", Attribute("a", tolerance=5)])
def test_records_of_other_keys_are_no_candidates(attribute, monkeypatch):
    """Or else many keys would be slow: here any two records would match."""
    rows = [{"id": n, "a": "7", "shop": n // 2 if n < 4000 else None} for n in range(6000)]
    found, in_one_partition = [], SearchInput.in_one_partition
    monkeypatch.setattr(
        SearchInput,
        "in_one_partition",
        lambda inputs, pairs: found.append(len(pairs)) or in_one_partition(inputs, pairs),
    )
    settings = Settings(attributes=[attribute], dedupe=True, window="all", partition_by="shop")
    assert terids.resolve({"t": rows}, settings).num_rows == 2000
    assert sum(found) < 3000


def test_a_resolver_keeps_its_keys_through_saving(tmp_path):
    settings = Settings(attributes=["name"], reference=["known"], partition_by="shop")
    resolver = terids.Resolver(["known", "new"], settings)
    resolver.add_table({"known": [{"id": shop, "name": "Ines", "shop": shop} for shop in "xy"]})
    resolver.save(tmp_path / "saved")
    loaded = terids.Resolver.load(tmp_path / "saved")
    assert [e["left_id"] for e in loaded.search("new", {"name": "Ines", "shop": "Y"})] == ["y"]
    assert loaded.search("new", {"name": "Ines"}) == []


def test_the_commands_say_what_the_key_does(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("id,name,shop\n1,Ines,x\n2,Ines,y\n3,Ines,\n4,Ines,x\n")
    (tmp_path / "c.toml").write_text('attributes = "name"\npartition_by = "shop"\nthreshold = 0.6')
    common = "a.csv", "--config=c.toml"
    assert command("run", *common, "--dedupe", "--engine=embedded") == 0
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 1
    assert "1 had no partition key" in printed.err
    assert command("dedupe", *common, "--out=out.csv") == 0
    lines = (tmp_path / "out.csv").read_text().splitlines()[1:]
    assert [line.split(",")[3] for line in lines] == ["1", "2", "3", "1"]
    assert command("explain", *common, "--dedupe", "--pair", "1", "2") == 0
    assert "They differ in shop" in capsys.readouterr().out
    (tmp_path / "known.csv").write_text("id,name\n1,Ines\n")
    assert command("index", "known.csv", "--config=c.toml", "--out=index") == 0


def test_a_stream_without_the_column_is_refused():
    tables = {"a": [{"id": 1, "x": "y", "shop": "z"}], "b": [{"id": 1, "x": "y"}]}
    with pytest.raises(InputError, match="'b' has no column 'shop' to use as its partition key"):
        terids.resolve(tables, Settings(partition_by="shop"))
