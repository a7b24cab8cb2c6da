"""``must_agree``: two records that differ in such an attribute cannot match, however alike."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of
from terids.matching.search_input import PROBE, ROW
from terids.similarity.levels import Comparisons, agree


class MustAgree(NamedTuple):
    """The attributes in which two records must not differ."""

    attributes: Array  # their places among all attributes
    kinds: Array  # as `agree` takes them

    @staticmethod
    def of(settings: Settings) -> "MustAgree":
        attributes = attributes_of(settings)
        chosen = np.flatnonzero([attribute.must_agree for attribute in attributes])
        return MustAgree(chosen, Comparisons.of(attributes).kinds[chosen])

    def cells_of(self, cells: Cells) -> Cells:
        """The same records, with these attributes alone."""
        return cells.of_attributes(self.attributes)


@inline
def differ(kind: int, left: Cells, a: int, right: Cells, b: int) -> bool:
    """Whether cells a and b both hold an observed value, and these do not agree."""
    x, y = left.starts[a], right.starts[b]
    if x == left.starts[a + 1] or y == right.starts[b + 1]:
        return False
    are_observed = left.probabilities[x] == 1 and right.probabilities[y] == 1
    return are_observed and not agree(kind, left.values, x, right.values, y)


@kernel
def differing(probes: Cells, window: Cells, pairs: Array, must_agree: MustAgree) -> Array:
    """For each pair and each attribute that must agree, whether the two records differ in it."""
    found = np.empty((len(pairs), len(must_agree.attributes)), np.bool_)
    for k in range(len(pairs)):
        for m, j in enumerate(must_agree.attributes):
            a, b = pairs[k, PROBE] * probes.width + j, pairs[k, ROW] * window.width + j
            found[k, m] = differ(must_agree.kinds[m], probes, a, window, b)
    return found
