"""The entities that a run would make of scored pairs, and their F-score."""

from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array
from terids.entities.groups import clusters_of
from terids.entities.one_to_one import one_to_one
from terids.tuning.problem import Problem


class Grouping(NamedTuple):
    """The part of a run that follows the scoring of pairs."""

    streams: Array  # by record
    anchors: Array  # by record
    dedupe: bool
    one_to_one: bool

    @staticmethod
    def of(problem: Problem, is_one_to_one: bool) -> "Grouping":
        sample = problem.sample
        return Grouping(
            sample.records.streams, sample.anchors, problem.schema.dedupe, is_one_to_one
        )

    def matched(self, ends: Array, scores: Array, threshold: float) -> Array:
        """The indices of the pairs that match."""
        above = np.flatnonzero(scores > threshold)
        if not self.one_to_one:
            return above
        return above[one_to_one(ends[above], self.streams, scores[above], np.ones(len(above)))]

    def entities(
        self, ends: Array, scores: Array, cohesion: float, in_order: bool = False
    ) -> Array:
        """A label for each record, from its matches: best first, or ``in_order`` as a run does."""
        best_first = self.one_to_one or not in_order
        one_per_stream = self.one_to_one and not self.dedupe
        return clusters_of(
            ends, scores, self.streams, cohesion, self.dedupe, one_per_stream, best_first
        )

    def implied_pairs(self, entities: Array) -> float:
        """How many pairs have one label. Each counts a half for each anchor among its records."""
        return float(_partners(entities) @ self.anchors / 2)

    def f_score(self, entities: Array, true: Array) -> float:
        """In %, over the pairs that two labellings imply."""
        both = entities.astype(np.int64) * (true.max() + 1) + true
        found, wanted, correct = map(self.implied_pairs, (entities, true, both))
        return 200 * correct / max(found + wanted, 1)


def entity_count(entities: Array, counted: Array) -> int:
    """How many entities of several records the ``counted`` records are in."""
    return len(np.unique(entities[counted & (_partners(entities) > 0)]))


def effective_count(entities: Array, counted: Array) -> int:
    """How many equal entities would tell as much, given that large ones hold most pairs (Kish)."""
    pairs = np.bincount(entities, _partners(entities) * counted)
    return round(pairs.sum() ** 2 / max(pairs @ pairs, 1))


def _partners(labels: Array) -> Array:
    _, places, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    return sizes[places] - 1
