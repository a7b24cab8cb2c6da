import json

import pytest
from click.testing import CliRunner

from support.files import save
from terids.cli.score import command
from terids.core.errors import InputError, InputWarning
from terids.core.settings import Settings
from terids.evaluation.scoring import Truth, read_matches, score
from terids.evaluation.truth import reading as truth_module
from terids.evaluation.truth.reading import read_ids, read_truth, truth_from_column
from terids.evaluation.truth.streams import StreamHints
from terids.io.pair_files import pair_of
from terids.io.sources import parse_sources


def pairs(*ids):
    return {pair_of(("abt", str(left)), ("buy", str(right))) for left, right in ids}


def events(found, event="match"):
    return "".join(
        json.dumps(
            {"event": event, "left_stream": a, "left_id": i, "right_stream": b, "right_id": j}
        )
        + "\n"
        for (a, i), (b, j) in sorted(found)
    )


def truth_of(tmp_path, text, **hints):
    return read_truth(str(save(tmp_path, text, "truth")), StreamHints(**hints))


def run(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)


TRUE = pairs((1, 2), (2, 3), (3, 4))  # the ids of the two streams coincide
FOUND = pairs((1, 2), (2, 3), (4, 1), (3, 3))


def test_the_three_figures():
    result = score([pair[::-1] for pair in FOUND] + list(FOUND), Truth(frozenset(TRUE)))
    assert result == (4, 3, 2)
    assert (result.precision, result.recall, result.f_score) == pytest.approx(
        (50, 200 / 3, 400 / 7)
    )
    assert score([], Truth(frozenset())).f_score == 0


@pytest.mark.parametrize(
    "text",
    [
        "idAbt,idBuy\n1,2\n2,3\n3,4\n",
        "buy_id;abt_id\n2;1\n3;2\n4;3\n",
        "D1|D2\n2|1\n3|2\n4|3\n",
        "1,2\n2,3\n3,4\n3,4",
        "2 1\n3 2\n4 3\n",
        "The truth, by hand\n\nid1, id2\n1.0, 2\n2.0, 3\n3.0, 4\n",
        ",left,right\n0,1,2\n1,2,3\n2,3,4\n",
        "1,2,1\n2,3,1\n3,4,1\n",
        "entity_id,other_id\n1,2\n2,3\n3,4\n",
        "pair_id,id_a,id_b,comment\n7,1,2,x\n8,2,3,y\n9,3,4,z\n",
        '{"l":1,"r":"2"}\n{"l":2.0,"r":3}\n{"l":3,"r":4}\n',
        events(TRUE),
        events(pairs((1.0, 2), (2.0, 3), (3.0, 4))),
        "Gold pairs, March 2024\nabt,buy\n1,2\n2,3\n3,4\n",
        ",0,1\n0,1,2\n1,2,3\n2,3,4\n",
        "ltable_id,rtable_id,left_id,left_name,right_id,shop_id,id\n"
        "7,7,1,x,2,5,0\n8,8,2,y,3,5,1\n9,9,3,z,4,5,2\n",
        "_id,ltable.id,rtable.id,ltable.shop_id,cluster\n0,1,2,5,a\n1,2,3,5,b\n2,3,4,5,c\n",
        "left_id,right_id,score\n1,2,1.0\n2,3,1.0\n3,4,0.9\n",
        "Left Stream, Left Id, Right Stream, Right Id\n"
        "abt, 1, buy, 2\nabt, 2, buy, 3\nbuy, 4, abt, 3\n",
    ],
)
def test_forms_of_pairs(tmp_path, text):
    truth = truth_of(tmp_path, text, found=FOUND)
    assert (truth.pairs, truth.labelled) == (TRUE, None)


@pytest.mark.parametrize(
    ("text", "hints", "reason"),
    [
        ("abt,buy\n1,2\n2,3\n3,4\n", {"found": pairs((2, 1), (3, 2), (4, 3))}, "their names"),
        ("x,y\n2,1\n3,2\n4,3\n", {"found": FOUND}, "the matches"),
        ("x,y\n2,1\n3,2\n4,3\n", {"ids": {"abt": set("123"), "buy": set("234")}}, "their ids"),
        ("x,y\n1,2\n2,3\n3,4\n", {"ids": {s: set("1234") for s in ("abt", "buy")}}, "the order"),
        ("x,y\n2,1\n3,2\n4,3\n", {"order": ["buy", "abt"]}, "--streams"),
    ],
)
def test_what_told_the_columns_apart_is_said(tmp_path, text, hints, reason):
    truth = truth_of(tmp_path, text, **hints)
    assert truth.pairs == TRUE
    assert f"going by {reason}" in truth.notes[0]


