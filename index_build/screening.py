"""Estimates the confidence of rules at every level at once, from a panel (a subset of the rows)."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Values
from terids.core.jit import kernel
from terids.core.ragged import Array
from terids.imputation.repository import MISSING
from terids.imputation.row_groups import NearGroups, RepositoryLookup, RowGroups
from terids.imputation.rules import FIRST, MINED_LEVELS, SECOND, distance_level
from terids.similarity.measure import similarity

_SAMPLES_DRAWN = 16  # of a panel row's samples, about this many are compared with it
_MAX_CONSTANTS = 32
_ROWS_FOR_A_CONSTANT = 10


class Estimate(NamedTuple):
    """Estimated confidences, by part of the panel.

    Part 0 is the whole panel. Part c is the rows that have ``constants[c - 1]``.
    """

    rows: Array  # [part]: how many rows have the dependent
    confidence: Array  # [part, first determinant's level, second's level, dependent's level]


class _DrawnSamples(NamedTuple):
    """Samples drawn for each panel row, including the row. Each stands for ``weights`` rows."""

    starts: Array
    rows: Array
    weights: Array
    levels: Array  # [partner, FIRST or SECOND]


class PanelEstimator:
    """Estimates the rules of one set of determinants, from the panel rows that have them."""

    def __init__(
        self, lookup: RepositoryLookup, determinants: tuple[int, ...], panel: Array
    ) -> None:
        self.determinants = determinants
        self._lookup = lookup
        table = lookup.repository.table
        self._panel = panel[(table[np.array(determinants)[:, None], panel] != MISSING).all(axis=0)]
        self._near_groups = lookup.groups_near_rows(determinants, self._panel)
        self._drawn = _draw_samples(self._panel, self._near_groups, lookup.groups(determinants))

        last = table[determinants[-1], self._panel]
        values, at, counts = np.unique(last, return_inverse=True, return_counts=True)
        common = np.argsort(-counts, kind="stable")[:_MAX_CONSTANTS]
        common = common[counts[common] >= _ROWS_FOR_A_CONSTANT]
        #: The common values of the last determinant.
        self.constants: list[int] = values[common].tolist()
        parts = np.zeros(len(values), np.int64)
        parts[common] = 1 + np.arange(len(common))
        self._parts = parts[at]

    def estimate(self, dependent: int) -> Estimate:
        repository = self._lookup.repository
        sums = np.zeros((1 + len(self.constants), *[MINED_LEVELS] * 3))
        column = repository.table[dependent]
        domain = repository.domains[dependent].values, float(self._lookup.tolerances[dependent])
        _add_shares((self._panel, self._parts), self._drawn, column, domain, sums)
        rows = np.bincount(self._parts[column[self._panel] != MISSING], minlength=len(sums))
        rows[0], sums[0] = rows.sum(), sums.sum(axis=0)
        return Estimate(rows, sums.cumsum(axis=3) / np.maximum(rows, 1)[:, None, None, None])

    def mean_sample_counts(self, dependent: int) -> Array:
        """How many (value, count) entries imputing a row reads, on average.

        The result is indexed by part, first level and second level.
        """
        near, value_counts = (
            self._near_groups,
            self._lookup.value_counts(self.determinants, dependent),
        )
        sample_counts = np.zeros((1 + len(self.constants), MINED_LEVELS, MINED_LEVELS))
        _add_sample_counts(self._parts, near, value_counts.starts, sample_counts)
        rows = np.bincount(self._parts, minlength=len(sample_counts))
        rows[0], sample_counts[0] = rows.sum(), sample_counts.sum(axis=0)
        return sample_counts.cumsum(axis=1).cumsum(axis=2) / np.maximum(rows, 1)[:, None, None]


@kernel
def _draw_samples(panel: Array, near: NearGroups, groups: RowGroups) -> _DrawnSamples:
    """Draw from each near group in proportion to its size, and at least one row."""
    capacity = len(near.groups) + len(panel) * (_SAMPLES_DRAWN + 1)
    starts, rows = np.zeros(len(panel) + 1, np.int64), np.empty(capacity, np.int64)
    weights, levels = np.empty(capacity), np.zeros((capacity, 2), np.int64)
    for q, row in enumerate(panel):
        total, end = 0, starts[q] + 1
        rows[starts[q]], weights[starts[q]] = row, 1.0
        for entry in range(near.starts[q], near.starts[q + 1]):
            total += groups.starts[near.groups[entry] + 1] - groups.starts[near.groups[entry]]
        for entry in range(near.starts[q], near.starts[q + 1]):
            begin = groups.starts[near.groups[entry]]
            size = groups.starts[near.groups[entry] + 1] - begin
            picks = min(size, 1 + _SAMPLES_DRAWN * size // total)
            for pick in range(picks):
                rows[end] = groups.rows[begin + (q * 7919 + pick * size // picks) % size]
                weights[end] = size / picks
                for place in (FIRST, SECOND):
                    levels[end, place] = min(
                        distance_level(near.distances[entry, place]), MINED_LEVELS - 1
                    )
                end += rows[end] != row
        starts[q + 1] = end
    return _DrawnSamples(starts, rows, weights, levels)


@kernel
def _add_shares(
    panel: tuple[Array, Array],
    drawn: _DrawnSamples,
    column: Array,
    domain: tuple[Values, float],
    sums: Array,
) -> None:
    """For each pair of determinant levels, add each row's shares of samples by dependent level."""
    (rows, parts), (values, tolerance) = panel, domain
    totals = np.empty((MINED_LEVELS, MINED_LEVELS))
    for q, row in enumerate(rows):
        if column[row] == MISSING:
            continue
        totals[:] = 0
        for second_pass in (False, True):
            for at in range(drawn.starts[q], drawn.starts[q + 1]):
                ours, theirs, level = column[row], column[drawn.rows[at]], 0
                if second_pass and theirs != MISSING and theirs != ours:
                    level = distance_level(
                        1.0 - similarity(values, ours, values, theirs, tolerance)
                    )
                if theirs == MISSING or level >= MINED_LEVELS:
                    continue
                for a in range(drawn.levels[at, FIRST], MINED_LEVELS):
                    for b in range(drawn.levels[at, SECOND], MINED_LEVELS):
                        if second_pass:
                            sums[parts[q], a, b, level] += drawn.weights[at] / totals[a, b]
                        else:
                            totals[a, b] += drawn.weights[at]


@kernel
def _add_sample_counts(
    parts: Array, near: NearGroups, count_starts: Array, sample_counts: Array
) -> None:
    """Count the (value, count) entries of each panel row, at the lowest levels that admit them."""
    for q, part in enumerate(parts):
        for entry in range(near.starts[q], near.starts[q + 1]):
            a = min(distance_level(near.distances[entry, FIRST]), MINED_LEVELS - 1)
            b = min(distance_level(near.distances[entry, SECOND]), MINED_LEVELS - 1)
            group = near.groups[entry]
            sample_counts[part, a, b] += count_starts[group + 1] - count_starts[group]
