"""The blocking rule of an evidence model: how rare, in all, the tokens that a pair shares are."""

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import lower_bound
from terids.core.ragged import Array
from terids.matching.evidence_model import STEPS_PER_BIT, EvidenceModel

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
