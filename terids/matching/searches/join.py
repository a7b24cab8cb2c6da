"""``--search join``: Algorithm 2, which descends the CDD-index and DR-index with the ER-grid.

At each level, the remaining nodes bound the values that a missing attribute can be given. These
bounds make up the record's *envelope*, a summary that covers every possible imputation. A grid cell
that the envelope cannot match is *closed* before the value is known, and the next level tests only
the cells that are still open.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import kernel
from terids.core.ragged import Array
from terids.imputation.imputer import Imputer
from terids.imputation.rule_check import RecordLists
from terids.imputation.tree_lookup import Frontiers, TreeQueries, TreeSampleLookup
from terids.imputation.trees import INTERVAL
from terids.matching.compiled_query import CompiledQuery
from terids.matching.counts import Counts
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.search_input import SearchInput, SummarisedRecords
from terids.matching.searches.grid import Grid, GridSearch, build_grid
from terids.matching.window import Window
from terids.similarity.artree import SIZE
from terids.similarity.bounds import rules_out, similarity_bound
from terids.similarity.keywords import records_on_topic
from terids.similarity.measure import EPSILON, Measure
from terids.similarity.pivots import Pivots
from terids.similarity.summary import HIGH, LOW, STEPS, Summary, summarise

_ANY_SIZE = 1, np.iinfo(np.int32).max


class _Narrowed(NamedTuple):
    """The grid of the records that came before a batch, and the cells closed to each probe."""

    grid: Grid
    closed: Array  # bool [record, cell]
    first_new: int  # the window row at which the batch starts


class JoinSearch(GridSearch):
    """Walks the cells that imputation left open, and then a grid of the batch itself."""

    def __init__(self, pivots_and_idf: PivotsAndIdf) -> None:
        self._pivots_and_idf = pivots_and_idf
        self._narrowed: _Narrowed | None = None

    def impute(
        self,
        cells: Cells,
        imputer: Imputer,
        window: Window,
        window_start: Array,
        queries: Sequence[CompiledQuery],
    ) -> Cells:
        """Impute the next records, and close the cells that they cannot match (line 9)."""
        sample_lookup = imputer.sample_lookup
        has_work = queries and window.live_count(window_start) and cells.missing().any()
        if not (has_work and isinstance(sample_lookup, TreeSampleLookup)):
            return imputer.impute(cells)
        records = window.table.records
        grid = build_grid(records, window.live_rows(window_start))
        narrowing = _Narrowing(cells, imputer, self._pivots_and_idf, (records, grid), queries)
        self._narrowed = _Narrowed(grid, narrowing.closed, window.size)
        incomplete = imputer.incomplete_records(cells, np.arange(cells.size))
        sample_counts = []
        for tree_queries in sample_lookup.tree_queries(incomplete):
            for frontiers in sample_lookup.descend(tree_queries):
                narrowing.narrow(tree_queries, frontiers)
            counted = sample_lookup.count_in_leaves(incomplete, tree_queries, frontiers)
            sample_counts.append((tree_queries.dependent, counted))
        return imputer.with_candidates(cells, imputer.rank(sample_counts))

    def candidates(
        self, inputs: SearchInput, queries: Sequence[CompiledQuery], counts: Counts
    ) -> Iterator[tuple[int, Array]]:
        narrowed, self._narrowed = self._narrowed, None
        if narrowed is None:
            yield from super().candidates(inputs, queries, counts)
            return
        yield from self.walk(inputs, narrowed.grid, queries, counts, narrowed.closed)
        new_rows = np.arange(narrowed.first_new, len(inputs.window.stream))
        yield from self.walk(inputs, build_grid(inputs.window, new_rows), queries, counts)


class _Narrowing:
    """The envelopes of a batch's records, and the grid cells that are closed to each record."""

    def __init__(
        self,
        cells: Cells,
        imputer: Imputer,
        pivots_and_idf: PivotsAndIdf,
        window: tuple[SummarisedRecords, Grid],
        queries: Sequence[CompiledQuery],
    ) -> None:
        records, self._grid = window
        self.closed = np.zeros((cells.size, len(self._grid.stream)), bool)
        self._imputer, self._pivots_and_idf = imputer, pivots_and_idf
        self._measure, self._gamma = queries[0].measure, min(q.gamma for q in queries)
        self._keywords = np.concatenate([q.keywords.signatures for q in queries])
        self._envelopes = summarise(
            pivots_and_idf.weigh(cells), pivots_and_idf.pivots, self._measure
        )
        self._observed_hits = _on_any_topic(cells, self._envelopes, queries)
        hits = _on_any_topic(records.cells, records.summary, queries)[self._grid.rows]
        self._cell_hits = np.logical_or.reduceat(hits, self._grid.starts[:-1])
        self._may_get_keyword = cells.missing()  # [record, attribute]: may yet be imputed a keyword
        self._envelopes.sizes[self._may_get_keyword] = _ANY_SIZE
        self._envelopes.distances[self._may_get_keyword] = 0, STEPS

    def narrow(self, queries: TreeQueries, frontiers: Frontiers) -> None:
        """Tighten one attribute's envelopes to these frontiers, and close the cells ruled out."""
        snapshot, j = self._imputer.snapshot, queries.dependent
        (tree, signatures), place = snapshot.row_index, self._imputer.places[j]
        at = queries.records, place
        # A candidate lies within the rules' widest interval of a value in some node.
        radius = _fold(np.fmax, snapshot.rule_tree.boxes.high[:, j, INTERVAL], frontiers.rules)
        low = _fold(np.fmin, tree.boxes.low[:, j], frontiers.rows)
        high = _fold(np.fmax, tree.boxes.high[:, j], frontiers.rows)
        bits = _fold(np.bitwise_or, signatures[len(tree.items) :, j], frontiers.rows)
        slack = np.minimum(radius + 4 * EPSILON, 1)[:, None]

        # The index has sizes and distances without IDF, so they bound only unweighted attributes.
        if place not in self._pivots_and_idf.weights:
            with np.errstate(divide="ignore", invalid="ignore"):
                sizes = np.hstack([low[:, SIZE:] * (1 - slack), high[:, SIZE:] / (1 - slack)])
            self._envelopes.sizes[at] = _round_outwards(sizes, *_ANY_SIZE)
            if self._same_pivots[j]:
                distances = np.stack([low[:, :SIZE] - slack, high[:, :SIZE] + slack], axis=-1)
                self._envelopes.distances[at] = _round_outwards(distances * STEPS, 0, STEPS)
        if snapshot.attributes[j].tokens == "words":  # else signatures are of n-grams alone
            holds = (bits[:, None] & self._keywords == self._keywords).any(axis=1)
            self._may_get_keyword[at] = holds | (radius > 0)
        ended = (np.diff(frontiers.rules.starts) == 0) | (np.diff(frontiers.rows.starts) == 0)
        self._envelopes.sizes[queries.records[ended], place] = 0
        self._may_get_keyword[queries.records[ended], place] = False

        on_topic = self._observed_hits[queries.records] | self._may_get_keyword[
            queries.records
        ].any(axis=1)
        self.closed[queries.records[~on_topic]] |= ~self._cell_hits
        summaries = self._envelopes, self._grid.summary
        _close(summaries, queries.records, self._measure, self._gamma, self.closed)

    @functools.cached_property
    def _same_pivots(self) -> list[bool]:
        """For each snapshot attribute, whether it is text and has the same pivots as the window.

        The pivots can differ, because the window keeps its own when the snapshot is swapped.
        """
        ours, theirs = self._pivots_and_idf.pivots, self._imputer.snapshot.pivots
        return [
            self._measure.tolerances[place] == 0 and _tokens(ours, place) == _tokens(theirs, j)
            for j, place in enumerate(self._imputer.places)
        ]


