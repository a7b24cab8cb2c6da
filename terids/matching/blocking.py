"""The blocking rules of an evidence model: how rare a pair's shared tokens are, and its keys."""

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import lower_bound
from terids.core.ragged import Array
from terids.matching.evidence import RowPair
from terids.matching.evidence_model import EvidenceModel
from terids.similarity.key_parts import ABSENT, part_hash
from terids.similarity.levels import STEPS_PER_BIT

#: In place of a rarity. It is below any `EvidenceModel.blocking`.
NOTHING_SHARED = -1


@kernel
def shared_rarity(left: Cells, right: Cells, pairs: Array, model: EvidenceModel) -> Array:
    """For each pair of a row of ``left`` and one of ``right``: bits, or NOTHING_SHARED."""
    bits = np.empty(len(pairs))
    for k in range(len(pairs)):
        steps = _shared_steps((left, pairs[k, 0], right, pairs[k, 1]), model, 2**62)
        bits[k] = NOTHING_SHARED if steps == NOTHING_SHARED else steps / STEPS_PER_BIT
    return bits


@kernel
def share_a_key(left: Cells, right: Cells, pairs: Array, model: EvidenceModel) -> Array:
    """Which pairs pass the blocking keys. All do if there are none."""
    passes = np.empty(len(pairs), np.bool_)
    for k in range(len(pairs)):
        passes[k] = _share_a_key(left, pairs[k, 0], right, pairs[k, 1], model)
    return passes


@inline
def _share_a_key(left: Cells, a: int, right: Cells, b: int, model: EvidenceModel) -> bool:
    (parts, starts, members), kinds = model.keys, model.comparisons.kinds
    for key in range(len(starts) - 1):
        at = starts[key]
        while at < starts[key + 1]:
            ours = part_hash(left, a, parts, members[at], kinds)
            if ours == ABSENT or ours != part_hash(right, b, parts, members[at], kinds):
                break
            at += 1
        if at == starts[key + 1]:
            return True
    return len(starts) == 1


@inline
def is_blocked(left: Cells, a: int, right: Cells, b: int, model: EvidenceModel) -> bool:
    steps = _shared_steps((left, a, right, b), model, model.blocking)
    return steps < model.blocking or not _share_a_key(left, a, right, b, model)


@inline
def _shared_steps(pair: RowPair, model: EvidenceModel, enough: int) -> int:
    """The rarity of two rows' shared tokens in steps of IDF weight, or NOTHING_SHARED.

    A token counts once in an attribute, however many imputed candidates hold it. Counting stops
    once there are ``enough``.
    """
    left, a, right, b = pair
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
                    if steps >= enough:
                        return steps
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
