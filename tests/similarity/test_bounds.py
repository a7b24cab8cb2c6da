"""No upper bound is below the true value, and each reproduces the paper's example."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from support.instances import instances, jaccard, outcomes, records, values
from support.records import cells_of, uncertain_cells
from terids.core.attribute import Attribute
from terids.core.ragged import starts_of
from terids.matching.search_input import SummarisedRecords
from terids.matching.searches.grid import build_grid
from terids.similarity.bounds import least_distance, probability_bound, similarity_bound, size_bound
from terids.similarity.keywords import keywords_of, records_on_topic
from terids.similarity.measure import Measure
from terids.similarity.pivots import Pivots
from terids.similarity.summary import STEPS, summarise

pivot_lists = st.lists(st.lists(values, max_size=3), min_size=2, max_size=2)
weights = st.lists(st.integers(1, 3), min_size=2, max_size=2)


def summary_of(rows, pivots, weights=(1, 1)):
    measure = Measure.of([Attribute(str(j), weight=w) for j, w in enumerate(weights)])
    flat = cells_of([(pivot,) for some in pivots for pivot in some] + [("",)]).values
    chosen = Pivots(starts_of([len(some) for some in pivots]), flat)
    return summarise(uncertain_cells(rows), chosen, measure), measure


def test_example_5_size_bound():
    ours, theirs = [(10, 10), (7, 7), (5, 7)], [(8, 8), (10, 10), (10, 12)]
    assert list(map(size_bound, ours, theirs)) == [0.8, 0.7, 0.7]


def test_example_6_pivot_bound():
    ours, theirs = [(0.3, 0.3), (0.3, 0.3), (0.1, 0.2)], [(0.7, 0.7), (0.8, 0.8), (0.7, 0.9)]
    assert 3 - sum(map(least_distance, ours, theirs)) == pytest.approx(1.6)


def test_example_7_probability_bound():
    def at(*distances):
        """A cell whose equally likely values lie this far from a pivot of ten words."""
        texts = [" ".join("abcdefghij"[: round(10 * (1 - d))]) for d in distances]
        return dict.fromkeys(texts, 1 / len(texts))

    rows = [[at(0.1), at(0.1), at(0.1, 0.5, 0.9)], [at(0.2), at(0.2), at(0.7, 0.9)]]
    summary, _ = summary_of(rows, [[" ".join("abcdefghij")]] * 3, (1, 1, 1))
    assert summary.total_distance == pytest.approx(np.array([[0.3, 1.1, 0.7], [1.1, 1.3, 1.2]]))
    total_distance = summary.total_distance.round(9)
    assert probability_bound(total_distance, 0, total_distance, 1, 3 - 2.8) == pytest.approx(0.82)
    assert probability_bound(total_distance, 1, total_distance, 0, 3 - 2.8) == pytest.approx(0.82)


@given(records(2), records(2), pivot_lists)
def test_size_and_pivot_bounds_each_hold(left, right, pivots):
    summary, _ = summary_of([left, right], pivots)
    for j in range(2):
        best = max((jaccard(a, b) for a in left[j] for b in right[j]), default=0)
        assert size_bound(*(tuple(map(int, sizes)) for sizes in summary.sizes[:, j])) >= best
        for p in range(len(pivots[j])):
            least = least_distance(*(tuple(d / STEPS) for d in summary.distances[:, j, p]))
            assert 1 - least >= best - 1e-12


@given(records(2), records(2), pivot_lists, weights)
def test_similarity_bound_holds(left, right, pivots, weights):
    summary, measure = summary_of([left, right], pivots, weights)
    best = max(total for total, _, _ in outcomes(left, right, measure.weights))
    assert similarity_bound(summary, 0, summary, 1, measure) >= best - 1e-12


@settings(max_examples=400)
@given(records(2), records(2), pivot_lists, weights, st.floats(0.5, 1.99))
@example([{"a": 1}, {"a": 1}], [{"a": 1}, {"a": 0.4}], [["a"], ["a"]], [1, 1], 1.9)
@example([{"a": 0.3}, {"b": 0.3}], [{"a": 1}, {"b": 1}], [["a"], ["a"]], [1, 1], 1.5)
def test_probability_bound_holds(left, right, pivots, weights, gamma):
    summary, measure = summary_of([left, right], pivots, weights)
    truth = sum(p for total, _, p in outcomes(left, right, measure.weights) if total > gamma + 1e-9)
    assert (
        probability_bound(summary.total_distance, 0, summary.total_distance, 1, 2 - gamma)
        >= truth - 1e-12
    )


def test_still_missing_is_an_instance_at_distance_1():
    summary, _ = summary_of([[{"a": 1}, {"a": 0.4}]], [["a"], ["a"]])
    assert summary.total_distance.tolist() == [[0, 1, 0.6]]


@given(records(2), st.lists(records(2), min_size=1, max_size=6), pivot_lists)
def test_a_grid_cell_bounds_all_its_records(probe, rows, pivots):
    ours, measure = summary_of([probe], pivots)
    theirs, _ = summary_of(rows, pivots)
    theirs.grid_cells[:] = 0
    window = SummarisedRecords(np.zeros(len(rows), np.int32), uncertain_cells(rows), theirs)
    grid = build_grid(window, np.arange(len(rows)))
    best = max(total for row in rows for total, _, _ in outcomes(probe, row, measure.weights))
    assert similarity_bound(ours, 0, grid.summary, 0, measure) >= best - 1e-12


@given(records(2), st.lists(values, min_size=1, max_size=2))
def test_a_record_is_on_topic_exactly_if_an_instance_is(record, topics):
    summary, _ = summary_of([record], [[], []])
    held = [set(value.split()) for instance, _ in instances(record) for value in instance]
    truth = any(set(topic.split()) <= words for topic in topics for words in held)
    assert records_on_topic(uncertain_cells([record]), summary, keywords_of(tuple(topics))) == truth
