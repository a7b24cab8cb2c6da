"""The methods that section 6.1 of the paper compares, plus our default and "no imputation"."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from terids.core.batch import Batch, Cells
from terids.core.jit import kernel
from terids.core.ragged import Array, starts_of
from terids.core.windows import Windows
from terids.imputation.neighbours import NeighbourLists, SharedNeighbours
from terids.imputation.repository import MISSING
from terids.imputation.rule_check import RecordLists, check_rules, distances, in_chunks
from terids.imputation.rules import DEPENDENT, MiningLimits
from terids.imputation.sample_lookup import IncompleteRecords, SampleLookup
from terids.similarity.measure import EPSILON, Measure, similarity


class Method(NamedTuple):
    label: str
    search: str = "tokens"
    mining: MiningLimits | None = MiningLimits()  # None if it uses no repository


METHODS = {
    "default": Method("CDD, default search"),
    "join": Method("CDD, index join (TER-iDS)", "join"),
    "grid": Method("CDD, indexes then grid (Ij+GER)", "grid"),
    "unindexed": Method("CDD, no index (CDD+ER)", "scan"),
    "dd": Method("DD rules (DD+ER)", mining=MiningLimits(constants=False)),
    "editing": Method("Editing rules (er+ER)", mining=MiningLimits(max_distance=0.0)),
    "constraint": Method("From the stream (con+ER)", mining=None),
    "none": Method("No imputation", mining=None),
}


class UnindexedSampleLookup(SampleLookup):
    """CDD+ER: tries every rule, every row of the repository and every value of the domain."""

    def sample_counts(self, incomplete: IncompleteRecords) -> Iterator[tuple[int, Array]]:
        everything = np.arange(self.snapshot.size)
        for j, column in enumerate(incomplete.table):
            for records in in_chunks(np.flatnonzero(column == MISSING), self.snapshot.size):
                rules = self.select_rules(incomplete, j, records)
                rows = RecordLists.repeating(everything, len(records))
                yield j, check_rules(self, incomplete, records, rules, rows)

    def select_rules(
        self, incomplete: IncompleteRecords, dependent: int, records: Array
    ) -> RecordLists:
        """For each record, the rules for ``dependent`` whose determinants the record has."""
        attributes = self.rules.attributes
        determinants = attributes[:, :DEPENDENT]
        observed = (incomplete.table[:, records].T[:, determinants] != MISSING) | (determinants < 0)
        usable = observed.all(axis=2) & (attributes[:, DEPENDENT] == dependent)
        return RecordLists(starts_of(usable.sum(axis=1), np.int64), usable.nonzero()[1].copy())

    def neighbours(self, attribute: int, members: Array) -> SharedNeighbours:
        lookup = self.snapshot.lookup
        domain = lookup.repository.domains[attribute]
        distinct, at = np.unique(members, return_inverse=True)
        everything, found, apart = np.arange(domain.size), [], []
        for value in distinct.tolist():
            repeated, tolerance = np.full(domain.size, value), lookup.tolerances[attribute]
            to_domain = distances(domain.values, repeated, domain.values, everything, tolerance)
            found.append(np.flatnonzero(to_domain <= lookup.radii[attribute] + 2 * EPSILON))
            apart.append(to_domain[found[-1]])
        starts = starts_of(list(map(len, found)), np.int64)
        return SharedNeighbours(
            NeighbourLists(starts, np.concatenate(found, dtype=np.int32), np.concatenate(apart)), at
        )


def impute_from_stream(batch: Batch, windows: Windows, measure: Measure, threshold: float) -> Cells:
    """con+ER: impute from the most similar complete record in the window of the same stream.

    The constraint is that the two records' similarity, over the attributes that the incomplete one
    has, exceeds the threshold.
    """
    keys, cells = batch.keys, batch.cells
    missing, positions = cells.missing(), windows.positions(keys)
    window_start = windows.starts(keys, windows.first_start())
    value_rows, is_complete = np.full(keys.size, -1), ~missing.any(axis=1)
    for stream in np.unique(keys.stream):
        complete = np.flatnonzero((keys.stream == stream) & is_complete)
        incomplete_rows = np.flatnonzero((keys.stream == stream) & ~is_complete)
        window = (
            positions[complete].searchsorted(window_start[incomplete_rows, stream]),
            complete.searchsorted(incomplete_rows),
        )
        value_rows[incomplete_rows] = _most_similar(
            cells, incomplete_rows, (complete, *window), measure, threshold
        )
    return copy_cells(cells, np.where(missing, value_rows[:, None], np.arange(keys.size)[:, None]))


@kernel
def _most_similar(
    cells: Cells,
    incomplete_rows: Array,
    windows: tuple[Array, Array, Array],
    measure: Measure,
    threshold: float,
) -> Array:
    """For each incomplete record, the most similar complete one in its window.

    The latest record wins a tie. The result is -1 where none is above the threshold.
    """
    complete, begins, ends = windows
    value_rows, values = np.full(len(incomplete_rows), -1), cells.values
    for k, record in enumerate(incomplete_rows):
        best = threshold
        for at in range(ends[k] - 1, begins[k] - 1, -1):
            total = weight = 0.0
            for j, tolerance in enumerate(measure.tolerances):
                ours, theirs = record * cells.width + j, complete[at] * cells.width + j
                if cells.starts[ours] < cells.starts[ours + 1]:
                    a, b = cells.starts[ours], cells.starts[theirs]
                    total += measure.weights[j] * similarity(values, a, values, b, tolerance)
                    weight += measure.weights[j]
            if total > (best + EPSILON) * weight:
                best, value_rows[k] = total / weight, complete[at]
    return value_rows


def copy_cells(cells: Cells, sources: Array) -> Cells:
    """Cells in which attribute j of record i is copied from record ``sources[i, j]``.

    The cell is missing where the source is -1. Every copied value has probability 1.
    """
    filled = sources >= 0
    chosen = cells.starts[(sources * cells.width + np.arange(cells.width))[filled]]
    values = cells.values.take(chosen.astype(np.int64))
    return Cells(cells.width, starts_of(filled.ravel()), values, np.ones(len(chosen)))
