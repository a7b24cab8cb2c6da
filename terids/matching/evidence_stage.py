"""The stage after the search that keeps the candidates with a high enough match weight.

Most candidates are far below it. The stage starts from the most that a pair could weigh, takes
first the attributes that cost least for what they take off, and stops once the rest cannot help.
"""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.prefetch import prefetch
from terids.core.ragged import Array
from terids.core.threads import in_parallel, slices
from terids.matching.blocking import is_blocked
from terids.matching.counts import Counts
from terids.matching.evidence import RowPair, cell_weight, filter_of
from terids.matching.evidence_model import WEIGHT, EvidenceModel
from terids.similarity.bounds import rules_out
from terids.similarity.levels import rarity
from terids.similarity.measure import EPSILON, value_range

# The stage weighs one pair in this many in full, to learn which attributes to look at first.
_SAMPLE_EVERY = 256
_FIXED_COST = 12  # of weighing an attribute, in tokens
_LEAST_PAIRS = 2048  # for one thread
_AHEAD = 3  # pairs, between asking for memory and reading it
_LINE_BYTES, _MOST_PREFETCHED = 64, 256


def keep_likely(
    cells: tuple[Cells, Cells],
    pairs: Array,
    model: EvidenceModel,
    least: float,
    counts: Counts,
    threads: int,
) -> tuple[Array, Array]:
    """The pairs that weigh more than ``least`` and pass the blocking rules, and their weights."""

    def keep(part: slice) -> tuple[Array, Array, int]:
        # In order of the window's rows, its memory is read once and from front to back.
        by_row = np.sort(pairs[part].view(np.int64), axis=0).view(np.int32)
        return _keep_likely(*cells, by_row, model, least)

    parts = in_parallel(keep, slices(len(pairs), _LEAST_PAIRS, threads), threads)
    kept, weights, blocked = zip(*parts, strict=True)
    counts.removed_by_blocking += sum(blocked)
    counts.removed_by_score += len(pairs) - sum(map(len, kept)) - sum(blocked)
    return np.concatenate(kept), np.concatenate(weights)


class _Scratch(NamedTuple):
    # By row of ``left`` and attribute:
    ceilings: Array  # the most that the attribute can add, and at least 0
    filters: Array  # and then by the two halves of a `TokenFilter`
    # By attribute:
    weights: Array  # of the current pair
    losses: Array  # how far below their ceilings the sampled pairs were, in all
    costs: Array  # how many tokens the sampled pairs had, in all
    order: Array  # the attributes, by falling loss for their cost