def test_a_reversed_pair_is_not_taken_for_a_true_one(tmp_path):
    found = pairs((1, 2), (5, 6), (4, 3))  # too few to show that the ids coincide
    truth = truth_of(tmp_path, "1,2\n2,7\n3,4\n5,6\n", found=found)
    assert score(found, truth).correct == 2


def test_labelled_pairs_are_scored_alone(tmp_path):
    text = "#key=_id\n_id,l.id,r.id,l.name,gold\n7,1,2,x,yes\n8,4,1,y,No\n9,3,4,z,1\n"
    assert score(FOUND, truth_of(tmp_path, text, found=FOUND)) == (2, 2, 1)


@pytest.mark.filterwarnings("ignore:.*'unsure' is neither yes")
@pytest.mark.parametrize(
    "text",
    [
        "left_id,right_id,is_same,comment\n1,2,1,\n4,1,0,hm\n3,4,1,\n",
        "abt,buy,decision\n1,2,same\n4,1,Different\n3,4,same\n",
        "abt,buy,ok,by\n1,2,yes,x\n4,1,no,x\n3,4,yes,x\n2,3,unsure,x\n",
        "event,left_stream,left_id,left_seq,right_stream,right_id,probability,ok\n"
        "match,abt,1,0,buy,2,1.0,y\nmatch,abt,4,1,buy,1,1.0,n\nmatch,abt,3,0,buy,4,1.0,y\n",
    ],
)
def test_a_no_is_never_taken_for_a_true_pair(tmp_path, text):
    assert score(FOUND, truth_of(tmp_path, text, found=FOUND)) == (2, 2, 1)


def test_a_column_that_is_passed_over_is_named(tmp_path):
    truth = truth_of(tmp_path, "left_id,right_id,urteil\n1,2,ja\n2,3,nein\n", found=FOUND)
    assert "counts as true: no label is in 'urteil'" in truth.notes[0]


@pytest.mark.parametrize(
    "ids",
    [
        [("e7fa", "f0a9"), ("ab3f", "1bc2"), ("c9d1", "dd4e")],
        [("apple", "pomme"), ("key-ring", "key-fob"), ("pear", "poire"), ("fig", "figue")],
        [("#1", "b1"), ("x2", "b2"), ("x3", "b3")],
        [("#1", "#5"), ("#2", "#6"), ("#3", "#7")],
    ],
)
@pytest.mark.parametrize("header", ["", "abt,buy\n", "left,right\n"])
def test_a_first_pair_that_was_missed_is_no_header(tmp_path, header, ids):
    text, found = header + "".join(f"{a},{b}\n" for a, b in ids), pairs(ids[-1])
    assert score(found, truth_of(tmp_path, text, found=found)) == (1, len(ids), 1)


@pytest.mark.filterwarnings("ignore:.*lacks one of its two ids")
@pytest.mark.parametrize(
    "text",
    [
        "id,cluster_id\ne\u03011,7\nb1,7\na3,NULL\nb3,NULL\n",
        "abt,buy\ne\u03011,b1\na4,NULL\n",
    ],
)
def test_nulls_are_no_ids_and_accents_may_be_decomposed(tmp_path, text):
    found = pairs(("\xe91", "b1"))
    assert truth_of(tmp_path, text, found=found).pairs == found


def test_bad_rows_of_the_truth_are_listed_and_counted(tmp_path):
    matches, truth = save(tmp_path, events(FOUND), "m.jsonl"), save(tmp_path, "abt,buy\n1,2\n2,\n")
    result = run(matches, "--truth", truth, "--rejects", tmp_path / "bad.jsonl")
    assert "1 bad rows of the truth are left out" in result.stderr
    listed = json.loads((tmp_path / "bad.jsonl").read_text())
    assert listed == {"file": str(truth), "line": 3, "reason": "it lacks one of its two ids"}
    with pytest.raises(InputError, match="line 3: it lacks"):
        run(matches, "--truth", truth, "--strict")


