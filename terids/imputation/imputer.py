"""Fills in missing attributes by the votes of every rule that applies (section 3)."""

import functools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from terids.core.attribute import is_numeric
from terids.core.batch import SUREST_IMPUTATION, Cells, Values
from terids.core.ragged import Array, gather, starts_of
from terids.core.settings import Settings, attributes_of
from terids.imputation.candidate_ranking import RankedCandidates, rank_candidates, votes_of
from terids.imputation.repository import MISSING
from terids.imputation.row_groups import QUERY, RULE, VALUE
from terids.imputation.rules import Rule
from terids.imputation.sample_lookup import IncompleteRecords, SampleLookup, samples_of
from terids.imputation.snapshot import Snapshot
from terids.imputation.tree_lookup import TreeSampleLookup
from terids.similarity.pivots import Pivots

_RECORDS_AT_A_TIME = 4096


class Candidate(NamedTuple):
    value: str
    probability: float


class Support(NamedTuple):
    """The votes that one rule gave one value."""

    rule: Rule[str]
    votes: int
    rows: list[tuple[str, str]]  # the stream and id of each sample that voted, up to a limit


class ExplainedCandidate(NamedTuple):
    value: str
    probability: float
    supports: list[Support]


class Imputer:
    """Imputes records whose attributes are those of ``settings``, in that order."""

    def __init__(
        self, snapshot: Snapshot, settings: Settings, sample_lookup: SampleLookup | None = None
    ) -> None:
        self.snapshot = snapshot
        #: For each attribute of the snapshot, its position among the run's attributes.
        self.places = np.array(snapshot.places_in(attributes_of(settings)))
        self.sample_lookup = sample_lookup or (
            TreeSampleLookup if settings.search in ("grid", "join") else SampleLookup
        )(snapshot)
        self._names = [attribute.name for attribute in attributes_of(settings)]
        self._limit = settings.max_candidates

    @property
    def pivots(self) -> Pivots:
        """The snapshot's pivots, in the run's order of attributes."""
        pivots = self.snapshot.pivots
        starts, chosen = gather(pivots.starts, self.places.argsort())
        return Pivots(starts, pivots.values.take(chosen))

    def impute(self, cells: Cells) -> Cells:
        """The records, with candidate values in each missing cell that got any votes."""
        return self.with_candidates(cells, self._rankings(cells))

    def candidates(self, cells: Cells) -> dict[tuple[int, int], list[Candidate]]:
        """The candidates that `impute` would add, as text, by record and attribute position."""
        found: dict[tuple[int, int], list[Candidate]] = {}
        for j, ranked in self._rankings(cells):
            texts = self.snapshot.repository.domains[j].spellings.take(ranked.values)
            for record, text, probability in zip(
                ranked.records.tolist(),
                texts.to_list(),
                ranked.probabilities.tolist(),
                strict=True,
            ):
                key = record, int(self.places[j])
                found.setdefault(key, []).append(Candidate(text, probability))
        return found

    def explain(
        self, cells: Cells, record: int, most_rows: int = 5
    ) -> dict[str, list[ExplainedCandidate]]:
        """For each missing attribute of a record, its candidates and their rules and samples."""
        incomplete = self.incomplete_records(cells, np.array([record]))
        missing = self.places[incomplete.table[:, 0] == MISSING]
        explained: dict[str, list[ExplainedCandidate]] = {
            self._names[j]: [] for j in sorted(missing)
        }
        for j, ranked in self.rank(self.sample_lookup.sample_counts(incomplete)):
            votes = self._votes(j, samples_of(self.snapshot, incomplete, j))
            spellings = self.snapshot.repository.domains[j].spellings
            explained[self._names[self.places[j]]] = [
                ExplainedCandidate(
                    spellings.at(value),
                    probability,
                    self._supports(votes[votes[:, VALUE] == value], most_rows),
                )
                for value, probability in zip(
                    ranked.values, ranked.probabilities.tolist(), strict=True
                )
            ]
        return explained

    def incomplete_records(self, cells: Cells, records: Array) -> IncompleteRecords:
        """Some records, with their attributes in the snapshot's order."""
        at = records * cells.width + self.places[:, None]
        starts = cells.starts[at].astype(np.int64)
        return IncompleteRecords(
            cells.values, np.where(cells.starts[at + 1] > starts, starts, MISSING)
        )

    def rank(
        self, sample_counts: Iterable[tuple[int, Array]]
    ) -> Iterator[tuple[int, RankedCandidates]]:
        """The ranked candidates of each attribute that has samples, by its snapshot position."""
        by_attribute: dict[int, list[Array]] = {}
        for j, part in sample_counts:
            if len(part):
                by_attribute.setdefault(j, []).append(part)
        for j, parts in by_attribute.items():
            spellings = self.snapshot.repository.domains[j].spellings
            yield j, rank_candidates(self._votes(j, np.concatenate(parts)), spellings, self._limit)

    def with_candidates(
        self, cells: Cells, rankings: Iterable[tuple[int, RankedCandidates]]
    ) -> Cells:
        """The records, with the ranked candidates added to their missing cells."""
        cell_parts = [np.arange(len(cells.starts) - 1).repeat(np.diff(cells.starts))]
        values, probabilities = [cells.values], [cells.probabilities]
        for j, ranked in rankings:
            cell_parts.append(ranked.records * cells.width + self.places[j])
            values.append(self.snapshot.repository.domains[j].values.take(ranked.values))
            probabilities.append(np.minimum(ranked.probabilities, SUREST_IMPUTATION))
        if len(cell_parts) == 1:
            return cells
        cell_of_value = np.concatenate(cell_parts)
        order = cell_of_value.argsort(kind="stable")
        starts = starts_of(np.bincount(cell_of_value, minlength=len(cells.starts) - 1))
        merged = Values.concat(values).take(order)
        return Cells(cells.width, starts, merged, np.concatenate(probabilities)[order])

    def _rankings(self, cells: Cells) -> Iterator[tuple[int, RankedCandidates]]:
        rows = cells.missing().any(axis=1).nonzero()[0]
        for begin in range(0, len(rows), _RECORDS_AT_A_TIME):
            records = rows[begin : begin + _RECORDS_AT_A_TIME]
            for j, ranked in self.rank(
                self.sample_lookup.sample_counts(self.incomplete_records(cells, records))
            ):
                yield j, ranked._replace(records=records[ranked.records])

    def _votes(self, j: int, sample_counts: Array) -> Array:
        is_text = not is_numeric(self.snapshot.attributes[j])
        neighbours = functools.partial(self.sample_lookup.neighbours, j)
        return votes_of(sample_counts, self.sample_lookup.rules, is_text, neighbours)

    def _supports(self, votes: Array, most_rows: int) -> list[Support]:
        supports = []
        for rule in np.unique(votes[:, RULE]):
            rows = np.sort(votes[votes[:, RULE] == rule, QUERY])
            shown = [self.snapshot.row(row)[:2] for row in rows[:most_rows]]
            supports.append(Support(self.snapshot.named_rules[rule], len(rows), shown))
        return supports


def were_imputed(before: Cells, after: Cells) -> Array:
    """Which records have been given at least one candidate value."""
    return (before.missing() & ~after.missing()).any(axis=1)
