"""The evidence model: a pair's match weight, and the stage that keeps the pairs with enough of it.

Running, tuning and explaining all use these kernels. They take weighed `Cells`, and a table of
pairs whose columns are a row of ``left`` and a row of ``right``.
"""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.matching.blocking import shared_steps
from terids.matching.counts import Counts
from terids.matching.evidence_model import SIMILARITY, WEIGHT, EvidenceModel
from terids.similarity.bounds import rules_out
from terids.similarity.levels import level_of, rarity
from terids.similarity.measure import EPSILON, similarity

#: In place of a level, beside `NO_LEVEL`: one of the two values is missing.
MISSING = -2


class Agreement(NamedTuple):
    """How the values of some pairs compare. Each array is by pair and attribute."""

    level: Array  # int8: an index into `levels_of` the type, NO_LEVEL or MISSING
    similarity: Array  # float64
    rarity: Array  # float64: that of the commoner value, in bits


def keep_likely(
    left: Cells, right: Cells, pairs: Array, model: EvidenceModel, least: float, counts: Counts
) -> tuple[Array, Array]:
    """The pairs that weigh more than ``least`` and pass the blocking rule, and their weights."""
    kept, weights, blocked = _keep_likely(left, right, pairs, model, least)
    counts.removed_by_blocking += blocked
    counts.removed_by_score += len(pairs) - len(kept) - blocked
    return kept, weights


def compare_pairs(left: Cells, right: Cells, pairs: Array, model: EvidenceModel) -> Agreement:
    """Compare each attribute of each pair. An imputed cell stands for its likeliest candidate."""
    shape = len(pairs), left.width
    agreement = Agreement(np.full(shape, MISSING, np.int8), np.zeros(shape), np.zeros(shape))
    _compare_pairs(left, right, pairs, model, agreement)
    return agreement


@kernel
def attribute_weights(left: Cells, right: Cells, pairs: Array, model: EvidenceModel) -> Array:
    """The bits that each attribute adds to the prior, by pair and attribute."""
    weights = np.empty((len(pairs), left.width))
    for k in range(len(pairs)):
        for j in range(left.width):
            weights[k, j] = _cell_weight(left, pairs[k, 0], right, pairs[k, 1], j, model)
    return weights


@kernel
def _compare_pairs(
    left: Cells, right: Cells, pairs: Array, model: EvidenceModel, out: Agreement
) -> None:
    for k in range(len(pairs)):
        for j in range(left.width):
            x, x_end = _value_range(left, pairs[k, 0], j)
            y, y_end = _value_range(right, pairs[k, 1], j)
            if x < x_end and y < y_end:
                out.level[k, j] = _level(left, x, right, y, j, model)
                out.similarity[k, j] = _similarity(left, x, right, y, j, model)
                out.rarity[k, j] = _rarity(left, x, right, y)


@inline
def _value_range(cells: Cells, row: int, j: int) -> tuple[int, int]:
    cell = np.uint64(row * cells.width + j)
    return cells.starts[cell], cells.starts[cell + np.uint64(1)]


@inline
def _level(left: Cells, x: int, right: Cells, y: int, j: int, model: EvidenceModel) -> int:
    kinds, tolerances = model.comparisons.kinds, model.comparisons.tolerances
    return level_of(kinds[j], left.values, x, right.values, y, tolerances[j])


@inline
def _similarity(left: Cells, x: int, right: Cells, y: int, j: int, model: EvidenceModel) -> float:
    return similarity(left.values, x, right.values, y, model.tolerances[j])


@inline
def _rarity(left: Cells, x: int, right: Cells, y: int) -> float:
    return min(rarity(left.values, x), rarity(right.values, y))


@inline
def _cell_weight(left: Cells, a: int, right: Cells, b: int, j: int, model: EvidenceModel) -> float:
    """The expected weight of attribute j, discounted for each imputed side."""
    (x_begin, x_end), (y_begin, y_end) = _value_range(left, a, j), _value_range(right, b, j)
    total = 0.0
    for x in range(x_begin, x_end):
        ours = _discounted(left.probabilities[x], model.imputed[j])
        for y in range(y_begin, y_end):
            theirs = _discounted(right.probabilities[y], model.imputed[j])
            total += ours * theirs * _value_weight(left, x, right, y, j, model)
    return total


@inline
def _discounted(probability: float, discount: float) -> float:
    return probability * discount if probability < 1 else 1.0


