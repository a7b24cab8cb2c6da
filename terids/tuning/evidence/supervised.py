"""Learns a model from labels, and measures it on the pairs whose labels it has not seen."""

import itertools
from typing import NamedTuple

import numpy as np

from terids.core.pairs import pair_codes
from terids.core.ragged import Array
from terids.matching.evidence_model import weight_of
from terids.tuning.accuracy import measured
from terids.tuning.candidates import Labels
from terids.tuning.entities import Grouping, entity_count
from terids.tuning.evidence.learner import Learner
from terids.tuning.labelled import FOLDS, SampleTruth, with_pseudo_labels
from terids.tuning.problem import COHESION, Fit
from terids.tuning.thresholds import best_score_threshold, f_score

# Of equally good choices, the first is taken.
_COHESIONS = (COHESION, 0.26, 0.4, 0.51)
_THRESHOLDS = (0.5, 0.3, 0.7)
_TIE = 0.1  # points of F-score


class _Limits(NamedTuple):
    threshold: float
    cohesion: float
    one_to_one: bool
    f_scores: list[float]  # of the pairs and then, with dedupe, of the entities


def from_truth(learner: Learner, truth: SampleTruth, unlabelled: Fit | None) -> Fit:
    """Where the truth says nothing of a pair, the fit ``unlabelled`` guesses its label."""
    ends, anchors = learner.pairs.ends, learner.problem.sample.anchors
    given = truth.labels(ends, np.ones(len(ends)))

    def completed(labels: Labels) -> Labels:
        if unlabelled is None:
            return labels
        guessed = 1.0 * np.isin(pair_codes(ends), pair_codes(unlabelled.matches))
        if (
            not truth.is_sample
        ):  # guesses count in full, or the listed entities would skew the prior
            return Labels(
                np.where(labels.weight > 0, labels.probability, guessed), np.ones(len(ends))
            )
        return with_pseudo_labels(labels, Labels(guessed, np.ones(len(ends))), int(anchors.sum()))

    learner.narrow(completed(given).probability)
    settings, weights = learner.weighed(learner.regression.fit(completed(given)))
    folds, held_out = truth.folds(), np.zeros(len(learner.ends))
    for fold in range(FOLDS):
        unseen = (folds[ends] != fold).all(axis=1)
        labels = completed(Labels(given.probability * unseen, given.weight * unseen))
        own = folds[learner.ends[:, 0]] == fold
        blind = learner.settings(learner.regression.fit(labels))
        held_out[own] = learner.weights(blind, learner.ends[own])
    labels = truth.labels(learner.ends, learner.candidates.pair_weights)
    choices = [
        _best_limits(Grouping.of(learner.problem, mode), learner, truth, (held_out, labels))
        for mode in _modes(learner, unlabelled)
    ]
    best = max(choice.f_scores[-1] for choice in choices)
    threshold, cohesion, one_to_one, f_scores = next(
        choice for choice in choices if choice.f_scores[-1] >= best - _TIE
    )
    grouping = Grouping.of(learner.problem, one_to_one)
    matches = learner.ends[grouping.matched(learner.ends, weights, weight_of(threshold))]
    count = entity_count(truth.entities(), anchors)
    accuracy = measured(f_scores, int(np.count_nonzero(labels.matches)), count)
    settings = settings.replace(threshold=threshold, cohesion=cohesion, one_to_one=one_to_one)
    return learner.fit(settings, accuracy, f_scores[0], matches)


def _modes(learner: Learner, unlabelled: Fit | None) -> list[bool]:
    problem = learner.problem
    if problem.task.one_to_one is not None or problem.schema.dedupe:
        return [bool(problem.task.one_to_one)]
    first = unlabelled is None or unlabelled.settings.one_to_one
    return [first, not first]


def _best_limits(
    grouping: Grouping, learner: Learner, truth: SampleTruth, judged: tuple[Array, Labels]
) -> _Limits:
    weights, labels = judged
    kept = learner.candidates.survivors(weights, grouping.one_to_one)
    threshold, cohesion, of_entities = 0.5, COHESION, []
    if grouping.one_to_one or not grouping.dedupe:
        threshold = best_score_threshold(weights, kept, labels)
    elif truth.is_complete:
        true, tried = truth.entities(), {}
        for limits in itertools.product(_THRESHOLDS, _COHESIONS):
            above = weights > weight_of(limits[0])
            entities = grouping.entities(learner.ends[above], weights[above], limits[1], True)
            tried[limits] = grouping.f_score(entities, true)
        threshold, cohesion = next(k for k, f in tried.items() if f >= max(tried.values()) - _TIE)
        of_entities = [tried[threshold, cohesion]]
    of_pairs = f_score(labels, kept & (weights > weight_of(threshold)))
    return _Limits(threshold, cohesion, grouping.one_to_one, [of_pairs, *of_entities])