def _tokens(pivots: Pivots, j: int) -> list[list[int]]:
    starts, tokens = pivots.values.starts, pivots.values.tokens
    return [tokens[starts[p] : starts[p + 1]].tolist() for p in range(*pivots.starts[j : j + 2])]


def _on_any_topic(cells: Cells, summary: Summary, queries: Sequence[CompiledQuery]) -> Array:
    return np.any([records_on_topic(cells, summary, q.keywords) for q in queries], axis=0)


def _fold(combine: np.ufunc, aggregates: Array, nodes: RecordLists) -> Array:
    """Combine the aggregates of each record's nodes. An empty frontier gives 0."""
    folded = np.zeros((len(nodes.starts) - 1, *aggregates.shape[1:]), aggregates.dtype)
    filled = np.diff(nodes.starts) > 0
    folded[filled] = combine.reduceat(aggregates[nodes.items], nodes.starts[:-1][filled])
    return folded


def _round_outwards(intervals: Array, least: int, most: int) -> Array:
    """Intervals rounded outwards and clipped. An unknown end becomes the limit."""
    low = np.nan_to_num(np.floor(intervals[..., LOW]), nan=least)
    high = np.nan_to_num(np.ceil(intervals[..., HIGH]), nan=most)
    return np.stack([low, high], axis=-1).clip(least, most)


@kernel
def _close(
    summaries: tuple[Summary, Summary],
    records: Array,
    measure: Measure,
    gamma: float,
    closed: Array,
) -> None:
    """Close to each record the cells that nothing within its envelope could match."""
    envelopes, cells = summaries
    for record in records:
        for cell in range(closed.shape[1]):
            if not closed[record, cell]:
                bound = similarity_bound(envelopes, record, cells, cell, measure)
                closed[record, cell] = rules_out(bound, gamma)
