"""Chooses between an evidence model and a weighted Jaccard, and among the ways to fit each.

Records of typed fields, such as people's, get a model. For free text both are tuned, and the
Jaccard, which is simpler and faster, stays unless the model is better.
"""

import numpy as np

from terids.core.pairs import distinct_pairs, pair_codes
from terids.core.settings import attributes_of
from terids.tuning.accuracy import FEW_RECORDS, FREE_TEXT, NO_MATCHES, Accuracy, measured, noise
from terids.tuning.answers.guess import Guess
from terids.tuning.answers.refit import from_answers
from terids.tuning.candidates import anchor_shares
from terids.tuning.entities import Grouping, effective_count, entity_count
from terids.tuning.evidence.attributes import (
    Proposal,
    is_set_by_hand,
    only_informative,
    pooled_text,
    propose_attributes,
)
from terids.tuning.evidence.learner import Learner
from terids.tuning.evidence.rivals import from_rivals
from terids.tuning.evidence.self_training import from_mixture
from terids.tuning.evidence.supervised import from_truth
from terids.tuning.jaccard.one_column import tune_one_column
from terids.tuning.jaccard.tuner import tune_jaccard
from terids.tuning.labelled import SampleTruth
from terids.tuning.problem import COHESION, Fit, Problem
from terids.tuning.thresholds import f_score

# Without labels, a model must beat the Jaccard's estimated matches by this factor and number.
_MIN_FACTOR, _MIN_MATCHES = 1.01, 5
_USABLE = 50  # the F-score above which settings found without labels may stay
# Fewer records cannot show how rare a value is: in free text, and in typed fields.
_MIN_RECORDS, _MIN_TYPED_RECORDS = 20, 14
_MAX_EXCESS = 1.3  # of a model's matches in free text over those of all the text pooled


def best_fit(problem: Problem) -> Fit:
    proposal, truth = propose_attributes(problem), problem.truth
    unlabelled = _unlabelled(problem._replace(truth=None), proposal)
    if problem.decided.size and not (truth and truth.is_complete):
        corrected = Guess(problem._replace(truth=None), proposal, unlabelled)
        unlabelled = from_answers(corrected, problem.decided)
    if truth is None:
        return unlabelled
    guess = None if truth.is_complete else unlabelled
    fits = [from_truth(Learner(problem, proposal.attributes), truth, guess)]
    if not (proposal.is_structured or _needs_model(problem)):
        fits.append(tune_jaccard(problem))
        if unlabelled.settings.prior is None or not problem.schema.dedupe:
            fits.reverse()
    if not truth.is_sample and (judged := _judged(unlabelled, problem, truth)).merit > _USABLE:
        fits.insert(0, judged)
    # A later fit must be better beyond chance.
    count, best = effective_count(truth.entities(), problem.sample.anchors), fits[0]
    for fit in fits[1:]:
        best = fit if fit.merit > best.merit + noise(fit.merit, count) else best
    return best


def unlabelled_guess(problem: Problem) -> Guess:
    """The guess that answers about these records will correct."""
    problem = problem._replace(truth=None)
    proposal = propose_attributes(problem)
    return Guess(problem, proposal, _unlabelled(problem, proposal))


def _judged(fit: Fit, problem: Problem, truth: SampleTruth) -> Fit:
    """A fit that saw no labels, with its F-score on them."""
    ends = distinct_pairs(np.concatenate([fit.matches, truth.true]))
    anchors = problem.sample.anchors
    labels = truth.labels(ends, anchor_shares(anchors, ends))
    merit = f_score(labels, np.isin(pair_codes(ends), pair_codes(fit.matches)))
    f_scores, grouping = [merit], Grouping.of(problem, fit.settings.one_to_one)
    if truth.is_complete and grouping.dedupe:
        entities = grouping.entities(fit.matches, np.zeros(len(fit.matches)), COHESION, True)
        f_scores.append(grouping.f_score(entities, truth.entities()))
    count = entity_count(truth.entities(), anchors)
    accuracy = measured(f_scores, int(np.count_nonzero(labels.matches)), count)
    return fit._replace(accuracy=accuracy, merit=merit)


def _unlabelled(problem: Problem, proposal: Proposal) -> Fit:
    least = _MIN_TYPED_RECORDS if proposal.is_structured else _MIN_RECORDS
    wanted, is_tiny = problem.task.one_to_one, problem.sample.total < least
    may_be_one_to_one = not problem.schema.dedupe if wanted is None else wanted
    if may_be_one_to_one and (is_tiny or not proposal.is_structured):
        jaccard = tune_jaccard(problem)
        if jaccard.settings.one_to_one:
            model = from_rivals(Learner(problem, proposal.attributes))
            is_better = model.merit > _MIN_FACTOR * jaccard.merit + _MIN_MATCHES
            return model if is_better or _needs_model(problem) else jaccard
    if is_tiny and not _needs_model(problem):
        pooled = tune_one_column(problem, pooled_text(problem))
        return pooled._replace(accuracy=Accuracy(None, FEW_RECORDS))
    if (attribute := only_informative(problem, proposal)) is not None:
        others = (a for a in attributes_of(problem.task.settings) if a.name != attribute.name)
        if not any(map(is_set_by_hand, others)):
            return tune_one_column(problem, attribute)
    model = from_mixture(Learner(problem, proposal.attributes), proposal)
    if proposal.is_structured:
        return model
    # In free text, nothing tells a family of look-alikes from an entity, and the mixture can take
    # the one for the other. All the text as one column is cruder, but cannot run away like that.
    if not _needs_model(problem):
        pooled = tune_one_column(problem, pooled_text(problem))
        model = pooled if len(model.matches) > _MAX_EXCESS * len(pooled.matches) else model
    if model.accuracy.doubt == NO_MATCHES:
        return model
    return model._replace(accuracy=Accuracy(None, FREE_TEXT))


def _needs_model(problem: Problem) -> bool:
    """Tuning a Jaccard would replace the user's attributes, and cannot discount imputed values."""
    task = problem.task
    return task.snapshot is not None or any(map(is_set_by_hand, attributes_of(task.settings)))
