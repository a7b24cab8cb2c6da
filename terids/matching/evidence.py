"""The evidence model: how the values of a pair compare, and the bits that each attribute adds.

Running, tuning and explaining all use these kernels. They take weighed `Cells`, and a table of
pairs whose columns are a row of ``left`` and a row of ``right``.
"""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells, Values
from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.matching.evidence_model import SIMILARITY, WEIGHT, EvidenceModel
from terids.similarity.levels import level_of, rarity
from terids.similarity.measure import similarity, value_range
from terids.similarity.summary import token_bit

#: In place of a level, beside `NO_LEVEL`: one of the two values is missing.
MISSING_LEVEL = -2

RowPair = tuple[Cells, int, Cells, int]
#: A Bloom filter of a cell's tokens. Most values share none, which it shows faster than a merge.
TokenFilter = tuple[np.uint64, np.uint64]
_NO_BIT, _EVERY_BIT = np.uint64(0), ~np.uint64(0)


class Agreement(NamedTuple):
    """How the values of some pairs compare. Each array is by pair and attribute.

    Tuning keeps them by attribute and pair, which is how `agreement_weights` takes them.
    """

    level: Array  # int8: an index into `levels_of` the type, NO_LEVEL or MISSING_LEVEL
    similarity: Array  # float64
    rarity: Array  # float64: that of the commoner value, in bits


def compare_pairs(left: Cells, right: Cells, pairs: Array, model: EvidenceModel) -> Agreement:
    """Compare each attribute of each pair. An imputed cell stands for its likeliest candidate."""
    shape = len(pairs), left.width
    agreement = Agreement(np.full(shape, MISSING_LEVEL, np.int8), np.zeros(shape), np.zeros(shape))
    _compare_pairs(left, right, pairs, model, agreement)
    return agreement


@kernel
def attribute_weights(left: Cells, right: Cells, pairs: Array, model: EvidenceModel) -> Array:
    """The bits that each attribute adds to the prior, by pair and attribute."""
    weights = np.empty((len(pairs), left.width))
    for k in range(len(pairs)):
        for j in range(left.width):
            pair = left, pairs[k, 0], right, pairs[k, 1]
            weights[k, j] = cell_weight(pair, j, model, (_EVERY_BIT, _EVERY_BIT))
    return weights


@kernel
def agreement_weights(agreement: Agreement, model: EvidenceModel) -> Array:
    """What all attributes add for each pair, given how they compare by attribute and pair."""
    levels, similarities, rarities = agreement
    sums = np.zeros(levels.shape[1])
    for j in range(len(levels)):
        first, last = model.knot_starts[j], model.knot_starts[j + 1] - 1
        for k in range(len(sums)):
            level = levels[j, k]
            if level >= 0 and not np.isnan(model.levels[j, level]):
                sums[k] += model.levels[j, level] + model.rarity[j] * rarities[j, k]
            elif level != MISSING_LEVEL and first <= last:
                sums[k] += _on_curve(model.knots, first, last, similarities[j, k])
    return sums


@kernel
def _compare_pairs(
    left: Cells, right: Cells, pairs: Array, model: EvidenceModel, out: Agreement
) -> None:
    for k in range(len(pairs)):
        for j in range(left.width):
            x, x_end = value_range(left, pairs[k, 0], j)
            y, y_end = value_range(right, pairs[k, 1], j)
            if x < x_end and y < y_end:
                out.level[k, j] = _level(left, x, right, y, j, model)
                out.similarity[k, j] = _similarity(left, x, right, y, j, model)
                out.rarity[k, j] = _rarity(left, x, right, y)


@inline
def _level(left: Cells, x: int, right: Cells, y: int, j: int, model: EvidenceModel) -> int:
    kinds, nearness = model.comparisons
    return level_of(kinds[j], left.values, x, right.values, y, nearness[j])


@inline
def _similarity(left: Cells, x: int, right: Cells, y: int, j: int, model: EvidenceModel) -> float:
    return similarity(left.values, x, right.values, y, model.tolerances[j])


@inline
def _rarity(left: Cells, x: int, right: Cells, y: int) -> float:
    return min(rarity(left.values, x), rarity(right.values, y))


@inline
def cell_weight(pair: RowPair, j: int, model: EvidenceModel, left_tokens: TokenFilter) -> float:
    """The expected weight of attribute j, discounted for each imputed side."""
    left, a, right, b = pair
    (x_begin, x_end), (y_begin, y_end) = value_range(left, a, j), value_range(right, b, j)
    total = 0.0
    for x in range(x_begin, x_end):
        ours = _discounted(left.probabilities[x], model.imputed[j])
        for y in range(y_begin, y_end):
            theirs = _discounted(right.probabilities[y], model.imputed[j])
            total += ours * theirs * _value_weight((left, x, right, y), j, model, left_tokens)
    return total


@inline
def _discounted(probability: float, discount: float) -> float:
    return probability * discount if probability < 1 else 1.0


@inline
def _value_weight(
    values: tuple[Cells, int, Cells, int], j: int, model: EvidenceModel, left_tokens: TokenFilter
) -> float:
    left, x, right, y = values
    level = _level(left, x, right, y, j, model)
    if level >= 0 and not np.isnan(model.levels[j, level]):
        return model.levels[j, level] + model.rarity[j] * _rarity(left, x, right, y)
    first, last = model.knot_starts[j], model.knot_starts[j + 1] - 1
    if first > last:
        return 0.0
    if first == last or (model.tolerances[j] == 0 and not _may_share(left_tokens, right.values, y)):
        return model.knots[first, WEIGHT]
    return _on_curve(model.knots, first, last, _similarity(left, x, right, y, j, model))


@inline
def filter_of(cells: Cells, row: int, j: int) -> TokenFilter:
    (begin, end), values = value_range(cells, row, j), cells.values
    one = other = _NO_BIT
    for at in range(values.starts[begin], values.starts[end]):
        if values.weights[at]:
            one |= token_bit(values.tokens[at])
            other |= token_bit(values.tokens[at] << np.uint64(6))
    return one, other


@inline
def _may_share(tokens: TokenFilter, values: Values, value: int) -> bool:
    hits = _NO_BIT
    for at in range(np.uint64(values.starts[value]), np.uint64(values.starts[value + 1])):
        top = values.tokens[at] >> np.uint64(52)
        passes = tokens[0] >> (top >> np.uint64(6)) & tokens[1] >> (top & np.uint64(63))
        hits |= passes & np.uint64(values.weights[at] > 0)
    return hits != 0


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
