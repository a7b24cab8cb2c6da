"""Logistic regression with a ridge and bounds, by projected Newton steps."""

from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array
from terids.core.threads import summed

_MIN_CURVATURE = 1e-5  # examples that are settled more firmly are left out of the Hessian


class Examples(NamedTuple):
    terms: Array  # by coefficient and example
    targets: Array  # the probability that each example is positive
    counts: Array  # how much each example counts


class Penalty(NamedTuple):
    """By coefficient: the value that it is drawn to, how strongly, and its bounds."""

    centres: Array
    ridges: Array
    floors: Array
    ceilings: Array | float = np.inf


def sigmoid(margins: Array) -> Array:
    return 1 / (1 + np.exp(np.minimum(-margins, 50)))


def fit_logistic(examples: Examples, penalty: Penalty, start: Array) -> tuple[Array, float]:
    """The coefficients, and their loss."""
    (terms, targets, counts), (centres, ridges, floors, ceilings) = examples, penalty

    def loss_at(values: Array) -> tuple[float, Array]:
        """The loss, and each example's margin."""
        margins, narrow = np.empty(len(counts)), values.astype(terms.dtype)

        def of_part(part: slice) -> list[Array]:
            margins[part] = narrow @ terms[:, part]
            own = margins[part]
            softplus = np.maximum(own, 0) + np.log(1 + np.exp(-abs(own)))  # logaddexp is slow
            return [counts[part] @ (softplus - targets[part] * own)]

        [loss] = summed(of_part, len(counts))
        return loss + ridges @ (values - centres) ** 2 / 2, margins

    def derivatives(part: slice) -> tuple[Array, Array]:
        predicted = sigmoid(margins[part])
        curvatures = counts[part] * predicted * (1 - predicted)
        errors = counts[part] * (targets[part] - predicted)
        unsettled = curvatures > _MIN_CURVATURE
        scaled = terms[:, part].compress(unsettled, axis=1)
        scaled *= np.sqrt(curvatures[unsettled]).astype(terms.dtype)
        return terms[:, part] @ errors.astype(terms.dtype), scaled @ scaled.T

    values, (loss, margins), gain = start, loss_at(start), np.inf
    while gain > 1e-3 * loss:
        slope, hessian = summed(derivatives, len(counts))
        slope = slope - ridges * (values - centres)
        free = np.where(slope > 0, values < ceilings, values > floors)
        hessian = (hessian + np.diag(ridges))[np.ix_(free, free)]
        step = np.zeros(len(values))
        step[free] = np.linalg.solve(hessian, slope[free])
        gain = 0
        for length in 0.5 ** np.arange(10):
            moved = np.clip(values + length * step, floors, ceilings)
            lower, its_margins = loss_at(moved)
            if lower < loss:
                values, loss, margins, gain = moved, lower, its_margins, loss - lower
                break
    return values, loss
