"""A weighted Jaccard model, and the similarities on which it is fitted and judged."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from terids.core.attribute import Attribute
from terids.core.ragged import Array
from terids.tuning.candidates import Candidates, Labels
from terids.tuning.labelled import FOLDS
from terids.tuning.thresholds import f_score


class Model(NamedTuple):
    """The parameters that tuning chooses."""

    weights: Array  # by feature; they add up to 1, and most are 0
    threshold: float
    one_to_one: bool


class ComparedCandidates(Candidates, frozen=True):
    """Candidates with their similarity under every feature."""

    table: Array  # by feature and pair
    features: Sequence[Attribute]

    def scores(self, weights: Array) -> Array:
        used = np.flatnonzero(weights)
        return (weights[used] @ self.table[used]).round(6)

    def matched(self, model: Model) -> Array:
        scores = self.scores(model.weights)
        return self.survivors(scores, model.one_to_one) & (scores > model.threshold)


def cross_validate(
    candidates: ComparedCandidates, labels: Labels, folds: Array, learn: Callable[[Labels], Model]
) -> float:
    """The F-score in % when each fold is matched by a model that saw no label of its records."""
    weights, matched = [], []
    for fold in range(FOLDS):
        share = (folds[candidates.ends] == fold).mean(axis=1)
        model = learn(Labels(labels.probability * (share == 0), labels.weight * (share == 0)))
        weights.append(labels.weight * share)
        matched.append(candidates.matched(model))
    together = Labels(np.tile(labels.probability, FOLDS), np.concatenate(weights))
    return f_score(together, np.concatenate(matched))
