"""The exact probability that a pair matches (Inequality 2), without listing its instances.

Attributes are independent, so each has its own distribution of outcomes: a similarity, and whether
a keyword was seen. They are added up one attribute at a time. Equal partial sums are merged, and
a sum is settled as soon as the remaining attributes cannot move it across γ.
"""

from typing import NamedTuple

import numpy as np

from terids.core.batch import SUREST_IMPUTATION, Cells
from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.matching.compiled_query import CompiledQuery
from terids.matching.search_input import PROBE, ROW, SummarisedRecords
from terids.similarity.bounds import rules_out
from terids.similarity.keywords import value_holds
from terids.similarity.measure import EPSILON, similarity, value_range
from terids.similarity.summary import still_missing

#: The most partial sums that one step of one pair may make.
MAX_PARTIAL_SUMS = 4_000_000
#: Returned in place of a probability: Theorem 4.4 pruned the pair, or it passed MAX_PARTIAL_SUMS.
PRUNED, TOO_UNCERTAIN = -1.0, -2.0

_UNCERTAIN = -3.0  # a pair with imputed values, until they have been added up
_SUM, _HIT, _PROBABILITY = range(3)  # the columns of a table of outcomes
_LEAST, _MOST, _NO_HIT = range(3)  # the columns of the table that `_fill_remaining` writes


class _Pair(NamedTuple):
    left: SummarisedRecords
    a: int
    right: SummarisedRecords
    b: int


def refine(
    probes: SummarisedRecords, window: SummarisedRecords, pairs: Array, query: CompiledQuery
) -> tuple[Array, Array]:
    """Each pair's probability of matching, and its expected similarity on the scale of γ."""
    results = _refine_certain(probes, window, pairs, query)
    if (results[0] == _UNCERTAIN).any():  # a run that imputes nothing never compiles the rest
        _refine_uncertain(probes, window, pairs, query, results)
    return results


@kernel
def _refine_certain(
    probes: SummarisedRecords, window: SummarisedRecords, pairs: Array, query: CompiledQuery
) -> tuple[Array, Array]:
    probabilities, expectations = np.empty(len(pairs)), np.empty(len(pairs))
    uncertain = np.empty(probes.cells.width, np.int64)
    for k in range(len(pairs)):
        pair = _Pair(probes, pairs[k, PROBE], window, pairs[k, ROW])
        total, hit, count = _add_certain(pair, query, uncertain)
        is_match = hit and total > query.gamma + EPSILON
        probabilities[k] = PRUNED if total < 0 else _UNCERTAIN if count else 1.0 * is_match
        expectations[k] = total
    return probabilities, expectations


@kernel
def _refine_uncertain(
    probes: SummarisedRecords,
    window: SummarisedRecords,
    pairs: Array,
    query: CompiledQuery,
    results: tuple[Array, Array],
) -> None:
    (probabilities, expectations), uncertain = results, np.empty(probes.cells.width, np.int64)
    for k in range(len(pairs)):
        if probabilities[k] == _UNCERTAIN:
            pair = _Pair(probes, pairs[k, PROBE], window, pairs[k, ROW])
            total, hit, count = _add_certain(pair, query, uncertain)
            outcomes, starts = _list_outcomes(pair, query, uncertain[:count])
            probabilities[k] = _convolve(outcomes, starts, (total, hit), query)
            for at in range(starts[-1]):
                expectations[k] += outcomes[at, _SUM] * outcomes[at, _PROBABILITY]


@inline
def _is_certain(cells: Cells, begin: int, end: int) -> bool:
    return begin == end or (end - begin == 1 and cells.probabilities[begin] >= SUREST_IMPUTATION)


@inline
def _holds_keyword(
    records: SummarisedRecords, row: int, j: int, value: int, query: CompiledQuery
) -> bool:
    bits = records.summary.signatures[row, j]
    return value_holds(records.cells.values, value, bits, query.keywords)


@inline
def _similarity(pair: _Pair, j: int, x: int, y: int, query: CompiledQuery) -> float:
    ours, theirs, measure = pair.left.cells.values, pair.right.cells.values, query.measure
    return measure.weights[j] * similarity(ours, x, theirs, y, measure.tolerances[j])


@inline
def _add_certain(pair: _Pair, query: CompiledQuery, uncertain: Array) -> tuple[float, bool, int]:
    """Add up the attributes that are certain on both sides, and list the others in ``uncertain``.

    Returns the sum (negative if the rest cannot lift it above γ), whether the pair is already on
    topic, and how many attributes were listed.
    """
    left, a, right, b = pair
    total, hit, count = 0.0, len(query.keywords.signatures) == 0, 0
    unknown = float(left.cells.width)
    for j in range(left.cells.width):
        if rules_out(total + unknown, query.gamma):
            return -1.0, False, 0
        x, x_end = value_range(left.cells, a, j)
        y, y_end = value_range(right.cells, b, j)
        if not (_is_certain(left.cells, x, x_end) and _is_certain(right.cells, y, y_end)):
            uncertain[count] = j
            count += 1
            continue
        unknown -= query.measure.weights[j]
        if x < x_end and y < y_end:
            total += _similarity(pair, j, x, y, query)
        hit = hit or (x < x_end and _holds_keyword(left, a, j, x, query))
        hit = hit or (y < y_end and _holds_keyword(right, b, j, y, query))
    if count and rules_out(total + unknown, query.gamma):
        return -1.0, False, 0
    return total, hit, count


