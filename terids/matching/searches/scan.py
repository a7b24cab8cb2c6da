"""``--search scan``: compare each arriving record with the whole window."""

import functools
from collections.abc import Iterator

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import lower_bound
from terids.core.ragged import Array, starts_of
from terids.matching.compiled_query import CompiledQuery
from terids.matching.counts import Counts
from terids.matching.search_input import PROBE, ROW, SearchInput, first_row_of
from terids.matching.searches.search import SharedSearch, pairs_in_chunks
from terids.similarity.bounds import rules_out
from terids.similarity.measure import Measure, similarity


class Scan(SharedSearch):
    """Gives up on a pair as soon as the attributes that remain cannot lift it above γ."""

    def __init__(self, measure: Measure) -> None:
        self._measure = measure

    def prune(
        self, inputs: SearchInput, pairs: Array, query: CompiledQuery, counts: Counts
    ) -> Array:
        """A scan is the baseline for the paper's bounds, so it uses none of them."""
        return pairs

    def find_pairs(self, inputs: SearchInput, gamma: float) -> Iterator[Array]:
        streams = inputs.window.stream
        starts = starts_of(np.bincount(streams, minlength=inputs.bounds.first_rows.shape[1]))
        by_stream = starts, np.argsort(streams, kind="stable")
        fill = functools.partial(_scan, inputs, by_stream, self._measure, gamma)
        return pairs_in_chunks(inputs, [fill])


@kernel
def _scan(
    inputs: SearchInput,
    by_stream: tuple[Array, Array],
    measure: Measure,
    gamma: float,
    part: tuple[int, int],
    out: Array,
) -> tuple[int, int]:
    """A `PairKernel`: try each probe against every row within its bounds."""
    probes, window, bounds = inputs
    starts, rows = by_stream
    count = 0
    for i in range(*part):
        if count + len(rows) > len(out):
            return i, count
        for s in range(len(starts) - 1):
            begin = lower_bound(rows, starts[s], starts[s + 1], first_row_of(bounds, probes, i, s))
            for at in range(begin, lower_bound(rows, begin, starts[s + 1], bounds.limits[i])):
                if _may_exceed(probes.cells, i, window.cells, rows[at], measure, gamma):
                    out[count, PROBE], out[count, ROW] = i, rows[at]
                    count += 1
    return part[1], count


@inline
def _may_exceed(left: Cells, a: int, right: Cells, b: int, measure: Measure, gamma: float) -> bool:
    """Whether the most similar instances of two records exceed γ."""
    most = float(left.width)
    for j in range(left.width):
        ours, theirs, best = a * left.width + j, b * left.width + j, 0.0
        for x in range(left.starts[ours], left.starts[ours + 1]):
            for y in range(right.starts[theirs], right.starts[theirs + 1]):
                best = max(best, similarity(left.values, x, right.values, y, measure.tolerances[j]))
        most -= measure.weights[j] * (1.0 - best)
        if rules_out(most, gamma):
            return False
    return True
