"""Learns a model without labels: from the mixture, and then from the entities that it makes.

Entities hold more than their matches. A sparse or garbled record joins through a few partners, and
its pairs with the others then teach the model what matches can look like.
"""

import numpy as np

from terids.core.attribute_types import NO_LEVEL
from terids.core.ragged import Array
from terids.matching.evidence import MISSING_LEVEL, Agreement
from terids.matching.evidence_model import weight_of
from terids.tuning.accuracy import Accuracy, estimated
from terids.tuning.candidates import Labels
from terids.tuning.entities import Grouping, entity_count
from terids.tuning.evidence.attributes import Proposal
from terids.tuning.evidence.learner import Learner
from terids.tuning.evidence.mixture import Posterior, fit_mixture
from terids.tuning.evidence.pairs import TrainingPairs
from terids.tuning.logistic import sigmoid
from terids.tuning.match_probability import one_to_one_probabilities
from terids.tuning.problem import COHESION, Fit
from terids.tuning.thresholds import best_score_threshold

# The mixture errs towards caution, so the first rounds make entities of pairs that fall some bits
# short: one for each record by which the mean entity exceeds _SMALL_ENTITY, up to a limit. In
# smaller entities, no other pairs could correct such a guess.
_SMALL_ENTITY, _MAX_LENIENCE = 3, 2
_ROUNDS = (1, 0.5, 0, 0, 0)  # the share of that lenience
# One-to-one is given up if it would drop more than this share of the best quarter of the matches.
_MAX_DROPPED = 0.07
_MIXTURE_SHARE = 0.15
_NEARLY_ALL = 0.95
_SWAP_GAIN = 0.4  # how much more similar two swapped names are when pooled
#: The low and the high probability of a pair that only its entity joins, and of one never compared.
_IMPLIED, _UNCOMPARED = (0.7, 1.0), (0.4, 1.0)


def from_mixture(learner: Learner, proposal: Proposal) -> Fit:
    posterior = _posterior(learner, proposal)
    if learner.widen(learner.weighed(learner.regression.fit(_labels(posterior)))):
        posterior = _posterior(learner, proposal)
    learner.narrow(posterior.likely)
    coefficients, ends = learner.regression.fit(_labels(posterior)), learner.pairs.ends
    settings, weights = learner.weighed(coefficients)
    grouping = Grouping.of(learner.problem, _is_one_to_one(learner, weights))
    lenience = np.clip(learner.entity_size(posterior.likely) - _SMALL_ENTITY, 0, _MAX_LENIENCE)
    for share in _ROUNDS:
        matched = grouping.matched(learner.ends, weights, -share * lenience)
        entities = grouping.entities(learner.ends[matched], weights[matched], COHESION)
        together = np.equal(*entities[ends.T])
        # An entity of two adds nothing to the pair's own score, so there the mixture stands.
        sizes = np.bincount(entities)[entities][ends].max(axis=1)
        is_settled = (sizes > 2) | ((sizes == 2) & ~together & grouping.one_to_one)
        is_known = together | ~learner.crowded[ends].all(axis=1) | (posterior.likely < 0.5)
        labels = Labels(np.where(is_settled, together, posterior.likely), 1.0 * is_known)
        coefficients = learner.regression.fit(labels, coefficients)
        settings, weights = learner.weighed(coefficients)
    threshold = _threshold(learner, grouping, weights)
    matched = grouping.matched(learner.ends, weights, weight_of(threshold))
    entities = grouping.entities(learner.ends[matched], weights[matched], COHESION, in_order=True)
    scores = sigmoid(learner.regression.margins(coefficients))
    accuracy = accuracy_of_entities(learner, grouping, entities, _bounds(posterior, scores), scores)
    settings = settings.replace(
        threshold=threshold, cohesion=COHESION, one_to_one=grouping.one_to_one
    )
    return learner.fit(settings, accuracy, 0, learner.ends[matched])


