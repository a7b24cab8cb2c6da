"""Tunes without labels: learns from mutual nearest neighbours, then from its own matches."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array
from terids.tuning.candidates import Labels
from terids.tuning.jaccard.fitting import with_threshold
from terids.tuning.jaccard.model import ComparedCandidates, Model
from terids.tuning.jaccard.weights import choose_weights
from terids.tuning.match_probability import one_to_one_probabilities, valley_probabilities

# One-to-one is given up if it would drop more than this share of the pairs that stand out.
_MAX_DROPPED = 0.15
_MAX_GROWTH = 2
_MIN_CORRELATION = 0.95


class PseudoLabels(NamedTuple):
    """Labels that are estimated from a model's scores."""

    labels: Labels
    one_to_one: bool
    has_clear_matches: bool  # whether any pairs stand out from chance


def fit_unlabelled(
    candidates: ComparedCandidates, mutual: Array, modes: Sequence[bool]
) -> tuple[Model, PseudoLabels]:
    """A model, and the labels that its scores suggest.

    Args:
        mutual: A mask of the pairs whose records are each other's nearest neighbour.
        modes: The values of one-to-one that are allowed.
    """
    slots = candidates.slots
    is_decided = np.isin(slots, slots[mutual]).any(axis=1)
    weights = choose_weights(
        candidates, Labels(1.0 * mutual, candidates.pair_weights * is_decided), True
    )
    weights = _with_valley(candidates, weights)
    estimate = _pseudo_labels(candidates, weights, modes)
    if estimate.has_clear_matches:
        refitted = choose_weights(candidates, estimate.labels, estimate.one_to_one)
        new_estimate = _pseudo_labels(candidates, refitted, modes)
        # Self-training can diverge, and end up matching all records that share a common value.
        if new_estimate.labels.matches.sum() <= _MAX_GROWTH * estimate.labels.matches.sum():
            weights, estimate = refitted, new_estimate
    return with_threshold(candidates, estimate.labels, weights, estimate.one_to_one)[0], estimate


def _with_valley(candidates: ComparedCandidates, weights: Array) -> Array:
    """Keep the weights if their scores have a valley, or else try each correlated feature alone.

    Where records have several matches, the first weights were fitted to tell a record's nearest
    match from its other matches, which can hide the valley.
    """
    scores = candidates.scores(weights)
    with np.errstate(all="ignore"):  # a constant feature correlates with nothing
        correlations = np.array(
            [_correlation(scores, similarities) for similarities in candidates.table]
        )
    others = np.eye(len(weights))[
        np.argsort(-correlations)[: np.sum(correlations > _MIN_CORRELATION)]
    ]
    for tried in [weights, *others]:
        if valley_probabilities(candidates, candidates.scores(tried)) is not None:
            return tried
    return weights


def _correlation(one: Array, other: Array) -> float:
    return (one - one.mean()) @ (other - other.mean()) / (len(one) * one.std() * other.std())


def _pseudo_labels(
    candidates: ComparedCandidates, weights: Array, modes: Sequence[bool]
) -> PseudoLabels:
    scores, pair_weights = candidates.scores(weights), candidates.pair_weights
    above_valley, kept = (
        valley_probabilities(candidates, scores),
        candidates.survivors(scores, True),
    )
    allows_one_to_one, allows_many = True in modes, False in modes
    if above_valley is not None and allows_many:
        dropped = (above_valley * ~kept) @ pair_weights
        if not allows_one_to_one or dropped > _MAX_DROPPED * (above_valley @ pair_weights):
            return PseudoLabels(Labels(above_valley, pair_weights), False, True)
    low, high = one_to_one_probabilities(candidates, scores)
    has_clear_matches = bool(low @ pair_weights >= 1)
    if above_valley is not None:
        low = np.maximum(low, above_valley * kept)
    return PseudoLabels(
        Labels((low + high) / 2, pair_weights), allows_one_to_one, has_clear_matches
    )
