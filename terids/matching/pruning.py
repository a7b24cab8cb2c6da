"""The paper's first three prunings, in its order. The fourth is part of refinement."""

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.matching.compiled_query import CompiledQuery
from terids.matching.counts import Counts
from terids.matching.search_input import PROBE, ROW, SearchInput, SummarisedRecords
from terids.similarity.bounds import probability_bound, rules_out, similarity_bound
from terids.similarity.keywords import on_topic

_KEPT, _TOPIC, _SIMILARITY, _PROBABILITY = range(4)


def prune(inputs: SearchInput, pairs: Array, query: CompiledQuery, counts: Counts) -> Array:
    """The pairs that no bound rules out."""
    kept, verdicts = _prune(inputs.probes, inputs.window, pairs, query)
    counts.pruned_by_topic += int(verdicts[_TOPIC])
    counts.pruned_by_similarity += int(verdicts[_SIMILARITY])
    counts.pruned_by_probability += int(verdicts[_PROBABILITY])
    return kept


@kernel
def _prune(
    probes: SummarisedRecords, window: SummarisedRecords, pairs: Array, query: CompiledQuery
) -> tuple[Array, Array]:
    """The pairs that are kept, and how many had each verdict."""
    kept = np.empty_like(pairs)
    verdicts = np.zeros(4, np.int64)
    for k in range(len(pairs)):
        i, row = pairs[k, PROBE], pairs[k, ROW]
        kept[verdicts[_KEPT], PROBE], kept[verdicts[_KEPT], ROW] = i, row
        verdicts[_verdict(probes, i, window, row, query)] += 1
    return kept[: verdicts[_KEPT]], verdicts


@inline
def _verdict(
    left: SummarisedRecords, a: int, right: SummarisedRecords, b: int, query: CompiledQuery
) -> int:
    """Theorems 4.1, 4.2 and 4.3."""
    measure, gamma, alpha, keywords, _ = query
    ours, theirs = left.summary, right.summary
    if not (on_topic(left.cells, ours, a, keywords) or on_topic(right.cells, theirs, b, keywords)):
        return _TOPIC
    if rules_out(similarity_bound(ours, a, theirs, b, measure), gamma):
        return _SIMILARITY
    slack = len(measure.weights) - gamma
    if rules_out(probability_bound(ours.total_distance, a, theirs.total_distance, b, slack), alpha):
        return _PROBABILITY
    return _KEPT
