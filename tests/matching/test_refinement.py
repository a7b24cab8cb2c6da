import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.instances import outcomes, records
from support.records import batch_of, uncertain_cells
from terids.core.settings import Query, Settings
from terids.core.ticks import interleave
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.shard import Shard


def match(left, right, query, search="tokens"):
    """Match two imputed records, one from each of two streams."""
    given = Settings(attributes=[f"a{j}" for j in range(len(left))], search=search)
    batch = interleave(
        [batch_of(0, uncertain_cells([left])), batch_of(1, uncertain_cells([right]))]
    )
    shard = Shard(given, "ab", PivotsAndIdf.chosen_from(batch.cells, given, {}))
    return shard.process(batch, [query]).pairs, shard.counts


@settings(max_examples=300)
@given(
    records(3),
    records(3),
    st.sampled_from([(), ("a",), ("f", "g")]),
    st.sampled_from([0.1, 0.25, 1 / 3, 0.5]),
    st.sampled_from([0, 0.1, 0.5]),
    st.sampled_from(["tokens", "grid", "scan"]),
)
def test_the_probability_is_that_over_all_instances(left, right, topics, threshold, alpha, search):
    listed = list(outcomes(left, right, [1, 1, 1]))
    truth = sum(
        probability
        for total, words, probability in listed
        if total > 3 * threshold + 1e-9 and (not topics or words & set(topics))
    )
    pairs, _ = match(left, right, Query("q", topics, threshold, alpha), search)
    assert len(pairs) == (truth > alpha + 1e-9)
    for found in pairs:
        expected = sum(total * probability for total, _, probability in listed) / 3
        assert (*found.probability, *found.similarity) == pytest.approx((truth, expected), abs=1e-6)


def test_instance_pairs_are_pruned_before_the_last_attribute():
    likely_wrong = {"a": 0.2, "b": 0.8}
    pairs, counts = match([likely_wrong] * 3, [{"a": 1}] * 3, Query(threshold=0.9), "scan")
    assert (pairs, counts.pruned_by_instances, counts.refined) == ([], 1, 0)


def test_forty_gaps_a_side_are_refined_without_listing_instances():
    coin = {"heads": 0.5, "tails": 0.5}
    [found], _ = match([coin] * 41, [coin] * 41, Query(min_probability=0.1))
    assert found.probability.tolist() == [0.5]  # an odd number of fair coins
