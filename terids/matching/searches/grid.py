"""``--search grid``: the ER-grid of section 5.2, walked cell by cell."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.kernel_sort import lower_bound
from terids.core.ragged import Array, starts_of
from terids.matching.compiled_query import CompiledQuery
from terids.matching.counts import Counts
from terids.matching.search_input import PROBE, ROW, SearchInput, SummarisedRecords, first_row_of
from terids.matching.searches.search import Search, pairs_in_chunks
from terids.similarity.bounds import rules_out, similarity_bound
from terids.similarity.keywords import records_on_topic
from terids.similarity.summary import HIGH, LOW, STEPS, Summary

_TOPIC, _SIMILARITY = range(2)
_NONE_CLOSED = np.zeros((0, 0), bool)


class Grid(NamedTuple):
    """The occupied cells. Each holds records of one stream, and aggregates that cover them all."""

    starts: Array  # cell c holds rows[starts[c]:starts[c + 1]], oldest first
    rows: Array
    stream: Array
    summary: Summary


class TopicHits(NamedTuple):
    """Which probes and window rows may hold a keyword of one query."""

    probes: Array  # bool
    before: Array  # for each position in `Grid.rows`, how many rows before it are on topic


def build_grid(window: SummarisedRecords, rows: Array) -> Grid:
    """Gather some rows of the window into their cells, and combine each cell's aggregates."""
    rows = rows[np.lexsort((window.summary.grid_cells[rows], window.stream[rows]))]
    stream = window.stream[rows]
    sizes, distances, signatures, total_distance, cells = window.summary.take(rows)
    is_first = np.ones(len(rows), bool)
    is_first[1:] = (stream[1:] != stream[:-1]) | (cells[1:] != cells[:-1])
    firsts = np.flatnonzero(is_first)
    absent = sizes[..., HIGH] == 0  # an attribute without a value must not widen an interval
    sizes[..., LOW][absent] = np.iinfo(np.int32).max
    distances[..., LOW][absent] = STEPS
    summary = Summary(
        _cover(sizes, firsts),
        _cover(distances, firsts),
        np.bitwise_or.reduceat(signatures, firsts),
        total_distance[firsts],
        cells[firsts],
    )
    return Grid(np.append(firsts, len(rows)), rows, stream[firsts], summary)


def _cover(intervals: Array, firsts: Array) -> Array:
    """The least interval around each run of intervals."""
    low = np.minimum.reduceat(intervals[..., LOW], firsts)
    return np.stack([low, np.maximum.reduceat(intervals[..., HIGH], firsts)], axis=-1)


class GridSearch(Search):
    """Rules out whole cells by topic (Theorem 4.1) and by similarity (Theorem 4.2)."""

    max_probes = 512  # the grid is rebuilt this often, without the expired records

    def candidates(
        self, inputs: SearchInput, queries: Sequence[CompiledQuery], counts: Counts
    ) -> Iterator[tuple[int, Array]]:
        _, window, bounds = inputs
        live = np.arange(len(window.stream)) >= bounds.first_rows[0][window.stream]
        return self.walk(inputs, build_grid(window, np.flatnonzero(live)), queries, counts)

    def walk(
        self,
        inputs: SearchInput,
        grid: Grid,
        queries: Sequence[CompiledQuery],
        counts: Counts,
        closed: Array = _NONE_CLOSED,
    ) -> Iterator[tuple[int, Array]]:
        """The candidates in one grid. ``closed[probe, cell]`` marks cells already ruled out."""
        probes, window, _ = inputs
        for q, query in enumerate(queries):
            hits = records_on_topic(window.cells, window.summary, query.keywords)
            probe_hits = records_on_topic(probes.cells, probes.summary, query.keywords)
            on_topic = TopicHits(probe_hits, starts_of(hits[grid.rows]))
            pruned = np.zeros(2, np.int64)
            fill = functools.partial(_walk, inputs, (grid, on_topic, closed), query, pruned)
            for pairs in pairs_in_chunks(inputs, [fill]):
                yield q, pairs
            counts.pruned_by_topic += int(pruned[_TOPIC])
            counts.pruned_by_similarity += int(pruned[_SIMILARITY])


@kernel
def _walk(
    inputs: SearchInput,
    cells: tuple[Grid, TopicHits, Array],
    query: CompiledQuery,
    pruned: Array,
    part: tuple[int, int],
    out: Array,
) -> tuple[int, int]:
    """A `PairKernel`: list the rows of the cells that neither topic nor similarity rules out."""
    probes, (grid, on_topic, closed) = inputs.probes, cells
    count = 0
    for i in range(*part):
        if count + len(grid.rows) > len(out):
            return i, count
        for cell in range(len(grid.stream)):
            begin, end = _rows_in_bounds(inputs, i, grid, cell)
            wanted = end - begin
            if not on_topic.probes[i]:
                wanted = on_topic.before[end] - on_topic.before[begin]
                pruned[_TOPIC] += end - begin - wanted
            if wanted == 0:
                continue
            if (closed.size and closed[i, cell]) or rules_out(
                similarity_bound(probes.summary, i, grid.summary, cell, query.measure),
                query.gamma,
            ):
                pruned[_SIMILARITY] += wanted
                continue
            for at in range(begin, end):
                if on_topic.probes[i] or on_topic.before[at + 1] > on_topic.before[at]:
                    out[count, PROBE], out[count, ROW] = i, grid.rows[at]
                    count += 1
    return part[1], count


@inline
def _rows_in_bounds(inputs: SearchInput, i: int, grid: Grid, cell: int) -> tuple[int, int]:
    """The range of `Grid.rows` in a cell that lies within the bounds of probe i."""
    first_row = first_row_of(inputs.bounds, inputs.probes, i, grid.stream[cell])
    begin = lower_bound(grid.rows, grid.starts[cell], grid.starts[cell + 1], first_row)
    return begin, lower_bound(grid.rows, begin, grid.starts[cell + 1], inputs.bounds.limits[i])
