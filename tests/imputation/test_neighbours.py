import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from support.records import cells_of
from terids.core.attribute import Attribute, signed_tolerance
from terids.imputation.neighbours import NeighbourIndex
from terids.imputation.rule_check import distances

PHRASES = st.lists(
    st.sampled_from(["ab", "cd", "ef", "gh", "ij", "kl", "mn"]), min_size=1, max_size=6
)
TEXTS = st.lists(PHRASES.map(" ".join), min_size=1, max_size=20)
NUMBERS = st.lists(st.integers(-12, 12).map(lambda n: str(n / 4)), min_size=1, max_size=20)
RADII = st.sampled_from([0, 0.1, 0.2, 0.25, 1 / 3, 0.5, 0.8, 1])


def assert_finds_all(attribute, domain, queries, radius):
    tolerance = signed_tolerance(attribute)
    ours, theirs = (
        cells_of([(t,) for t in texts], [attribute]).values for texts in (queries, domain)
    )
    near = NeighbourIndex(theirs, tolerance, radius).near(ours, np.arange(len(queries)))
    for q in range(len(queries)):
        exact = distances(ours, np.full(len(domain), q), theirs, np.arange(len(domain)), tolerance)
        found = slice(*near.starts[q : q + 2])
        assert near.values[found].tolist() == np.flatnonzero(exact <= radius + 1e-9).tolist()
        assert near.distances[found].tolist() == exact[near.values[found]].tolist()


@given(st.sampled_from(["words", "3-grams"]), TEXTS, TEXTS, RADII)
def test_the_prefix_filter_loses_no_text(tokens, domain, queries, radius):
    assert_finds_all(Attribute("a", tokens=tokens), domain, queries, radius)


@given(st.sampled_from([0.5, 2, "25%", "300%"]), NUMBERS, NUMBERS, RADII)
def test_the_sorted_order_loses_no_number(tolerance, domain, queries, radius):
    assert_finds_all(Attribute("a", tolerance=tolerance), domain, queries, radius)


def test_a_token_that_every_value_holds_is_never_probed():
    values = cells_of([(f"the w{n} x{n}",) for n in range(2000)]).values
    assert NeighbourIndex(values, 0, 0.5).lookup_cost(np.arange(2000)) < 10 * 2000
