from itertools import pairwise

import numpy as np

from terids.core.attribute import Attribute
from terids.core.ragged import Texts
from terids.similarity.measure import Measure
from terids.similarity.pivot_selection import choose_pivots, entropies
from terids.similarity.pivots import MAX_PIVOTS
from terids.text.tokens import Tokeniser


def pivots_of(*columns, attributes=None):
    attributes = attributes or [Attribute(str(j)) for j in range(len(columns))]
    cells = Tokeniser(attributes)([[Texts.of(column)] for column in columns])
    return choose_pivots(cells, Measure.of(attributes))


def counts(pivots):
    return [end - begin for begin, end in pairwise(pivots.starts.tolist())]


def test_entropy_is_shannons():
    assert np.allclose(entropies(np.array([[0, 1, 2, 3], [0, 0, 0, 1]])), [np.log(4), 0.5623351])


def test_the_main_pivot_spreads_the_values_most_evenly():
    words = list("abcdefghij")
    prefixes = [" ".join(words[:size]) for size in range(1, 11)]
    pivots = pivots_of(["x", "y", *prefixes])
    assert pivots.values.sizes.tolist() == [9]  # enough entropy, so no auxiliary pivot


def test_auxiliary_pivots_are_added_while_they_help():
    pivots = pivots_of([f"w{n}" for n in range(12)], ["a", "b"] * 6, ["same"] * 12)
    assert counts(pivots) == [MAX_PIVOTS, 1, 1]


def test_numbers_and_unobserved_attributes_have_no_pivot():
    attributes = [Attribute("text"), Attribute("gap"), Attribute("number", tolerance=1)]
    assert counts(pivots_of(["a b"], [""], ["3"], attributes=attributes)) == [1, 0, 0]
    assert counts(pivots_of([""], [""])) == [0, 0]
