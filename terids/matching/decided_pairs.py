"""Finds the decided pairs of arriving records in a shard's window, and scores those with a yes."""

import numpy as np

from terids.core.batch import Keys
from terids.core.growing_array import GrowingArray
from terids.core.ragged import Array
from terids.matching.compiled_query import CompiledQuery
from terids.matching.decisions import UNNAMED, Decisions
from terids.matching.refinement import PRUNED, refine
from terids.matching.search_input import PROBE, ROW, SearchInput, first_row_of
from terids.similarity.measure import EPSILON


class DecidedPairs:
    """Knows which rows of a window the decisions name."""

    def __init__(self, decisions: Decisions) -> None:
        self._decisions = decisions
        self._probe_numbers = np.empty(0, np.int64)
        self.reset()

    def reset(self) -> None:
        """Forget the window's rows, since they have moved."""
        self._row_numbers = GrowingArray(np.empty(0, np.int64))
        self._rows: dict[int, list[int]] = {}  # by number, for the records that have a yes

    def advance(self, probes: Keys, window: Keys) -> None:
        """Look up the arriving records, and the rows that the window has gained."""
        first = len(self._row_numbers.data)
        numbers = self._decisions.numbers(window.take(np.arange(first, window.size)))
        self._row_numbers.append(numbers)
        for row, number in self._with_yes(numbers):
            self._rows.setdefault(number, []).append(first + row)
        self._probe_numbers = self._decisions.numbers(probes)

    def labels(self, pairs: Array) -> tuple[Array, Array]:
        """For each pair of a probe and a row, whether it has a yes, and whether it has a no."""
        numbers = np.column_stack(
            [self._probe_numbers[pairs[:, PROBE]], self._row_numbers.data[pairs[:, ROW]]]
        )
        return self._decisions.are_yes(numbers), self._decisions.are_no(numbers)

    def yes_pairs(self, inputs: SearchInput) -> Array:
        """The pairs with a yes among those that the probes may be compared in, in order."""
        probes, window, bounds = inputs
        pairs = [
            (i, row)
            for i, number in self._with_yes(self._probe_numbers)
            for partner in self._decisions.partners[number]
            for row in self._rows.get(partner, ())
            if first_row_of(bounds, probes, i, window.stream[row]) <= row < bounds.limits[i]
        ]
        return np.array(sorted(pairs), np.int32).reshape(-1, 2)

    def _with_yes(self, numbers: Array) -> list[tuple[int, int]]:
        places = np.flatnonzero(numbers != UNNAMED)
        named = zip(places.tolist(), numbers[places].tolist(), strict=True)
        return [(place, number) for place, number in named if number in self._decisions.partners]


def refine_yes(inputs: SearchInput, pairs: Array, query: CompiledQuery) -> tuple[Array, ...]:
    """The pairs that are on topic, and what `refine` gives for them when it prunes nothing."""
    probes, window, _ = inputs
    unpruned = query._replace(alpha=-1.0)
    on_topic, expected = refine(probes, window, pairs, unpruned._replace(gamma=-1.0))
    kept = (on_topic > query.alpha + EPSILON) | (len(query.keywords.signatures) == 0)
    probability, _ = refine(probes, window, pairs[kept], unpruned)
    return pairs[kept], np.where(probability == PRUNED, 0.0, probability), expected[kept]
