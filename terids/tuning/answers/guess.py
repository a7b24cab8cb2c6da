"""What a fit without labels says of each pair, and how the pair's values compare."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from terids.core.pairs import pair_codes
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of
from terids.entities.one_to_one import slots_of
from terids.matching.evidence import MISSING_LEVEL
from terids.matching.evidence_model import EvidenceModel, weight_of
from terids.similarity.idf import count_idf
from terids.tuning.candidates import Candidates
from terids.tuning.evidence.attributes import Proposal, pooled_text
from terids.tuning.evidence.learner import Learner, model_weights, with_idf
from terids.tuning.evidence.outcomes import FIRST_LEVEL, STRICT_TYPES, Outcomes
from terids.tuning.evidence.pairs import compared
from terids.tuning.jaccard.features import similarities
from terids.tuning.problem import Fit, Problem

#: The belief in a pair at the threshold. It is below even odds, since a cohesion undoes many false
#: matches, and nothing undoes a missed one.
AT_THRESHOLD = -0.5
#: The difference in a Jaccard similarity that counts as 1 in log-odds.
JACCARD_UNIT = 0.05

# Scores beyond these log-odds, above the threshold and below it, are believed less and less.
_TRUSTED_ABOVE, _TRUSTED_BELOW = 2.0, 4.0
_SCORES = np.sinh(np.linspace(-8, 8, 321))  # at which beliefs are tabulated
_STRICT_SIMILARITY = 0.55  # two values of a strict type that are less similar conflict outright
# The coordinates of a pattern. A conflict is 1.
_UNEQUAL, _BLANK, _LEVEL, _REMOTE = 0.3, 0.35, 0.35, 1.5


class Guessed(NamedTuple):
    """The guess at some pairs."""

    beliefs: Array  # the log-odds that each is a match
    patterns: Array  # by pair: how its values compare, as a point. Equal records are at the origin.

    def take(self, chosen: Array | slice) -> "Guessed":
        return Guessed(self.beliefs[chosen], self.patterns[chosen])


class Guess:
    """A fit's scores, and how far to believe them.

    A *score* here is the log-odds of a pair less those of the threshold. A fit without labels can
    be sure of a whole kind of pair and still be wrong, so a *belief* grows far slower than a score.

    Attributes:
        scores: Of the learner's candidates.
    """

    def __init__(self, problem: Problem, proposal: Proposal, fit: Fit) -> None:
        self.fit, self.is_structured = fit, proposal.is_structured
        likely = fit.matches, problem.decided.ends
        self.learner = learner = Learner(problem, proposal.attributes, *likely)
        # A fit that matches nothing may rank nothing either, so then all the text does.
        ranking = Settings(attributes=[pooled_text(problem)], threshold=0.99)
        self._settings = fit.settings if len(fit.matches) else ranking
        attributes = attributes_of(self._settings)
        cells = problem.schema.cells(problem.sample.records, attributes)
        idf = fit.idf if len(fit.matches) else count_idf(cells, attributes)
        self._scored_cells = with_idf(cells, attributes, idf)
        self.scores = self.scores_of(learner.ends)
        self._rivals = _Rivals(learner.candidates, self.scores) if fit.settings.one_to_one else None
        expected = max(len(fit.matches), len(problem.mutual) / 4)
        self._beliefs = _tabulated(self._against_rivals(learner.ends, self.scores), expected)

        # What tells look-alikes apart agrees in the closest pairs, if not in all the fit's matches.
        codes = pair_codes(learner.pairs.ends)
        closest = 1.0 * np.isin(codes, pair_codes(problem.likely))
        kept = learner.informative(1.0 * np.isin(codes, pair_codes(fit.matches)), closest)
        self._attributes = [learner.attributes[j] for j in kept]
        self._cells = learner.cells.of_attributes(np.array(kept))
        self._levels = np.nonzero(Outcomes(learner.pairs).occurs[kept, FIRST_LEVEL + 1 :])

    def of(self, ends: Array) -> Guessed:
        return Guessed(self.beliefs_of(ends), self._patterns(ends))

    def scores_of(self, ends: Array) -> Array:
        settings, cells = self._settings, self._scored_cells
        if settings.prior is not None:
            bits = model_weights(cells, settings, ends) - weight_of(settings.threshold)
            return bits * np.log(2)
        attributes = [replace(a, idf=False) for a in attributes_of(settings)]  # they are weighed
        each = [similarities(cells, j, a, ends, {}) for j, a in enumerate(attributes)]
        mean = np.average(each, axis=0, weights=[a.weight for a in attributes])
        return (mean - settings.threshold).round(6) / JACCARD_UNIT

    def beliefs_of(self, ends: Array) -> Array:
        return self.to_beliefs(self._against_rivals(ends, self.scores_of(ends)))

    def to_beliefs(self, scores: Array) -> Array:
        return np.interp(scores, _SCORES, self._beliefs)

    def to_scores(self, beliefs: Array) -> Array:
        return np.interp(beliefs, self._beliefs, _SCORES)

    def _against_rivals(self, ends: Array, scores: Array) -> Array:
        return scores if self._rivals is None else scores - self._rivals.best(ends)

    def _remoteness(self, ends: Array) -> Array:
        """From 0 for records that are each other's nearest, to 1 for those that are no neighbours.

        Without it, yeses for nearest neighbours would speak for all pairs that are as similar.
        """
        problem = self.learner.problem
        rows, streams = problem.neighbours.rows, problem.sample.records.streams
        is_at = rows[ends, streams[ends[:, ::-1]]] == ends[:, ::-1, None]
        ranks = np.where(is_at.any(axis=2), is_at.argmax(axis=2), rows.shape[2])
        return np.log1p(ranks).mean(axis=1) / np.log1p(rows.shape[2])

    def _patterns(self, ends: Array) -> Array:
        """For each attribute: how far its values differ, whether one is blank, and their level.

        The last coordinate is how remote the two records are.
        """
        model = EvidenceModel.of(Settings(attributes=self._attributes))
        level, similarity, _ = compared(self._cells, ends, model)
        is_strict = np.array([[a.type in STRICT_TYPES] for a in self._attributes])
        similarity[is_strict & (similarity <= _STRICT_SIMILARITY)] = 0
        difference = np.where(similarity < 1, 1 - (1 - _UNEQUAL) * similarity, 0)
        difference = np.select(
            [level > 0, level == 0, level == MISSING_LEVEL], [_UNEQUAL, 0, 0], difference
        )
        at_levels = level[self._levels[0]] == self._levels[1][:, None] + 1
        parts = [difference, _BLANK * (level == MISSING_LEVEL), _LEVEL * at_levels]
        parts.append(_REMOTE * self._remoteness(ends))
        return np.vstack(parts, dtype=np.float32).T.copy()


class _Rivals:
    """Under one-to-one, the score that each pair has to beat."""

    def __init__(self, candidates: Candidates, scores: Array) -> None:
        kept, slots = candidates.survivors(scores, True) & (scores > 0), candidates.slots
        self._streams, self._count = candidates.streams, candidates.stream_count
        self._winners = pair_codes(candidates.ends[kept])
        self._first, self._second = np.zeros((2, len(self._streams) * self._count))  # by slot
        self._first[slots[kept]] = scores[kept, None]
        for own, other in slots.T, slots.T[::-1]:
            is_next = ~kept & (self._first[other] < scores)
            np.maximum.at(self._second, own[is_next], scores[is_next])

    def best(self, ends: Array) -> Array:
        slots = slots_of(ends, self._streams, self._count)
        has_won = np.isin(pair_codes(ends), self._winners)
        return np.where(has_won[:, None], self._second[slots], self._first[slots]).max(axis=1)


def _tabulated(scores: Array, matches: float) -> Array:
    """The belief at each of `_SCORES`, given the candidates' scores and about how many match.

    Below the threshold it also falls with a pair's rank, or the countless unlikely pairs would
    add up to more matches than there are.
    """
    trusted = np.where(_SCORES > 0, _TRUSTED_ABOVE, _TRUSTED_BELOW)
    ranks = np.sort(-scores[scores < 0]).searchsorted(-_SCORES)
    return AT_THRESHOLD + trusted * np.arcsinh(_SCORES / trusted) - np.log1p(ranks / matches)
