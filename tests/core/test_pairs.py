import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from terids.core.pairs import connected_components

RECORDS = st.integers(0, 19)


@given(st.lists(st.tuples(RECORDS, RECORDS), max_size=30))
def test_each_record_gets_the_smallest_number_of_its_component(links):
    components = [{record} for record in range(20)]
    for left, right in links:
        merged = components[left] | components[right]
        for record in merged:
            components[record] = merged
    labels = connected_components(np.array(links, np.int64).reshape(-1, 2), 20)
    assert labels.tolist() == [min(component) for component in components]


def test_a_long_chain_in_random_order_is_one_component():
    chain = np.random.default_rng(0).permutation(200_000)
    assert not connected_components(np.column_stack([chain[:-1], chain[1:]]), len(chain)).any()
