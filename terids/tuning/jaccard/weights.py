"""Chooses a few features and their weights, by logistic regression with forward selection.

A model is right if every match scores above the threshold and every other pair below it. Under
one-to-one, a false pair need only score below the true pair that takes one of its records. Each
such condition is a *contrast*. It is linear in the weights and the threshold, so the loss is
convex.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.attribute import Attribute
from terids.core.ragged import Array
from terids.tuning.candidates import Labels
from terids.tuning.jaccard.model import ComparedCandidates
from terids.tuning.logistic import Examples, Penalty, fit_logistic, sigmoid

_MAX_FEATURES = 6
_MIN_RELATIVE_GAIN = 0.05  # a feature must lower the loss by this share,
_MIN_ABSOLUTE_GAIN = 2.0  # and by this amount, to be worth its cost in a run
_PENALTIES = {"words": 1.0, "2-grams": 1.06}  # factors on the loss, for slow kinds of tokens
_GRAM_PENALTY = 1.03
_RIDGE = 0.01
_FITS_PER_STEP = 4  # how many features are fitted in full at each step of the selection


class _Contrasts(NamedTuple):
    """Conditions of the form ``weights · differences + threshold · side > 0``."""

    differences: Array  # by feature and contrast
    sides: Array
    counts: Array


class _Fit(NamedTuple):
    loss: float
    features: list[int]
    values: Array  # the threshold, then the features' weights


def choose_weights(candidates: ComparedCandidates, labels: Labels, one_to_one: bool) -> Array:
    """A weight for each feature, in hundredths. A field has at most one feature."""
    contrasts = _contrasts(candidates, labels, one_to_one)
    fit = _fitted(contrasts, [], np.zeros(1))
    for _ in range(_MAX_FEATURES):
        tried = _promising(contrasts, fit, candidates.features)
        fits = [_fitted(contrasts, [*fit.features, f], np.append(fit.values, 0)) for f in tried]
        penalties = [_penalty(candidates.features[feature]) for feature in tried]
        if not fits:
            break
        best = fits[np.argmin(np.multiply([each.loss for each in fits], penalties))]
        if fit.features and fit.loss - best.loss < max(
            _MIN_RELATIVE_GAIN * best.loss, _MIN_ABSOLUTE_GAIN
        ):
            break
        fit = best
    weights = np.zeros(len(candidates.features))
    weights[fit.features] = fit.values[1:]
    if not weights.any():  # no feature separates the labels: take the one that varies most
        weights[candidates.table.std(axis=1).argmax() if len(candidates.ends) else 0] = 1
    hundredths = np.rint(100 * weights / weights.sum())
    hundredths[hundredths.argmax()] += 100 - hundredths.sum()
    return hundredths / 100


def _contrasts(candidates: ComparedCandidates, labels: Labels, one_to_one: bool) -> _Contrasts:
    table, slots = candidates.table, candidates.slots
    is_true = labels.probability > 0.5
    true_pair_in_slot = np.full(len(candidates.streams) * candidates.stream_count, -1)
    if one_to_one:
        true_pair_in_slot[slots[is_true]] = np.flatnonzero(is_true)[:, None]
    true, false = (np.flatnonzero(mask & (labels.weight > 0)) for mask in (is_true, ~is_true))
    rivals = true_pair_in_slot[slots[false]]
    unopposed = false[(rivals < 0).all(axis=1)]
    opposed, ends = np.nonzero(rivals >= 0)
    pairs = np.concatenate([true, unopposed, false[opposed]])
    differences = table.take(pairs, axis=1)
    differences[:, len(true) :] *= -1
    differences[:, len(true) + len(unopposed) :] += table.take(rivals[opposed, ends], axis=1)
    sides = np.repeat([-1.0, 1.0, 0.0], [len(true), len(unopposed), len(opposed)])
    return _Contrasts(differences, sides, labels.weight[pairs])


def _penalty(feature: Attribute) -> float:
    return _PENALTIES.get(feature.tokens, _GRAM_PENALTY)


def _promising(contrasts: _Contrasts, fit: _Fit, features: Sequence[Attribute]) -> list[int]:
    """The features of unused fields that gain most in one Newton step (a score test)."""
    terms = _terms(contrasts, fit.features)
    slopes, curvatures = _derivatives(contrasts, terms, fit.values)
    differences, weighted_terms = contrasts.differences, terms * curvatures
    slope = differences @ slopes.astype(np.float32)
    shared = differences @ weighted_terms.T.astype(np.float32)
    explained = (
        np.linalg.solve(weighted_terms @ terms.T + _RIDGE * np.eye(len(terms)), shared.T).T * shared
    )
    curvature = np.einsum("fc,fc,c->f", differences, differences, curvatures.astype(np.float32))
    gains = slope**2 / (np.maximum(curvature - explained.sum(axis=1), 0) + _RIDGE)
    used = {features[feature].name for feature in fit.features}
    ranked = np.argsort(-gains, kind="stable").tolist()
    eligible = [f for f in ranked if slope[f] > 0 and features[f].name not in used]
    # One Newton step from an empty model predicts little, so more features are tried at first.
    return eligible[: _FITS_PER_STEP if fit.features else 4 * _FITS_PER_STEP]


def _terms(contrasts: _Contrasts, features: list[int]) -> Array:
    return np.vstack([contrasts.sides, contrasts.differences[features]])


def _derivatives(contrasts: _Contrasts, terms: Array, values: Array) -> tuple[Array, Array]:
    """The negated first derivative and the second derivative of each contrast's loss."""
    unmet = sigmoid(-(values @ terms))
    return contrasts.counts * unmet, contrasts.counts * unmet * (1 - unmet)


def _fitted(contrasts: _Contrasts, features: list[int], values: Array) -> _Fit:
    """The best fit with no weight below 0. Features that end at 0 are dropped."""
    floors = np.append(-np.inf, np.zeros(len(features)))
    examples = Examples(
        _terms(contrasts, features), np.ones_like(contrasts.sides), contrasts.counts
    )
    penalty = Penalty(np.zeros(len(floors)), np.full(len(floors), _RIDGE), floors)
    values, loss = fit_logistic(examples, penalty, values)
    kept = values > floors
    return _Fit(loss, np.compress(kept[1:], features).astype(int).tolist(), values[kept])
