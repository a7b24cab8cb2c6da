"""The blocking rules of an evidence model: how rare a pair's shared tokens and equal values are."""

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import lower_bound
from terids.core.ragged import Array
from terids.matching.evidence_model import EvidenceModel
from terids.similarity.levels import STEPS_PER_BIT, is_equal, rarity_steps

#: In place of a rarity. It is below any `EvidenceModel.blocking`.
NOTHING_SHARED = -1


@kernel
def shared_rarity(left: Cells, right: Cells, pairs: Array, model: EvidenceModel) -> Array:
    """For each pair of a row of ``left`` and one of ``right``: bits, or NOTHING_SHARED."""
    bits = np.empty(len(pairs))
    for k in range(len(pairs)):
        steps = shared_steps(left, pairs[k, 0], right, pairs[k, 1], model)
        bits[k] = NOTHING_SHARED if steps == NOTHING_SHARED else steps / STEPS_PER_BIT
    return bits


@kernel
def equal_rarity(left: Cells, right: Cells, pairs: Array, model: EvidenceModel) -> Array:
    """For each pair of a row of ``left`` and one of ``right``, the bits of its equal values."""
    bits = np.empty(len(pairs))
    for k in range(len(pairs)):
        bits[k] = equal_steps(left, pairs[k, 0], right, pairs[k, 1], model) / STEPS_PER_BIT
    return bits


@inline
def equal_steps(left: Cells, a: int, right: Cells, b: int, model: EvidenceModel) -> int:
    """The rarity of two rows' equal values in steps of IDF weight.

    An attribute counts once, with the rarest of its candidates that both rows have.
    """
    steps = 0
    for j in range(left.width):
        ours, theirs, rarest = a * left.width + j, b * left.width + j, 0
        for x in range(left.starts[ours], left.starts[ours + 1]):
            for y in range(right.starts[theirs], right.starts[theirs + 1]):
                if is_equal(model.comparisons.kinds[j], left.values, x, right.values, y):
                    commoner = min(rarity_steps(left.values, x), rarity_steps(right.values, y))
                    rarest = max(rarest, commoner)
        steps += rarest
    return steps


@inline
def is_blocked(left: Cells, a: int, right: Cells, b: int, model: EvidenceModel) -> bool:
    if shared_steps(left, a, right, b, model) < model.blocking:
        return True
    return model.blocking_equal > 0 and equal_steps(left, a, right, b, model) < model.blocking_equal


@inline
def shared_steps(left: Cells, a: int, right: Cells, b: int, model: EvidenceModel) -> int:
    """The rarity of two rows' shared tokens in steps of IDF weight, or NOTHING_SHARED.

    A token counts once in an attribute, however many imputed candidates hold it.
    """
    values, shared, steps = left.values, False, 0
    for j in range(left.width):
        if model.tolerances[j] != 0:
            continue
        ours, theirs = a * left.width + j, b * left.width + j
        for x in range(left.starts[ours], left.starts[ours + 1]):
            for at in range(values.starts[x], values.starts[x + 1]):
                token = values.tokens[at]
                if (
                    values.weights[at]
                    and _holds(right, right.starts[theirs], right.starts[theirs + 1], token)
                    and not _holds(left, left.starts[ours], x, token)
                ):
                    shared = True
                    steps += int(np.int64(values.weights[at])) - 1
    return steps if shared else NOTHING_SHARED


@inline
def _holds(cells: Cells, begin: int, end: int, token: int) -> bool:
    """Whether one of the values from ``begin`` up to ``end`` has the token."""
    starts, tokens = cells.values.starts, cells.values.tokens
    for value in range(begin, end):
        at = lower_bound(tokens, starts[value], starts[value + 1], token)
        if at < starts[value + 1] and tokens[at] == token:
            return True
    return False
