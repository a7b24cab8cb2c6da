import numpy as np
import pytest
from msgspec.structs import replace

from support.people import people, write_streams
from terids.core.attribute import Attribute
from terids.core.errors import InputError
from terids.core.settings import Settings
from terids.io.read_options import ReadOptions
from terids.io.sources import parse_sources
from terids.similarity.idf import TokenWeights
from terids.tuning.candidates import Labels
from terids.tuning.config_writer import write_config
from terids.tuning.jaccard.features import Features
from terids.tuning.jaccard.fitting import with_threshold
from terids.tuning.jaccard.model import ComparedCandidates, Model, cross_validate
from terids.tuning.jaccard.weights import choose_weights
from terids.tuning.labelled import FOLDS
from terids.tuning.reader import TuningReader
from terids.tuning.records import TextRecords


def disjoint_pairs(table):
    """Candidate pairs of which no two share a record."""
    ends = np.arange(2 * len(table[0])).reshape(-1, 2)
    features = [Attribute(f"f{n}") for n in range(len(table))]
    anchors = np.ones(ends.size, bool)
    return ComparedCandidates(ends, ends.ravel() % 2, anchors, np.float32(table), features)


def test_the_table_gives_the_pairs_that_the_engine_gives(tmp_path):
    files = write_streams(tmp_path, people([(1, 1)] * 40)[0])
    reader = TuningReader(parse_sources(map(str, files)), Settings(), ReadOptions())
    fields = [Attribute("name"), Attribute("place", ["street", "town"])]
    features = Features(reader.schema, TextRecords.concat(list(reader)), fields)
    ends = np.array([(a, b) for a in range(40) for b in range(40, 80)])
    table = features.table(ends)
    for first, second in (0, 19), (5, 10), (3, 15):
        chosen = [replace(features.attributes[first], weight=3), features.attributes[second]]
        expected = ends[0.75 * table[first] + 0.25 * table[second] > 0.1234]
        found = features.matches(Settings(attributes=chosen, threshold=0.1234), len(ends))
        assert 10 < len(found) < len(ends)
        assert found.tolist() == expected.tolist()


def test_the_weights_that_made_the_labels_are_found_again():
    table = np.random.default_rng(0).random((6, 3000))
    labels = Labels(1.0 * (0.7 * table[1] + 0.3 * table[4] > 0.6), np.ones(3000))
    weights = choose_weights(disjoint_pairs(table), labels, one_to_one=False)
    assert weights == pytest.approx([0, 0.7, 0, 0, 0.3, 0], abs=0.011)
    model, f_score = with_threshold(disjoint_pairs(table), labels, weights, one_to_one=False)
    assert model.threshold == pytest.approx(0.6, abs=0.011)
    assert f_score > 0.95


def test_a_fold_is_matched_by_a_model_that_saw_none_of_its_labels():
    candidates, folds = disjoint_pairs([[0.9] * 8]), np.arange(16) // 2 % FOLDS

    def memorise(labels):
        candidates.table[0] = labels.probability
        return Model(np.ones(1), 0.5, False)

    assert cross_validate(candidates, Labels(np.ones(8), np.ones(8)), folds, memorise) == 0


def test_a_config_is_not_replaced_if_its_weights_cannot_be_written(tmp_path):
    idf = {"name": TokenWeights("words", np.zeros(0, np.uint64), np.ones(1, np.uint8))}
    settings = Settings(attributes=[Attribute("name", idf=True)])
    config = tmp_path / "tuned.toml"
    config.write_text("threshold = 0.7\n")
    (tmp_path / "tuned.idf").mkdir()
    with pytest.raises(InputError, match=r"cannot write .*tuned\.idf"):
        write_config(config, settings, idf, [], {})
    assert config.read_text() == "threshold = 0.7\n"
