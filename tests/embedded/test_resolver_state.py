"""`Resolver.search`, `delete`, `save` and `load`."""

import pickle
import random

import pytest

import terids
from support.cases import as_text, random_case, with_model
from support.product import index_of, public, settings_of
from terids import InputError, Resolver, Settings

CHAIN = {"1": "ida marsh leeds", "2": "ida marsh hull", "3": "tom marsh hull", "4": "tom reed hull"}


def people(**options):
    settings = Settings(attributes=["name"], dedupe=True, threshold=0.4, window="all", **options)
    resolver = Resolver(["a"], settings)
    resolver.add_table({"a": [{"id": id_, "name": name} for id_, name in CHAIN.items()]})
    return resolver


def brief(events):
    fields = ("event", "left_id", "right_id", "reason", "entity", "part", "merged_name")
    return [" ".join(event[f] for f in fields if f in event) for event in events]


@pytest.mark.parametrize("upsert", [True, False])
def test_a_delete_expires_its_pairs_and_splits_its_entity(upsert):
    resolver = people(entities=True, upsert=upsert)
    events = resolver.delete("a", 2)
    assert brief(events) == [
        "expire 1 2 deleted",
        "expire 2 3 deleted",
        "split a:0 a:0.1",
        "entity a:0.1 ida marsh leeds",
        "entity a:0 tom marsh hull",
    ]
    assert events[2]["members"] == [{"stream": "a", "id": "1", "seq": 0}]
    assert resolver.delete("a", 2) == resolver.delete("a", "never there") == []
    assert resolver.pairs()["left_id"].to_pylist() == ["3"]
    added = resolver.add("a", {"id": "5", "name": "ida marsh hull"})
    assert [event["left_id"] for event in added if event["event"] == "match"] == ["1", "3"]
    assert "merge a:0" in brief(added)


def test_without_upsert_a_delete_takes_every_record_of_its_id():
    resolver = people()
    resolver.add("a", {"id": "4", "name": "tom reed hull"})
    assert sorted(brief(resolver.delete("a", "4"))) == [
        *["expire 3 4 deleted"] * 2,
        "expire 4 4 deleted",
    ]


def test_the_first_delete_decides_the_pairs_that_one_to_one_held():
    resolver = Resolver(["a", "b"], Settings(attributes=["name"], one_to_one=True, window="all"))
    b = [{"id": "b1", "name": "red tin mug"}, {"id": "b2", "name": "big red tin mug"}]
    assert not resolver.add_table({"a": [{"id": "a1", "name": "red tin mug"}], "b": b}).num_rows
    assert brief(resolver.delete("b", "b1")) == [
        "match a1 b1",
        "expire a1 b1 deleted",
        "match a1 b2",
    ]
    assert not resolver.finish().num_rows


def test_the_first_delete_drops_the_members_that_had_left_the_window(tmp_path):
    settings = Settings(attributes=["name"], dedupe=True, entities=True, window=2, threshold=0.4)
    resolver = Resolver(["a"], settings)
    resolver.add_table({"a": [{"id": id_, "name": name} for id_, name in CHAIN.items()]})
    assert brief(resolver.delete("a", "1")) == ["entity a:0 tom marsh hull"]
    resolver.save(tmp_path / "r")
    assert b"leeds" not in (tmp_path / "r").read_bytes()


def test_a_search_ranks_its_matches_and_changes_nothing(tmp_path):
    resolver = people(entities=True, include=["name"])
    resolver.save(tmp_path / "before")
    events = resolver.search("a", {"name": "Tom Marsh, Hull"})
    assert [event["left_id"] for event in events] == ["3", "2", "4"]
    assert events[0] == {
        "event": "match",
        "query": "default",
        "left_stream": "a",
        "left_id": "3",
        "left_seq": 2,
        "right_stream": "a",
        "probability": 1.0,
        "similarity": 1.0,
        "left_name": "tom marsh hull",
        "right_name": "Tom Marsh, Hull",
    }
    assert resolver.search("a", {"ID": 9, "name": "tom reed"})[0]["right_id"] == "9"
    assert resolver.search("a", {"name": "nobody"}) == []
    resolver.save(tmp_path / "after")
    assert (tmp_path / "after").read_bytes() == (tmp_path / "before").read_bytes()


def test_a_search_under_best_needs_no_time_and_gives_one_partner_in_each_reference():
    settings = Settings(attributes=["n"], reference=["m", "z"], best=True, time="t", window="1m")
    resolver = Resolver(["m", "q", "z"], settings)
    assert resolver.search("q", {"n": "red mug"}) == []
    rows = [{"id": 1, "n": "big red mug"}, {"id": 2, "n": "red mug"}]
    resolver.add_table({"m": rows, "z": rows[:1]})
    events = resolver.search("q", {"n": "red mug"})
    assert [(e.get("left_id"), e.get("right_id")) for e in events] == [("2", None), (None, "1")]


