"""Learns a model for one-to-one without labels, where free text is full of look-alikes.

The pairs that lose to a record's best pair are false, and as hard as false pairs get. The model
learns to tell the two apart, and its better ranking then gives better labels.
"""

import numpy as np

from terids.core.ragged import Array
from terids.matching.evidence_model import weight_of
from terids.tuning.accuracy import estimated
from terids.tuning.candidates import Candidates, Labels
from terids.tuning.evidence.learner import Learner
from terids.tuning.logistic import Examples, Penalty, fit_logistic
from terids.tuning.match_probability import one_to_one_probabilities
from terids.tuning.problem import COHESION, Fit
from terids.tuning.thresholds import best_score_threshold

_ROUNDS = 6
#: For the shift and the scale of the calibration.
_PENALTY = Penalty(np.array([0, 1.0]), np.array([0.01, 1]), np.array([-np.inf, 0.2]))


def from_rivals(learner: Learner) -> Fit:
    candidates = learner.candidates
    weights = learner.problem.neighbours.cosines(learner.ends)
    labels = _at_training_pairs(learner, _rival_labels(candidates, weights))
    learner.narrow(labels.matches)
    coefficients = learner.regression.fit(labels)
    for _ in range(_ROUNDS - 1):
        weights = learner.weighed(coefficients).weights
        labels = _at_training_pairs(learner, _rival_labels(candidates, weights))
        coefficients = learner.regression.fit(labels, coefficients)
    settings, weights = learner.weighed(_calibrated(learner, coefficients))
    low, high = one_to_one_probabilities(candidates, weights)
    labels = Labels((low + high) / 2, candidates.pair_weights)
    kept = candidates.survivors(weights, True)
    threshold = best_score_threshold(weights, kept, labels)
    matched = kept & (weights > weight_of(threshold))
    accuracy = estimated(matched, low, high, labels.weight, int(labels.weight[matched].sum()))
    settings = settings.replace(threshold=threshold, cohesion=COHESION, one_to_one=True)
    return learner.fit(settings, accuracy, labels.matches.sum(), learner.ends[matched])


def _rival_labels(candidates: Candidates, scores: Array) -> Labels:
    """A record's pairs count as much as its best pair is likely to be a match."""
    probabilities = np.mean(one_to_one_probabilities(candidates, scores), axis=0)
    kept, slots = candidates.survivors(scores, True), candidates.slots
    of_slot = np.zeros(slots.max() + 1)
    of_slot[slots[kept]] = probabilities[kept, None]
    return Labels(1.0 * kept, of_slot[slots].max(axis=1))


def _at_training_pairs(learner: Learner, labels: Labels) -> Labels:
    """Labels of the candidates, for the training pairs. The random pairs are false."""
    places = learner.pairs.candidate
    return Labels(np.append(labels.probability, 0)[places], np.append(labels.weight, 1)[places])


def _calibrated(learner: Learner, coefficients: Array) -> Array:
    """Scale and shift the weights so that scores are probabilities (Platt scaling)."""
    weights = learner.weighed(coefficients).weights
    probabilities = np.mean(one_to_one_probabilities(learner.candidates, weights), axis=0)
    targets = np.append(probabilities, 0)[learner.pairs.candidate]
    terms = np.vstack([np.ones(len(targets)), learner.regression.margins(coefficients)])
    examples = Examples(terms, targets, learner.pairs.counts)
    (shift, scale), _ = fit_logistic(examples, _PENALTY, _PENALTY.centres)
    return scale * coefficients + shift * (np.arange(len(coefficients)) == 0)
