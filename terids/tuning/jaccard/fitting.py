"""Fits a model to labels: the weights, then the threshold, with one-to-one and without."""

from collections.abc import Sequence

from terids.core.ragged import Array
from terids.tuning.candidates import Labels
from terids.tuning.jaccard.model import ComparedCandidates, Model
from terids.tuning.jaccard.weights import choose_weights
from terids.tuning.thresholds import TIE, best_threshold


def fit(candidates: ComparedCandidates, labels: Labels, modes: Sequence[bool]) -> Model:
    """The model with the best F-score.

    Args:
        modes: The values of one-to-one to try. Put the likelier first, as it wins a tie.
    """
    fits = [
        with_threshold(candidates, labels, choose_weights(candidates, labels, mode), mode)
        for mode in modes
    ]
    best = max(f_score for _, f_score in fits)
    return next(model for model, f_score in fits if f_score >= best - TIE)


def with_threshold(
    candidates: ComparedCandidates, labels: Labels, weights: Array, one_to_one: bool
) -> tuple[Model, float]:
    """Choose the threshold for these weights. Returns the model, and its F-score from 0 to 1."""
    scores = candidates.scores(weights)
    threshold, best = best_threshold(scores, candidates.survivors(scores, one_to_one), labels)
    return Model(weights, threshold, one_to_one), best
