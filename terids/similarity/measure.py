"""The similarity of two values (Definition 5), and the weights of the attributes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.attribute import Attribute, signed_tolerance
from terids.core.batch import Cells, Values
from terids.core.jit import inline
from terids.core.ragged import Array

#: Similarities, distances and probabilities this close count as equal.
EPSILON = 1e-9


class Measure(NamedTuple):
    """How each attribute is compared."""

    weights: Array  # float64, summing to d, so that γ = ρ·d whatever the weights
    tolerances: Array  # float64, as `signed_tolerance` gives them: 0 for text

    @staticmethod
    def of(attributes: Sequence[Attribute]) -> "Measure":
        weights = np.array([attribute.weight for attribute in attributes], np.float64)
        tolerances = np.array([signed_tolerance(attribute) for attribute in attributes])
        return Measure(weights * (len(weights) / weights.sum()), tolerances)


@inline
def overlap(left: Values, a: int, right: Values, b: int) -> int:
    """The total weight of the tokens that two values share, by a branch-free merge."""
    i, i_end = np.uint64(left.starts[a]), np.uint64(left.starts[a + 1])
    k, k_end = np.uint64(right.starts[b]), np.uint64(right.starts[b + 1])
    while i < i_end and not left.weights[i]:  # such as the fields of a typed value
        i += np.uint64(1)
    while i < i_end and k < k_end and right.tokens[k] < left.tokens[i]:
        k += np.uint64(1)
    shared = 0
    while i < i_end and k < k_end:
        ours, theirs = left.tokens[i], right.tokens[k]
        shared += left.weights[i] * np.int64(ours == theirs)
        i += np.uint64(ours <= theirs)
        k += np.uint64(ours >= theirs)
    return shared


@inline
def jaccard(left: Values, a: int, right: Values, b: int) -> float:
    """The shared weight of two values over the weight of their union."""
    shared = overlap(left, a, right, b)
    return shared / (left.sizes[a] + right.sizes[b] - shared) if shared else 0.0


@inline
def number(values: Values, a: int) -> float:
    """The number that a value of a numeric attribute stands for."""
    return float(np.uint64(values.tokens[values.starts[a]]).view(np.float64))


@inline
def closeness(x: float, y: float, tolerance: float) -> float:
    """The similarity of two numbers: 1 if equal, falling linearly to 0 at the tolerance."""
    if x == y:
        return 1.0
    limit = tolerance if tolerance > 0 else -tolerance * max(abs(x), abs(y))
    return 1.0 - abs(x - y) / limit if abs(x - y) < limit else 0.0


@inline
def similarity(left: Values, a: int, right: Values, b: int, tolerance: float) -> float:
    """The similarity of two values of one attribute. Their distance is 1 minus this.

    A tolerance of 0 means Jaccard. For numbers it is absolute if above 0, and relative if below.
    """
    if tolerance == 0:
        return jaccard(left, a, right, b)
    return closeness(number(left, a), number(right, b), tolerance)


@inline
def value_range(cells: Cells, row: int, j: int) -> tuple[int, int]:
    """The possible values of a record's attribute j, as a range of `Cells.values`."""
    cell = np.uint64(row * cells.width + j)
    return cells.starts[cell], cells.starts[cell + np.uint64(1)]
