"""Chooses the pairs that `terids review` asks about."""

from collections.abc import Mapping

import numpy as np

from terids.evaluation.components import connected_components
from terids.io.pair_files import Pair, pair_of
from terids.tuning.nearest import pair_codes
from terids.tuning.problem import Problem


class Questions:
    """The questions about some records. Making it can take as long as tuning does."""

    def __init__(self, problem: Problem) -> None:
        self._named = problem.sample.records.named(problem.schema.streams)
        self._rows = {record: row for row, record in enumerate(self._named)}
        ends = problem.neighbours.pairs()
        cosines = problem.neighbours.cosines(ends)
        boundary = np.sort(cosines)[-len(problem.mutual)]
        row_of_id = np.array([self._rows[record] for record in self._named])
        self._ends = row_of_id[ends[np.argsort(abs(cosines - boundary), kind="stable")]]

    def next(self, answers: Mapping[Pair, bool | None]) -> Pair | None:
        """The pair to ask next, or None if no pair is left.

        Args:
            answers: All answers so far, in order. None is "unsure".
        """
        rows = self._rows
        known = {
            (rows[a], rows[b]): answer
            for (a, b), answer in answers.items()
            if {a, b} <= rows.keys()
        }
        ends = np.array(list(known), np.int64).reshape(-1, 2)
        is_yes = np.array([answer is True for answer in known.values()], bool)
        groups = connected_components(ends[is_yes], len(self._named))
        between = np.sort(groups[self._ends], axis=1)
        is_answered = np.isin(pair_codes(between), pair_codes(np.sort(groups[ends], axis=1)))
        for one, other in self._ends[~is_answered & np.not_equal(*between.T)][:1].tolist():
            return pair_of(self._named[one], self._named[other])
        return None
