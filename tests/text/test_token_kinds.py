"""An index or an IDF file against a run whose attribute is tokenised otherwise."""

import numpy as np
import pytest
from msgspec.structs import replace

import terids
from support.typed import tokenised
from terids import Attribute, InputError, InputWarning, Settings
from terids.imputation.snapshot_checks import damaged_part
from terids.similarity.idf import count_idf, pack_idf
from terids.text.typed.layout import LENGTH

NAME = {"type": "name", "synonyms": [["william", "bill"]]}
ROWS = [{"id": n, "a": "Bill Venn", "b": "x"} for n in range(4)]


def settings(attribute, **others):
    return Settings(attributes=[Attribute("a", **attribute), "b"], **others)


@pytest.mark.parametrize(
    ("built", "run"),
    [
        ({}, {"type": "text"}),
        ({"type": "name"}, {"type": "code"}),
        ({"type": "name"}, NAME),
        (NAME, NAME | {"synonyms": [["william", "will"]]}),
        ({"stop_words": ["ltd"]}, {"stop_words": ["inc"]}),
        ({"type": "date"}, {"tolerance": "30d"}),
    ],
)
def test_an_index_refuses_other_tokens(built, run):
    index = terids.build_index(ROWS, settings(built))
    assert terids.resolve({"x": ROWS, "y": ROWS}, settings(built), index).num_rows == 16
    with pytest.raises(InputError, match=r"holds attribute 'a' as .* Build it with the run's"):
        terids.resolve({"x": ROWS, "y": ROWS}, settings(run), index)


def test_an_idf_file_is_refused_for_another_type_and_doubted_for_other_synonyms(tmp_path):
    idf = count_idf(tokenised(["Bill Venn"], type="name"), [Attribute("a", type="name")])
    (path := tmp_path / "w.idf").write_bytes(pack_idf(idf, None))
    tables = {"x": ROWS, "y": ROWS}
    with pytest.raises(InputError, match="no weights for the code values of attribute 'a'"):
        terids.resolve(tables, settings({"type": "code", "idf": True}, idf_file=path))
    with pytest.warns(InputWarning, match="had other stop words, synonyms"):
        assert terids.resolve(tables, settings(NAME | {"idf": True}, idf_file=path)).num_rows == 16


def test_a_snapshot_whose_typed_values_are_too_short_is_damaged():
    plain, typed = (terids.build_index(ROWS, settings(a))._snapshot for a in ({}, NAME))
    assert damaged_part(typed) is None
    assert damaged_part(replace(plain, attributes=typed.attributes)) == "values"
    typed.repository.domains[0].values.tokens[LENGTH] += np.uint64(500)
    assert damaged_part(typed) == "values"
