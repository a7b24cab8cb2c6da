"""Texts that travel packed give the tokens that they would have given at once."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from terids import Attribute
from terids.core.attribute_types import TYPES
from terids.core.batch import Cells
from terids.core.ragged import Texts
from terids.text.tokens import Tokeniser
from terids.text.written import packed, unpacked

TEXTS = st.sampled_from(
    ["", "n/a", "12 Kiln St", "ÿ\0東", "1984-03-07", "a@b.c", "+44 20 7946 0958", "1.5, 2.5", "x"]
)


@pytest.mark.filterwarnings("ignore::terids.InputWarning")
@pytest.mark.parametrize("type_", TYPES)
@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.lists(TEXTS, min_size=2, max_size=4), min_size=1, max_size=6))
def test_records_that_pool_different_numbers_of_columns(type_, records):
    tolerance = 1 if type_ == "number" else None
    pool = Attribute("pool", type=type_, tolerance=tolerance, nulls=["x"])
    tokeniser = Tokeniser([Attribute("a", tokens="3-grams"), pool])
    columns = [[[Texts.of([first])], [Texts.of([t]) for t in rest]] for first, *rest in records]
    at_once = Cells.concat(list(map(tokeniser, columns)))
    later = tokeniser(unpacked(Texts.concat(list(map(packed, columns))), 2))
    assert later.starts.tolist() == at_once.starts.tolist()
    assert all(map(np.array_equal, later.values, at_once.values))
