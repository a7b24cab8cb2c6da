"""Finds the settings that follow the corrected guess best, and says how accurate they are."""

from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.tuning.accuracy import Accuracy
from terids.tuning.answers.correction import Correction
from terids.tuning.answers.given import Answers
from terids.tuning.answers.guess import AT_THRESHOLD, JACCARD_UNIT, Guess
from terids.tuning.candidates import Labels
from terids.tuning.entities import Grouping
from terids.tuning.evidence.self_training import accuracy_of_entities
from terids.tuning.logistic import sigmoid
from terids.tuning.problem import COHESION, Fit
from terids.tuning.thresholds import THRESHOLDS

_SURPRISE = 2.5  # see `_informative_answers`
_SHRINKAGE = 0.3  # a shift is halved where its square is this share of its variance
_SHARPENING = 0.5  # how much surer of its label a pair is taken to be, for each unit of shift
_LEAST_CHANCE = 0.1  # a pair that is less likely is never worth matching
_MOST_MOVE = 0.2  # of a Jaccard's threshold
# Other settings must gain this share of all matches, and this share of their gain's uncertainty.
_MIN_GAIN, _CAUTION = 0.002, 0.5
_RANGE = 0.15  # the standard deviations by which all beliefs are moved for each end of the range


class _Corrected(NamedTuple):
    """By training pair."""

    targets: Array  # the score, from 0 to 1, that a model should give
    gains: Array  # what it is worth to have it in an entity, times its count
    beliefs: Array
    deviations: Array  # the standard deviation of each belief


class _Choice(NamedTuple):
    settings: Settings
    scores: Array  # of the candidates: above 0 for a match
    is_new_model: bool = False


def from_answers(guess: Guess, answers: Answers) -> Fit:
    """The guess's own settings, unless the answers show better ones."""
    fit = guess.fit
    # A Jaccard has only its threshold to move, and placing that takes answers of both kinds.
    if fit.settings.prior is not None or not answers.are_all_alike:
        fit = _Refitter(guess, answers).fit()
    return fit._replace(accuracy=fit.accuracy._replace(answers=answers.size))


class _Refitter:
    def __init__(self, guess: Guess, answers: Answers) -> None:
        self._guess, self._learner = guess, guess.learner
        self._grouping = Grouping.of(guess.learner.problem, guess.fit.settings.one_to_one)
        self._corrected = _corrected(guess, answers)

    def fit(self) -> Fit:
        learner, guess = self._learner, self._guess
        best = _Choice(guess.fit.settings, guess.scores)
        others = [self._model()]
        if best.settings.prior is None and len(guess.fit.matches):
            others.insert(0, max(_other_thresholds(best), key=self._merit))
        for other in others:
            best = other if self._is_better(other, best) else best
        matches = learner.ends[self._grouping.matched(learner.ends, best.scores, 0)]
        if best.is_new_model:
            return learner.fit(best.settings, self._accuracy(best), 0, matches)
        return Fit(best.settings, guess.fit.idf, self._accuracy(best), 0, matches)

    def _model(self) -> _Choice:
        learner, targets = self._learner, self._corrected.targets
        learner.narrow(targets)
        coefficients = learner.regression.fit(Labels(targets, np.ones(len(targets))))
        settings, weights = learner.weighed(coefficients)
        one_to_one = self._grouping.one_to_one
        settings = settings.replace(threshold=0.5, cohesion=COHESION, one_to_one=one_to_one)
        return _Choice(settings, weights, is_new_model=True)

    def _entities(self, choice: _Choice, in_order: bool = False) -> Array:
        matched = self._grouping.matched(self._learner.ends, choice.scores, 0)
        ends, scores = self._learner.ends[matched], choice.scores[matched]
        return self._grouping.entities(ends, scores, COHESION, in_order)

    def _together(self, choice: _Choice) -> Array:
        """1 for each training pair that is in one entity, and 0 for the others."""
        return 1.0 * np.equal(*self._entities(choice)[self._learner.pairs.ends.T])

    def _merit(self, choice: _Choice) -> float:
        return float(self._corrected.gains @ self._together(choice))

    def _is_better(self, choice: _Choice, other: _Choice) -> bool:
        targets, gains, beliefs, deviations = self._corrected
        change, counts = self._together(choice) - self._together(other), self._learner.pairs.counts
        uncertainties = counts * sigmoid(beliefs) * sigmoid(-beliefs) * deviations
        least = max(_MIN_GAIN * targets @ counts, _CAUTION * abs(change @ uncertainties))
        return bool(gains @ change > least)

    def _accuracy(self, choice: _Choice) -> Accuracy:
        """The answers are no sample of the pairs, so they only change what is believed of each."""
        guess, (_, _, beliefs, deviations) = self._guess, self._corrected
        # In free text, beliefs do not show how many look-alikes are left.
        if not guess.is_structured or guess.fit.settings.prior is None:
            return guess.fit.accuracy
        low, scores, high = (
            sigmoid(guess.to_scores(beliefs + side * _RANGE * deviations)) for side in (-1, 0, 1)
        )
        entities = self._entities(choice, in_order=True)
        return accuracy_of_entities(self._learner, self._grouping, entities, (low, high), scores)