@pytest.mark.parametrize(
    "text", ["a1,b1,c1\na2,b2\nb3\n", "id,cluster_id\na1,7\nb1,7\na2,8\nc1,7\nb2,8\nb3,\n"]
)
def test_clusters_with_the_ids_of_an_absent_source(tmp_path, text):
    found = pairs(("a1", "b1"), ("a2", "b2"))
    assert score(found, truth_of(tmp_path, text, found=found)) == (2, 4, 2)
    truth = truth_of(tmp_path, text, ids={"abt": {"a1", "a2"}, "buy": {"b1", "b2", "b3"}})
    assert truth.pairs == found
    assert "1 of the truth's ids are in no source, such as 'c1'" in truth.notes[-1]


def test_pairs_within_one_stream(tmp_path):
    found = {(("a", "1"), ("a", "2"))}
    assert score(found, truth_of(tmp_path, "2,1\n1,2\n2,3\n", found=found)) == (1, 2, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n", "the id '1', which several streams have"),
        ("a,b\n", "names no pair"),
        ("id,city,age\nx,y,3\n", "cannot tell which two columns"),
        ("id1,id2,seen,ok\n1,2,1,0\n", "each of seen, ok could say"),
        ("5,6,7,8,9,10\n", "over 10 pairs"),
    ],
)
def test_truth_that_cannot_be_used(tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(truth_module, "MAX_TRUE_PAIRS", 10)
    with pytest.raises(InputError, match=message):
        truth_of(tmp_path, text, found=FOUND)


def test_a_truth_of_one_broken_json_line_is_refused(tmp_path):
    with (
        pytest.warns(InputWarning, match="line 1 is left out"),
        pytest.raises(InputError, match="names no pair"),
    ):
        truth_of(tmp_path, '{"id":1,"x":', found=FOUND)


def test_a_directory_gives_the_matches_of_its_finished_files(tmp_path):
    (hour := tmp_path / "2024-01-01--10").mkdir()
    save(hour, events(FOUND) + events(TRUE, "expire"), "part-0")
    save(hour, '{"event":"entity","entity":"abt:1"}\n', "part-1")
    save(hour, events(TRUE)[:-9], ".part-2.inprogress")
    assert read_matches(str(tmp_path)) == FOUND


@pytest.mark.parametrize(
    ("text", "message"),
    [("id,name\n1,a\n", "not the output of"), (events(FOUND)[:-9], "line 4: it is not JSON")],
)
def test_matches_that_cannot_be_used(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_matches(str(save(tmp_path, text)))


def test_the_command(tmp_path):
    matches = save(tmp_path, events(FOUND), "matches.jsonl")
    result = run(matches, "--truth", save(tmp_path, "abt,buy\n1,2\n2,3\n3,4\n"))
    assert result.stdout == (
        "precision   50.0%  (2 of 4 matches are true)\n"
        "recall      66.7%  (2 of 3 true pairs were found)\n"
        "F-score     57.1%\n"
    )
    assert "'abt' is taken as stream 'abt'" in result.stderr


def test_the_command_with_a_cluster_column(tmp_path):
    matches = save(tmp_path, events(FOUND), "matches.jsonl")
    abt = save(tmp_path, "key,group\n1,x\n2,y\n3,z\n4,null\n", "abt.csv")
    buy = save(tmp_path, "id,group\n1,null\n2,x\n3,y\n4,z\n", "buy.csv")
    options = "--truth-column", "group", "--id", "abt=key", "--json", "--source", abt
    figures = {"precision": 50, "recall": 66.6667, "f_score": 57.1429}
    counts = {"found": 4, "true": 3, "correct": 2}
    assert json.loads(run(matches, *options, "--source", buy).stdout) == figures | counts
    with pytest.raises(InputError, match="--source buy=FILE"):
        run(matches, *options)


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize(
    ("files", "id_", "truth", "count"),
    [
        ("dblp-acm/*[M2].csv", "id", "dblp-acm/DBLP-ACM_perfectMapping.csv", 2224),
        ("abt-buy/[ab]*", "id", "abt-buy/gt.csv", 1076),
        ("bikes/b*", "id", "bikes/labeled_data.csv", 130),
        ("musicbrainz-116k/table*", "tid", "musicbrainz-116k/ground_truth.txt", 44_901),
    ],
)
def test_public_truth_files(data, files, id_, truth, count):
    ids = read_ids(parse_sources(map(str, data.glob(files))), Settings(id=id_))
    assert len(read_truth(str(data / truth), StreamHints(ids)).pairs) == count


def test_public_cluster_column(data):
    sources = parse_sources(map(str, data.glob("musicbrainz-20k/*")))
    assert len(truth_from_column(sources, "cluster_id", Settings()).pairs) == 16_250