@inline
def _value_weight(left: Cells, x: int, right: Cells, y: int, j: int, model: EvidenceModel) -> float:
    level = _level(left, x, right, y, j, model)
    if level >= 0 and not np.isnan(model.levels[j, level]):
        return model.levels[j, level] + model.rarity[j] * _rarity(left, x, right, y)
    first, last = model.knot_starts[j], model.knot_starts[j + 1] - 1
    if first >= last:  # the curve is flat, so the similarity is not needed
        return model.knots[first, WEIGHT] if first == last else 0.0
    return _on_curve(model.knots, first, last, _similarity(left, x, right, y, j, model))


@inline
def _on_curve(knots: Array, first: int, last: int, at: float) -> float:
    if at <= knots[first, SIMILARITY]:
        return knots[first, WEIGHT]
    for k in range(first, last):
        low, high = knots[k, SIMILARITY], knots[k + 1, SIMILARITY]
        if at < high:
            rise = knots[k + 1, WEIGHT] - knots[k, WEIGHT]
            return knots[k, WEIGHT] + rise * (at - low) / (high - low)
    return knots[last, WEIGHT]


class _Scratch(NamedTuple):
    """For the current row of ``left``. Each array is by attribute."""

    ceilings: Array  # the most that the attribute can add, and at least 0
    losses: Array  # how far below its ceiling a conflict puts the attribute
    order: Array  # the attributes that the row has, by falling loss
    weights: Array  # of the current pair


@kernel
def _keep_likely(
    left: Cells, right: Cells, pairs: Array, model: EvidenceModel, least: float
) -> tuple[Array, Array, int]:
    """The pairs that are kept, their weights, and how many failed only the blocking rule."""
    width = left.width
    scratch = _Scratch(np.empty(width), np.empty(width), np.empty(width, np.int64), np.empty(width))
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
    count = blocked = present = 0
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        if k == 0 or a != pairs[k - 1, 0]:
            present = _plan(left, a, model, scratch)
        weight = _weight_above(least, (left, a, right, b), model, scratch, present)
        if weight <= least + EPSILON:
            continue
        if shared_steps(left, a, right, b, model) < model.blocking:
            blocked += 1
            continue
        kept[count, 0], kept[count, 1], weights[count] = a, b, weight
        count += 1
    return count, blocked


@inline
def _plan(cells: Cells, row: int, model: EvidenceModel, scratch: _Scratch) -> int:
    """Fill in the ceilings and the order for one row. Returns how many attributes it has."""
    present = 0
    for j in range(cells.width):
        begin, end = _value_range(cells, row, j)
        scratch.weights[j] = 0.0
        if begin == end:
            continue
        ceiling = bonus = conflict = 0.0
        for value in range(begin, end):
            bonus = max(bonus, model.rarity[j] * rarity(cells.values, value))
        for weight in model.levels[j]:
            if weight + bonus > ceiling:  # false for NaN
                ceiling = weight + bonus
        for knot in range(model.knot_starts[j + 1] - 1, model.knot_starts[j] - 1, -1):
            conflict = model.knots[knot, WEIGHT]
            ceiling = max(ceiling, conflict)
        scratch.ceilings[j], scratch.losses[j] = ceiling, ceiling - conflict
        at = present
        while at and scratch.losses[scratch.order[at - 1]] < scratch.losses[j]:
            scratch.order[at] = scratch.order[at - 1]
            at -= 1
        scratch.order[at] = j
        present += 1
    return present


@inline
def _weight_above(
    least: float,
    pair: tuple[Cells, int, Cells, int],
    model: EvidenceModel,
    scratch: _Scratch,
    present: int,
) -> float:
    """A pair's weight, or -inf as soon as the other attributes cannot lift it above ``least``."""
    left, a, right, b = pair
    most = model.prior
    for j in scratch.order[:present]:
        begin, end = _value_range(right, b, j)
        most += scratch.ceilings[j] * (begin < end)
    for j in scratch.order[:present]:
        if rules_out(most, least):
            return -np.inf
        begin, end = _value_range(right, b, j)
        scratch.weights[j] = _cell_weight(left, a, right, b, j, model)
        most += scratch.weights[j] - scratch.ceilings[j] * (begin < end)
    total = model.prior
    for weight in scratch.weights:  # in one order, whichever record came first
        total += weight
    return total