def _corrected(guess: Guess, answers: Answers) -> _Corrected:
    ends, counts, *_ = guess.learner.pairs
    telling = _informative_answers(guess, answers)
    correction, guessed = Correction(guess.of(telling.ends), telling.is_yes), guess.of(ends)
    shifts, variances = _shrunk(*correction.shifts(guessed))
    beliefs = guessed.beliefs + shifts
    chances = answers.applied(ends, sigmoid(beliefs))
    # Where the answers lower the F-score that can be had, less likely pairs are worth matching.
    fall = _least_chance(chances, counts) / _least_chance(sigmoid(guessed.beliefs), counts)
    least = max(min(fall, 1) / (1 + np.exp(-AT_THRESHOLD)), _LEAST_CHANCE)
    if guess.fit.settings.one_to_one:  # a model scores a pair without regard to its rivals
        guessed = guessed._replace(beliefs=guess.to_beliefs(guess.scores_of(ends)))
        shifts, _ = _shrunk(*correction.shifts(guessed))
    lenience = AT_THRESHOLD - np.log(least / (1 - least))
    scores = guess.to_scores(guessed.beliefs + shifts + lenience)
    targets = answers.applied(ends, sigmoid(scores * (1 + _SHARPENING * abs(shifts))))
    return _Corrected(targets, (chances - least) * counts, beliefs, np.sqrt(variances))


def _informative_answers(guess: Guess, answers: Answers) -> Answers:
    """The answers to learn from.

    A list of only yeses, or only noes, was chosen by its answers. It cannot show where doubtful
    pairs belong, but it can show that the guess was sure and wrong.
    """
    if not answers.are_all_alike:
        return answers
    errors = np.where(answers.is_yes, -1, 1) * (guess.beliefs_of(answers.ends) - AT_THRESHOLD)
    return answers.take(errors > _SURPRISE)


def _other_thresholds(jaccard: _Choice) -> list[_Choice]:
    """The nearest first."""
    settings, moves = jaccard.settings, THRESHOLDS - jaccard.settings.threshold
    return [
        _Choice(
            settings.replace(threshold=float(THRESHOLDS[k])),
            jaccard.scores - moves[k] / JACCARD_UNIT,
        )
        for k in np.argsort(abs(moves), kind="stable")
        if abs(moves[k]) < _MOST_MOVE
    ]


def _shrunk(shifts: Array, variances: Array) -> tuple[Array, Array]:
    """Shifts that could be chance are drawn towards 0."""
    return shifts**3 / (shifts**2 + _SHRINKAGE * variances), variances


def _least_chance(chances: Array, counts: Array) -> float:
    """The chance above which matching a pair raises the expected F-score: half the best one."""
    order = np.argsort(-chances, kind="stable")
    correct, found = np.cumsum((chances * counts)[order]), np.cumsum(counts[order])
    return float(np.max(correct / (found + correct[-1])))
