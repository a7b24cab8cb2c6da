"""The evidence model on small tables whose weights can be added up by hand."""

import math

import numpy as np
import pandas as pd
import pytest

import terids
from support import runs
from terids import Attribute, Settings
from terids.core.attribute_types import NO_LEVEL, levels_of
from terids.core.ragged import Texts
from terids.matching.blocking import NOTHING_SHARED, shared_rarity
from terids.matching.evidence import MISSING_LEVEL, attribute_weights, compare_pairs
from terids.matching.evidence_model import EvidenceModel
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.similarity.idf import count_idf
from terids.text.tokens import Tokeniser

NAME = Attribute("name", type="name", evidence={"equal": 9, "typo": 6, "different": -5})
MIDDLE = Attribute("middle", evidence={"equal": 3, "different": -4})
TOWN = Attribute("town", evidence={"different": -2, "50%": 1, "100%": 2})


def weights(rows, **changes):
    """The match weight of each matching pair of rows, by their positions."""
    table = [
        dict(zip(("id", "name", "middle", "town"), (k, *row), strict=True))
        for k, row in enumerate(rows)
    ]
    settings = Settings(attributes=[NAME, MIDDLE, TOWN], prior=-6, dedupe=True).replace(**changes)
    return {
        (event["left_seq"], event["right_seq"]): round(-math.log2(1 / event["score"] - 1), 2)
        for event in terids.resolve({"a": table}, settings).to_pylist()
    }


def test_identical_rows_match_however_sparse():
    assert weights([("Ines Quill", "", "")] * 2) == {(0, 1): 3}


def test_a_blank_adds_nothing_and_a_conflict_subtracts():
    rows = [("Ines Quill", middle, "Ayr") for middle in ("Mae", "", "Joy", "Mae")]
    assert weights(rows) == {(0, 1): 5, (0, 2): 1, (1, 2): 5, (0, 3): 8, (1, 3): 5, (2, 3): 1}


def test_the_threshold_is_on_the_score_and_strict():
    rows = [("Ines Quill", "", ""), ("Ines Quill", "", ""), ("Ines Quil", "", "")]
    assert weights(rows, threshold=0.5) == {(0, 1): 3}
    assert weights(rows, threshold=0.49) == {(0, 1): 3, (0, 2): 0, (1, 2): 0}


@pytest.mark.parametrize(
    ("town", "bits"), [("Fife", -2), ("Old Elgin", -0.5), ("Old Ayr", 1 + 1 / 3)]
)
def test_the_curve_is_linear_between_its_knots(town, bits):
    rows = [("Ines Quill", "", "Old Ayr Harbour"), ("Ines Quill", "", town)]
    assert weights(rows) == {(0, 1): round(3 + bits, 2)}


@pytest.mark.parametrize("search", ["tokens", "scan", "grid"])
def test_a_pair_that_shares_no_token_is_not_a_match_whatever_the_prior(search):
    rows = [("Ines Quill", "", ""), ("", "Mae", ""), ("", "Mae", "Ayr")]
    assert weights(rows, prior=2, search=search) == {(1, 2): 5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"blocking": 3}, "no pair can reach blocking = 3"),
        ({"attributes": [Attribute("town", tolerance=1, evidence={"equal": 9})]}, "numbers have"),
    ],
)
def test_a_model_that_can_have_no_candidate_is_refused(changes, message):
    with pytest.raises(terids.InputError, match=message):
        weights([("Ines Quill", "", "1")] * 2, **changes)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
def test_every_output_format_has_the_score(tmp_path, monkeypatch, capsys, suffix):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("id,name\n1,Ines Quill\n2,Ines Quill\n3,Ines Venn\n")
    (tmp_path / "m.toml").write_text("prior = -4\n[attributes.name]\nevidence = { equal = 6 }")
    options = ["--config=m.toml", "--dedupe", "--engine=embedded", f"--out=out.{suffix}"]
    assert runs.terids("run", "a.csv", *options) == 0
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet}.get(suffix)
    events = read(f"out.{suffix}") if read else pd.read_json("out.jsonl", lines=True)
    assert events["score"].tolist() == [0.8]
    assert "66.67% removed by score" in capsys.readouterr().err


def test_levels_rarities_and_weights_of_a_table_of_pairs():
    evidence = {"equal": 1, "typo": 0.5, "rarity": 2, "different": -3}
    attributes = [Attribute("name", type="name", idf=True, evidence=evidence)]
    names = ["Smith"] * 13 + ["Quill", "Quill", "Smyth", "Woo", ""]
    cells = Tokeniser(attributes)([[Texts.of(names)]])
    cells = PivotsAndIdf(None, {0: count_idf(cells, attributes)["name"]}).weigh(cells)
    pairs = np.array([[0, 1], [13, 14], [0, 15], [0, 16], [0, 17]], np.int32)
    arguments = cells, cells, pairs, EvidenceModel.of(Settings(attributes=attributes, prior=0))

    level, similarity, rarity = (column[:, 0] for column in compare_pairs(*arguments))
    assert level.tolist() == [0, 0, levels_of("name").index("typo"), NO_LEVEL, MISSING_LEVEL]
    assert similarity[[0, 1, 3, 4]].tolist() == [1, 1, 0, 0]
    smith, quill = math.log2(18 / 14), math.log2(18 / 3)
    assert rarity == pytest.approx([smith, quill, smith, smith, 0], abs=0.05)
    expected = [1 + 2 * smith, 1 + 2 * quill, 0.5 + 2 * smith, -3, 0]
    assert attribute_weights(*arguments)[:, 0] == pytest.approx(expected, abs=0.1)
    shared = shared_rarity(*arguments)
    assert shared[1] > shared[0] > 0
    assert shared[3] == shared[4] == NOTHING_SHARED
