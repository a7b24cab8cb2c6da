"""Holds what an evidence model is learned on, and weighs pairs with the kernels of a run."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from terids.core.attribute import Attribute
from terids.core.batch import Cells
from terids.core.pairs import distinct_pairs, pair_codes
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of
from terids.core.threads import in_parallel
from terids.matching.evidence import Agreement, agreement_weights, attribute_weights
from terids.matching.evidence_model import EvidenceModel
from terids.matching.vetoes import MustAgree, differing
from terids.similarity.idf import Idf, by_position, weigh_cells
from terids.tuning.accuracy import Accuracy
from terids.tuning.candidates import Candidates
from terids.tuning.evidence.attributes import is_set_by_hand
from terids.tuning.evidence.blocking import sparse_copies, with_blocking
from terids.tuning.evidence.frequencies import count_rarities, with_least_frequency
from terids.tuning.evidence.keys import learn_keys
from terids.tuning.evidence.outcomes import Outcomes
from terids.tuning.evidence.pairs import TrainingPairs, compared, draw_pairs, in_parts
from terids.tuning.evidence.regression import Regression
from terids.tuning.nearest import neighbour_count
from terids.tuning.problem import Fit, Problem

_CROWDED = 0.75  # a record may have more matches than neighbours, if this share of them match
_GROWTH = 8
_MOST_NEIGHBOURS = 2048
_MOST_ADDED = 4_000_000
_MIN_ADDED_WEIGHT = -4
_VETOED = -1000.0
_MARGIN = 2  # pairs whose agreements fall this short of the prior are unlikely to match
_MIN_INFORMATION = 0.1
_MOST_ATTRIBUTES = 16
_LEAST_ENTITIES, _MAX_LEAST_SHARE = 1.5, 0.02  # see `_limit_rarity`


class Scored(NamedTuple):
    """A model, and its weight for each candidate."""

    settings: Settings
    weights: Array


def with_idf(cells: Cells, attributes: Sequence[Attribute], idf: Idf) -> Cells:
    return weigh_cells(cells, by_position(idf, attributes))


def model_weights(cells: Cells, settings: Settings, ends: Array) -> Array:
    """The match weight of each pair of rows. The cells must be weighed."""
    model = EvidenceModel.of(settings)
    sums = in_parallel(
        lambda part: attribute_weights(cells, cells, part, model).sum(axis=1), in_parts(ends)
    )
    return _with_prior_and_vetoes(np.concatenate(sums), cells, settings, ends)


def _with_prior_and_vetoes(sums: Array, cells: Cells, settings: Settings, ends: Array) -> Array:
    is_vetoed = differing(cells, cells, ends.astype(np.int32), MustAgree.of(settings)).any(1)
    return np.where(is_vetoed, _VETOED, (settings.prior or 0) + sums).round(6)


class Learner:
    """The records, candidates and training pairs of some attributes.

    Args:
        likely: Further candidates, which count among the likeliest.

    Attributes:
        ends: The candidate pairs.
        crowded: A mask of the records whose matches may not all be candidates.
    """

    pairs: TrainingPairs
    _agreement: Agreement | None  # of the candidates, once it is needed

    def __init__(self, problem: Problem, attributes: list[Attribute], *likely: Array) -> None:
        self.problem, self.attributes = problem, attributes
        schema, sample = problem.schema, problem.sample
        cells = schema.cells(sample.records, attributes)
        drawn = cells if sample.is_whole else schema.cells(sample.drawn, attributes)
        self.idf = count_rarities(drawn, attributes)
        self.cells = self._weighed_cells(cells)
        self.crowded = np.zeros(sample.records.size, bool)
        named = [*likely, problem.truth.named] if problem.truth else likely
        self._closest = np.concatenate([problem.neighbours.pairs(1), *named])
        self._set_candidates(np.concatenate([problem.neighbours.pairs(), *named]))

    @property
    def candidates(self) -> Candidates:
        """The candidates as one-to-one takes them. They have no table of similarities."""
        sample = self.problem.sample
        return Candidates(self.ends, sample.records.streams, sample.anchors)

    def fit(self, settings: Settings, accuracy: Accuracy, merit: float, matches: Array) -> Fit:
        """The finished settings, with their blocking."""
        schema, sample = self.problem.schema, self.problem.sample
        if keys := learn_keys(settings, self.cells, matches, sample):
            settings = settings.replace(blocking_keys=keys)
        else:
            sparse = schema.cells(sparse_copies(sample.records), self.attributes)
            settings = with_blocking(settings, (self.cells, matches), self._weighed_cells(sparse))
        return Fit(settings, self.idf, accuracy, merit, matches)

    def settings(self, coefficients: Array) -> Settings:
        prior, attributes = self.regression.model(coefficients)
        return replace(self.problem.task.settings, attributes=attributes, prior=prior)

    def weighed(self, coefficients: Array) -> Scored:
        settings = self.settings(coefficients)
        if self._agreement is None:
            self._agreement = self._compared(self.ends)
        sums = agreement_weights(self._agreement, EvidenceModel.of(settings))
        return Scored(settings, _with_prior_and_vetoes(sums, self.cells, settings, self.ends))

    def weights(self, settings: Settings, ends: Array) -> Array:
        return model_weights(self.cells, settings, ends)

    def widen(self, weighed: Scored) -> bool:
        """Add candidates where a record matches nearly all its neighbours. True if any were."""
        count, size = neighbour_count(self.problem.schema), len(self.crowded)
        matches, added = [self.ends[weighed.weights > 0]], []
        while True:
            degrees = np.bincount(distinct_pairs(np.concatenate(matches)).ravel(), minlength=size)
            self.crowded = degrees >= _CROWDED * count
            rows, count = np.flatnonzero(self.crowded), count * _GROWTH
            if not len(rows) or count > _MOST_NEIGHBOURS or len(rows) * count > _MOST_ADDED:
                break
            found = self.problem.search.nearest(rows, count).rows
            places = np.nonzero(found >= 0)
            ends = distinct_pairs(np.column_stack([rows[places[0]], found[places]]))
            weights = self.weights(weighed.settings, ends)
            matches.append(ends[weights > 0])
            added.append(ends[weights > _MIN_ADDED_WEIGHT])
        if added:
            self._set_candidates(np.concatenate([self.ends, *added]))
        return bool(added)

    def entity_size(self, probabilities: Array) -> float:
        """The mean size of a record's entity, given how likely each training pair is to match."""
        return float(
            1 + 2 * (self.pairs.counts @ probabilities) / self.problem.sample.anchors.sum()
        )

    def narrow(self, probabilities: Array) -> None:
        """Prepare for the regression, given how likely each training pair is to match."""
        self._keep(self.informative(probabilities))
        self._limit_rarity(probabilities)
        self.regression = Regression(self.attributes, self.pairs)

    def informative(self, *probabilities: Array) -> list[int]:
        """The attributes that tell most, and those that the user or an index asks for.

        Args:
            probabilities: One or more estimates of how likely each training pair is to match.
        """
        task, outcomes = self.problem.task, Outcomes(self.pairs)
        information = np.max([outcomes.information(each) for each in probabilities], axis=0)
        least = max(_MIN_INFORMATION, np.sort(information)[-_MOST_ATTRIBUTES:][0])
        wanted = {
            a.name for a in attributes_of(task.settings) if task.snapshot or is_set_by_hand(a)
        }
        return [
            j
            for j, attribute in enumerate(self.attributes)
            if information[j] >= min(least, information.max()) or attribute.name in wanted
        ]

    def _limit_rarity(self, probabilities: Array) -> None:
        """Count no value as rarer than those of an entity or two.

        Among the records tuned on, a rarer value is nearly always one entity's own, and the model
        would trust it too far. In other records, any value that tuning never saw is that rare.
        """
        most = _MAX_LEAST_SHARE * self.problem.sample.total
        least = min(_LEAST_ENTITIES * self.entity_size(probabilities), most)
        self.idf = {name: with_least_frequency(table, least) for name, table in self.idf.items()}
        self.cells, self._agreement = self._weighed_cells(self.cells), None
        self.pairs = self.pairs._replace(agreement=self._compared(self.pairs.ends))

    def _weighed_cells(self, cells: Cells) -> Cells:
        return with_idf(cells, self.attributes, self.idf)

    def _compared(self, ends: Array) -> Agreement:
        return compared(self.cells, ends, EvidenceModel.of(Settings(attributes=self.attributes)))

    def _keep(self, kept: list[int]) -> None:
        self.attributes = [self.attributes[j] for j in kept]
        self.idf = {a.name: self.idf[a.name] for a in self.attributes if a.idf}
        self.cells = self.cells.of_attributes(np.array(kept))

    def _set_candidates(self, ends: Array) -> None:
        problem, self.ends = self.problem, distinct_pairs(ends)
        self._agreement = None
        closest = np.isin(pair_codes(self.ends), pair_codes(self._closest))
        ends, counts, candidate = draw_pairs(
            problem.sample, problem.schema.dedupe, self.ends, closest
        )
        pairs = TrainingPairs(ends, counts, candidate, self._compared(ends))
        gains = np.maximum(Outcomes(pairs).first_weights(), 0).sum(axis=0)
        is_alike = gains > np.log(problem.sample.total) - _MARGIN
        self.pairs = pairs.thinned(is_alike | np.append(closest, False)[candidate])
        self.regression = Regression(self.attributes, self.pairs)