def seeded(seed):
    """A random case as a resolver, and as the calls that add its records in order."""
    case = random_case(seed, 10, window="all", one_to_one=False)
    case = with_model(case, seed) if seed >= 8 else case
    settings = settings_of(case, search=("tokens", "grid", "join", "scan")[seed % 4])
    rows = [(stream, row) for stream, rows in case.streams.items() for row in rows]
    random.Random(seed).shuffle(rows)
    rows.sort(key=lambda entry: entry[1].get("time", 0))
    index = public(index_of(case))
    return lambda: Resolver(list(case.streams), settings, index), [(s, as_text(r)) for s, r in rows]


def test_a_search_finds_what_adding_the_record_finds():
    def pairs(events):
        fields = ["left_stream", "left_id", "right_stream", "right_id", "probability", "similarity"]
        matches = (event for event in events if event["event"] == "match")
        return sorted([*(event[f] for f in fields), event.get("score", 0)] for event in matches)

    found = scored = 0
    for seed in range(12):
        new_resolver, rows = seeded(seed)
        resolver = new_resolver()
        for stream, row in rows:
            searched = pairs(resolver.search(stream, row))
            assert searched == pairs(resolver.add(stream, row))
            found += len(searched)
            scored += sum(pair[-1] > 0 for pair in searched)
    assert found > 20 and scored > 5


def test_a_loaded_resolver_goes_on_as_the_saved_one_does(tmp_path):
    count = 0
    for seed in range(8):
        new_resolver, rows = seeded(seed)
        steady, reloaded = new_resolver(), new_resolver()
        for number, (stream, row) in enumerate(rows):
            if number % 4 == 0:
                reloaded.save(tmp_path / "r")
                reloaded = Resolver.load(tmp_path / "r")
            if number % 9 == 8:
                gone = rows[number // 2][0], rows[number // 2][1]["id"]
                assert reloaded.delete(*gone) == steady.delete(*gone)
            events = steady.add(stream, row)
            assert reloaded.add(stream, row) == events
            count += len(events)
        assert reloaded.pairs() == steady.pairs()
    assert count > 20


def test_a_saved_file_needs_no_other_and_holds_nothing_of_a_deleted_record(tmp_path):
    (decisions := tmp_path / "d.csv").write_text(
        "left_stream,left_id,right_stream,right_id,label\na,1,a,5,no\n"
    )
    resolver = people(entities=True, upsert=True, include=["name"], decisions=decisions)
    resolver.add("a", {"id": "secret-id", "name": "tom reed hull zanzibar"})
    resolver.delete("a", "secret-id")
    resolver.save(path := tmp_path / "r")
    decisions.unlink()
    assert [word in path.read_bytes() for word in (b"secret", b"zanz", b"reed")] == [0, 0, 1]
    events = Resolver.load(path).add("a", {"id": "5", "name": CHAIN["1"]})
    assert [event["left_id"] for event in events if event["event"] == "match"] == ["2"]


def test_state_follows_the_records_and_not_the_changes(tmp_path):
    resolver, sizes = people(entities=True, upsert=True), []
    for turn in range(11):
        rows = [{"id": n, "name": f"g{n // 3} h{n // 3} t{turn}x{n}"} for n in range(600)]
        resolver.add_table({"a": rows})
        resolver.save(tmp_path / "r")
        sizes.append((tmp_path / "r").stat().st_size)
    assert sizes[-1] < 1.1 * sizes[0]


def test_replaced_records_do_not_count_towards_the_limit_on_tokens(monkeypatch, compacting_at_once):
    monkeypatch.setattr("terids.matching.window.MAX_TOKENS", 110)
    resolver = Resolver(["a", "b"], Settings(attributes=["name"], window="all", upsert=True))
    for change in range(300):
        resolver.add("a", {"id": change % 100, "name": f"word{change}"})
    assert [event["left_id"] for event in resolver.search("b", {"name": "word299"})] == ["99"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read"),
        (pickle.dumps({"streams": []}), "is not a terids resolver"),
        (slice(0, -5), "is damaged"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, message):
    if isinstance(content, slice):
        people().save(tmp_path / "r")
        content = (tmp_path / "r").read_bytes()[content]
    if content is not None:
        (tmp_path / "r").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Resolver.load(tmp_path / "r")


def test_a_change_needs_an_id():
    with pytest.raises(InputError, match="it has no id"):
        people(upsert=True).add("a", {"name": "x"})
    with pytest.raises(InputError, match="no column 'id' to say which record"):
        terids.resolve({"a": [{"name": "x"}]}, Settings(dedupe=True, upsert=True))
