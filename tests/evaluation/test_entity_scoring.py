import itertools
import json
import random

import pytest
from click.testing import CliRunner

from support.files import save
from terids.cli.main import terids as cli
from terids.core.errors import InputError
from terids.evaluation.entity_scoring import read_entities, score_entities
from terids.evaluation.scoring import Truth, score

# 1-2 and 3-4 start two entities, which 5 joins. The truth has 1, 2 and 5 as one, and 3 with 4.
NAMES = ["red kettle", "red kettle", "two litres", "two litres", "red kettle two litres", "mug"]
CLUSTERS = "id,cluster_id\n1,x\n2,x\n3,y\n4,y\n5,x\n6,z\n"
ROWS = [{"id": str(id_), "name": name} for id_, name in enumerate(NAMES, 1)]


def run(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def match(left, right, **fields):
    pair = {"left_stream": "s", "left_id": left, "right_stream": "s", "right_id": right}
    return json.dumps({"event": "match", **pair, **fields}) + "\n"


def pairs_within(entity_of):
    return {
        (a, b)
        for a, b in itertools.combinations(sorted(entity_of), 2)
        if entity_of[a] == entity_of[b]
    }


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("is_sample", [False, True])
def test_counting_gives_the_score_of_the_listed_pairs(seed, is_sample):
    rng, records = random.Random(seed), [(s, str(n)) for s in "ab" for n in range(20)]
    found, true = ({r: rng.randrange(6) for r in rng.sample(records, 30)} for _ in range(2))
    truth = Truth(frozenset(pairs_within(true)))
    if is_sample:
        labelled = frozenset(rng.sample(list(itertools.combinations(sorted(records), 2)), 300))
        truth = Truth(truth.pairs & labelled, labelled)
    assert score_entities(found, truth) == score(pairs_within(found), truth)


def test_true_pairs_imply_others():
    a, b, c = (("s", id_) for id_ in "abc")
    assert score_entities({a: 0, c: 0}, Truth(frozenset([(a, b), (b, c)]))) == (1, 3, 1)


def test_an_entity_whose_pairs_could_not_be_listed():
    records = [("s", str(n)) for n in range(100_000)]
    truth = Truth(frozenset(itertools.pairwise(records[:50_000])))
    assert score_entities(dict.fromkeys(records, 0), truth) == (4_999_950_000, *[1_249_975_000] * 2)


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet"])
def test_the_command_follows_merges(tmp_path, suffix):
    source = save(tmp_path, "".join(json.dumps(row) + "\n" for row in ROWS), "shop.jsonl")
    out = tmp_path / f"events.{suffix}"
    config = save(tmp_path, "dedupe = true\nentities = true\nthreshold = 0.4\n", "run.toml")
    run("run", source, "--config", config, "--engine", "embedded", "--out", out)
    scoring = "score", out, "--truth", save(tmp_path, CLUSTERS, "truth.csv")
    assert "(4 of 10 pairs are true)" in run(*scoring, "--entities")
    assert "(4 of 6 matches are true)" in run(*scoring, "--config", config)


def test_a_match_that_joined_nothing_and_merges_in_another_file(tmp_path):
    save(tmp_path, '{"event":"merge","entity":"s:0","absorbed":"s:2"}\n', "part-0")
    entities = match(1, 2, entity="s:0") + match(3, 4, entity="s:2") + match(5, 6, entity="s:4")
    save(tmp_path, entities + match(4, 5) + match(6, 7), "part-1")
    matches, entity_of = read_entities(str(tmp_path))
    assert len(matches) == 5
    assert {a + b for (_, a), (_, b) in pairs_within(entity_of)} == {
        *("12", "13", "14", "23", "24", "34", "56")
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (match(1, 2), "Run with --entities"),
        ("left_stream,left_id,right_stream,right_id\ns,1,s,2\n", "Run with --entities"),
        (match(1, 2, query="p", entity="s:0") + match(1, 3, query="q", entity="s:0"), "'p', 'q'"),
    ],
)
def test_events_that_cannot_be_scored(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_entities(str(save(tmp_path, text)))