@kernel
def _keep_likely(
    left: Cells, right: Cells, pairs: Array, model: EvidenceModel, least: float
) -> tuple[Array, Array, int]:
    """The pairs that are kept, their weights, and how many failed only the blocking rule."""
    width = left.width
    ceilings = np.empty((len(left.starts) // width, width))
    ceilings[:, 0] = np.nan  # until a pair has the row
    filters = np.empty((len(ceilings), width, 2), np.uint64)
    scratch = _Scratch(
        ceilings, filters, np.empty(width), np.zeros(width), np.ones(width), np.arange(width)
    )
    kept, weights = np.empty_like(pairs), np.empty(len(pairs))
    count, blocked = _fill_kept((left, right, pairs), model, least, scratch, (kept, weights))
    return kept[:count], weights[:count], blocked


@inline
def _fill_kept(
    table: tuple[Cells, Cells, Array],
    model: EvidenceModel,
    least: float,
    scratch: _Scratch,
    out: tuple[Array, Array],
) -> tuple[int, int]:
    (left, right, pairs), (kept, weights) = table, out
    count = blocked = 0
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        _prefetch_rows(right, pairs, k)
        for j in range(left.width if np.isnan(scratch.ceilings[a, 0]) else 0):
            scratch.ceilings[a, j] = _ceiling(left, a, j, model)
            scratch.filters[a, j, 0], scratch.filters[a, j, 1] = filter_of(left, a, j)
        is_sampled = k % _SAMPLE_EVERY == 0
        weight = _weight_above(
            -np.inf if is_sampled else least, (left, a, right, b), model, scratch
        )
        if is_sampled:
            _reorder((left, a, right, b), scratch)
        if weight <= least + EPSILON:
            continue
        if is_blocked(left, a, right, b, model):
            blocked += 1
            continue
        kept[count, 0], kept[count, 1], weights[count] = a, b, weight
        count += 1
    return count, blocked


@inline
def _prefetch_rows(cells: Cells, pairs: Array, k: int) -> None:
    """A row's cells lead to its values and those to its tokens, so each is asked for in turn."""
    last, values = len(pairs) - 1, cells.values
    prefetch(cells.starts, pairs[min(k + 3 * _AHEAD, last), 1] * cells.width)
    value = cells.starts[pairs[min(k + 2 * _AHEAD, last), 1] * cells.width]
    for offset in (0, cells.width):
        prefetch(values.starts, value + offset)
        prefetch(values.sizes, value + offset)
        prefetch(cells.probabilities, value + offset)
    row = pairs[min(k + _AHEAD, last), 1]
    if k + _AHEAD <= last and row != pairs[k + _AHEAD - 1, 1]:
        begin = values.starts[cells.starts[row * cells.width]]
        end = min(values.starts[cells.starts[(row + 1) * cells.width]], begin + _MOST_PREFETCHED)
        for at in range(begin, end, _LINE_BYTES // 8):
            prefetch(values.tokens, at)
        for at in range(begin, end, _LINE_BYTES):
            prefetch(values.weights, at)


@inline
def _ceiling(cells: Cells, row: int, j: int, model: EvidenceModel) -> float:
    """The most that attribute j can add to any pair with this row, and at least 0."""
    begin, end = value_range(cells, row, j)
    ceiling = bonus = 0.0
    for value in range(begin, end):
        bonus = max(bonus, model.rarity[j] * rarity(cells.values, value))
    for weight in model.levels[j]:
        if weight + bonus > ceiling:  # false for NaN
            ceiling = weight + bonus
    for knot in range(model.knot_starts[j], model.knot_starts[j + 1]):
        ceiling = max(ceiling, model.knots[knot, WEIGHT])
    return ceiling if begin < end else 0.0


@inline
def _pair_ceiling(pair: RowPair, j: int, scratch: _Scratch) -> float:
    _, a, right, b = pair
    begin, end = value_range(right, b, j)
    return scratch.ceilings[np.uint64(a), j] * (begin < end)


@inline
def _weight_above(least: float, pair: RowPair, model: EvidenceModel, scratch: _Scratch) -> float:
    """A pair's weight, or -inf as soon as the other attributes cannot lift it above ``least``."""
    left, a, _, _ = pair
    most = model.prior
    for j in range(left.width):
        most += _pair_ceiling(pair, j, scratch)
    for j in scratch.order:
        if rules_out(most, least):
            return -np.inf
        left_tokens = scratch.filters[a, j, 0], scratch.filters[a, j, 1]
        scratch.weights[j] = cell_weight(pair, j, model, left_tokens)
        most += scratch.weights[j] - _pair_ceiling(pair, j, scratch)
    total = model.prior
    for weight in scratch.weights:  # in a fixed order, so that the sum is reproducible
        total += weight
    return total


@inline
def _reorder(pair: RowPair, scratch: _Scratch) -> None:
    """Add a pair that was weighed in full to the sample, and sort the attributes again."""
    left, a, right, b = pair
    _, _, weights, losses, costs, order = scratch
    for j in range(left.width):
        losses[j] += _pair_ceiling(pair, j, scratch) - weights[j]
        ours, theirs = _token_count(left, a, j), _token_count(right, b, j)
        costs[j] += _FIXED_COST + ours + theirs if ours and theirs else 1
    for k in range(1, left.width):
        j, at = order[k], k
        while at and losses[j] / costs[j] > losses[order[at - 1]] / costs[order[at - 1]]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = j


@inline
def _token_count(cells: Cells, row: int, j: int) -> int:
    begin, end = value_range(cells, row, j)
    return cells.values.starts[end] - cells.values.starts[begin]