def _posterior(learner: Learner, proposal: Proposal) -> Posterior:
    pairs = _with_names_unswapped(learner.pairs, proposal).of_attributes(proposal.independent)
    return fit_mixture(pairs, proposal.roles, int(learner.problem.sample.anchors.sum()))


def _labels(posterior: Posterior) -> Labels:
    return Labels(posterior.likely, np.ones(len(posterior.likely)))


def _with_names_unswapped(pairs: TrainingPairs, proposal: Proposal) -> TrainingPairs:
    """Where two names agree only when pooled, the pool stands for one and the other is blank."""
    if (both := proposal.both_names) is None:
        return pairs
    first, second = [j for j, a in enumerate(proposal.attributes) if a.type == "name"][:2]
    agreement = Agreement(*(part.copy() for part in pairs.agreement))
    level, similarity, _ = agreement
    swapped = (level[[first, second]] < 0).all(axis=0) & (level[[first, second]] == NO_LEVEL).any(0)
    swapped &= similarity[both] > similarity[[first, second]].max(axis=0) + _SWAP_GAIN
    for part in agreement:
        part[first, swapped] = part[both, swapped]
    level[second, swapped] = MISSING_LEVEL
    return pairs._replace(agreement=agreement)


def _is_one_to_one(learner: Learner, weights: Array) -> bool:
    problem, candidates = learner.problem, learner.candidates
    if problem.task.one_to_one is not None or problem.schema.dedupe:
        return bool(problem.task.one_to_one)
    clear = np.quantile(weights[weights > 0], 0.75) if (weights > 0).any() else 0
    counts = candidates.pair_weights * (weights >= clear)
    return bool(counts @ ~candidates.survivors(weights, True) <= _MAX_DROPPED * counts.sum())


def _threshold(learner: Learner, grouping: Grouping, weights: Array) -> float:
    """A half or, where nearly every record has a partner, what one-to-one shows to be best."""
    candidates = learner.candidates
    partnered = np.isin(np.arange(len(grouping.streams)), learner.ends[weights > 0])
    if not grouping.one_to_one or partnered[grouping.anchors].mean() < _NEARLY_ALL:
        return 0.5
    labels = Labels(one_to_one_probabilities(candidates, weights).low, candidates.pair_weights)
    return min(0.5, best_score_threshold(weights, candidates.survivors(weights, True), labels))


def _bounds(posterior: Posterior, scores: Array) -> tuple[Array, Array]:
    """The scores are well calibrated but blind to whole classes, so the mixture has a share too."""
    low, high = (
        scores + _MIXTURE_SHARE * (bound - scores) for bound in (posterior.sure, posterior.possible)
    )
    return low, np.maximum(np.maximum(high, scores), posterior.undecidable / 2)


def accuracy_of_entities(
    learner: Learner,
    grouping: Grouping,
    entities: Array,
    bounds: tuple[Array, Array],
    scores: Array,
) -> Accuracy:
    """The range, given each training pair's score, and a low and a high match probability."""
    ends, counts, (low, high) = learner.pairs.ends, learner.pairs.counts, bounds
    together = np.equal(*entities[ends.T])
    is_implied = together & (scores < 0.5)
    low[is_implied], high[is_implied] = _IMPLIED
    if grouping.one_to_one:  # a pair that lost to a better one is seldom a missed match
        is_taken = np.bincount(entities)[entities] > learner.problem.schema.compared_stream_count
        has_lost = ~together & is_taken[ends].any(axis=1)
        low[has_lost], high[has_lost] = 0, high[has_lost] / 2
    if not grouping.dedupe:  # records of one stream are not compared, but an entity can hold two
        inside = grouping.implied_pairs(entities * len(entities) + grouping.streams)
        together, counts = np.append(together, True), np.append(counts, inside)
        low, high = np.append(low, _UNCOMPARED[0]), np.append(high, _UNCOMPARED[1])
    return estimated(together, low, high, counts, entity_count(entities, grouping.anchors))
