"""Logistic regression with a ridge and bounds, by projected Newton steps."""

from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array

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

    def margins_at(values: Array) -> Array:
        return (values.astype(terms.dtype) @ terms).astype(float)

    def loss_at(values: Array) -> float:
        margins = margins_at(values)
        softplus = np.maximum(margins, 0) + np.log(1 + np.exp(-abs(margins)))  # logaddexp is slow
        return counts @ (softplus - targets * margins) + ridges @ (values - centres) ** 2 / 2

    values, loss, gain = start, loss_at(start), np.inf
    while gain > 1e-3 * loss:
        predicted = sigmoid(margins_at(values))
        curvatures = counts * predicted * (1 - predicted)
        slope = terms @ (counts * (targets - predicted)).astype(terms.dtype)
        slope = slope - ridges * (values - centres)
        free = np.where(slope > 0, values < ceilings, values > floors)
        unsettled = curvatures > _MIN_CURVATURE
        scaled = terms.compress(unsettled, axis=1)
        scaled *= np.sqrt(curvatures[unsettled]).astype(terms.dtype)
        hessian = (scaled @ scaled.T + np.diag(ridges))[np.ix_(free, free)]
        step = np.zeros(len(values))
        step[free] = np.linalg.solve(hessian, slope[free])
        gain = 0
        for length in 0.5 ** np.arange(10):
            moved = np.clip(values + length * step, floors, ceilings)
            if (lower := loss_at(moved)) < loss:
                values, loss, gain = moved, lower, loss - lower
                break
    return values, loss