@kernel
def _list_outcomes(pair: _Pair, query: CompiledQuery, attributes: Array) -> tuple[Array, Array]:
    """The distinct outcomes of these attributes, and where each attribute's outcomes begin."""
    capacity = 0
    for j in attributes:
        x, x_end = value_range(pair.left.cells, pair.a, j)
        y, y_end = value_range(pair.right.cells, pair.b, j)
        capacity += (x_end - x + 1) * (y_end - y + 1)
    outcomes = np.empty((capacity, 3))
    starts = np.zeros(len(attributes) + 1, np.int64)
    for k in range(len(attributes)):
        count = _fill_outcomes(pair, query, attributes[k], outcomes[starts[k] :])
        starts[k + 1] = starts[k] + _merge(outcomes[starts[k] : starts[k] + count])
    return outcomes, starts


@inline
def _fill_outcomes(pair: _Pair, query: CompiledQuery, j: int, out: Array) -> int:
    """One outcome for each pair of values of attribute j. "Still missing" is the last value."""
    left, a, right, b = pair
    (x_begin, x_end), (y_begin, y_end) = (
        value_range(left.cells, a, j),
        value_range(right.cells, b, j),
    )
    our_missing = still_missing(left.cells, a * left.cells.width + j)
    their_missing = still_missing(right.cells, b * right.cells.width + j)
    count = 0
    for x in range(x_begin, x_end + (our_missing > 0)):
        ours = left.cells.probabilities[x] if x < x_end else our_missing
        hit = x < x_end and _holds_keyword(left, a, j, x, query)
        for y in range(y_begin, y_end + (their_missing > 0)):
            both = x < x_end and y < y_end
            out[count, _SUM] = _similarity(pair, j, x, y, query) if both else 0.0
            out[count, _HIT] = hit or (y < y_end and _holds_keyword(right, b, j, y, query))
            out[count, _PROBABILITY] = ours * (
                right.cells.probabilities[y] if y < y_end else their_missing
            )
            count += 1
    return count


@kernel
def _merge(outcomes: Array) -> int:
    """Merge equal outcomes in place, in order of first appearance. Returns how many are left."""
    size = 2 * len(outcomes) + 1
    places, keys = np.zeros(size, np.int32), np.empty(size, np.int64)
    count = 0
    for at in range(len(outcomes)):
        key = int(outcomes[at, _SUM] * 1e12 + 0.5) * 2 + int(outcomes[at, _HIT])
        slot = (key * 0x9E3779B1 >> 16) % size
        while places[slot] and keys[slot] != key:
            slot = (slot + 1) % size
        if places[slot]:
            outcomes[places[slot] - 1, _PROBABILITY] += outcomes[at, _PROBABILITY]
        else:
            for column in range(3):
                outcomes[count, column] = outcomes[at, column]
            count += 1
            places[slot], keys[slot] = count, key
    return count


@kernel
def _convolve(
    outcomes: Array, starts: Array, certain: tuple[float, bool], query: CompiledQuery
) -> float:
    """The probability that the certain part and one outcome of each attribute make a match."""
    remaining = np.empty((len(starts), 3))
    _fill_remaining(outcomes, starts, remaining)
    sums = np.empty((1, 3))
    sums[0, _SUM], sums[0, _HIT], sums[0, _PROBABILITY] = certain[0], certain[1], 1.0
    matched = 0.0
    for k in range(len(starts) - 1):
        added = outcomes[starts[k] : starts[k + 1]]
        if len(sums) * len(added) > MAX_PARTIAL_SUMS:
            return TOO_UNCERTAIN
        out = np.empty((len(sums) * len(added), 3))
        count, settled, undecided = _add_attribute(sums, added, remaining[k + 1], query.gamma, out)
        matched += settled
        if k < len(starts) - 2 and rules_out(matched + undecided, query.alpha):
            return PRUNED
        sums = out[: _merge(out[:count])]
    return matched


@inline
def _fill_remaining(outcomes: Array, starts: Array, out: Array) -> None:
    """Row k: the least and most that attributes k onwards add, and P(they hold no keyword)."""
    out[-1, _LEAST], out[-1, _MOST], out[-1, _NO_HIT] = 0.0, 0.0, 1.0
    for k in range(len(starts) - 2, -1, -1):
        least, most, hit = np.inf, 0.0, 0.0
        for at in range(starts[k], starts[k + 1]):
            least, most = min(least, outcomes[at, _SUM]), max(most, outcomes[at, _SUM])
            hit += outcomes[at, _HIT] * outcomes[at, _PROBABILITY]
        out[k, _LEAST], out[k, _MOST] = out[k + 1, _LEAST] + least, out[k + 1, _MOST] + most
        out[k, _NO_HIT] = out[k + 1, _NO_HIT] * (1.0 - hit)


@inline
def _add_attribute(
    sums: Array, added: Array, remaining: Array, gamma: float, out: Array
) -> tuple[int, float, float]:
    """Add one attribute to the partial sums, and put the undecided sums in ``out``.

    Returns their count, the probability settled as matching, and the probability still undecided.
    """
    count, matched, undecided = 0, 0.0, 0.0
    for s in range(len(sums)):
        for o in range(len(added)):
            total, hit = sums[s, _SUM] + added[o, _SUM], max(sums[s, _HIT], added[o, _HIT])
            probability = sums[s, _PROBABILITY] * added[o, _PROBABILITY]
            on_topic = 1.0 if hit else 1.0 - remaining[_NO_HIT]
            if total + remaining[_LEAST] > gamma + EPSILON:
                matched += probability * on_topic
            elif total + remaining[_MOST] > gamma + EPSILON and on_topic > 0:
                out[count, _SUM], out[count, _HIT], out[count, _PROBABILITY] = (
                    total,
                    hit,
                    probability,
                )
                undecided += probability * on_topic
                count += 1
    return count, matched, undecided
