"""The base classes of the searches. A search narrows the window to candidates, losing no match."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from terids.core.batch import Cells
from terids.core.ragged import Array
from terids.core.threads import in_parallel, slices
from terids.imputation.imputer import Imputer
from terids.matching.compiled_query import CompiledQuery
from terids.matching.counts import Counts
from terids.matching.pruning import prune
from terids.matching.search_input import SearchInput
from terids.matching.window import Window

#: A kernel that takes a range of probes and a table to fill with pairs. It stops at the first probe
#: whose pairs might not fit in the table, and returns that probe and the number of pairs.
PairKernel = Callable[[tuple[int, int], Array], tuple[int, int]]

_PAIRS_AT_A_TIME = 1 << 16
_LEAST_PROBES = 128  # for one thread


class Search:
    """Finds candidate pairs, as a table of (PROBE, ROW)."""

    #: A larger batch is searched in parts.
    max_probes = 1 << 16

    def impute(
        self,
        cells: Cells,
        imputer: Imputer,
        window: Window,
        window_start: Array,
        queries: Sequence[CompiledQuery],
    ) -> Cells:
        """Impute the next probes. A subclass may rule out parts of the window as it imputes."""
        return imputer.impute(cells)

    def candidates(
        self, inputs: SearchInput, queries: Sequence[CompiledQuery], counts: Counts
    ) -> Iterator[tuple[int, Array]]:
        """Yield a query's index with some of its candidates, and count the pairs left out."""
        raise NotImplementedError

    def prune(
        self, inputs: SearchInput, pairs: Array, query: CompiledQuery, counts: Counts
    ) -> Array:
        """The candidates that are worth refining."""
        return prune(inputs, pairs, query, counts)

    def reset(self) -> None:
        """Drop anything that refers to row numbers, because the window's rows have moved."""


class SharedSearch(Search):
    """A search that runs once for all queries, at the lowest of their thresholds."""

    def candidates(
        self, inputs: SearchInput, queries: Sequence[CompiledQuery], counts: Counts
    ) -> Iterator[tuple[int, Array]]:
        counts.pruned_by_search += inputs.bounds.pair_count * len(queries)
        gamma = min((query.gamma for query in queries), default=np.inf)
        for pairs in _gathered(self.find_pairs(inputs, gamma)):
            counts.pruned_by_search -= len(pairs) * len(queries)
            for q in range(len(queries)):
                yield q, pairs

    def find_pairs(self, inputs: SearchInput, gamma: float) -> Iterator[Array]:
        """Yield candidates, which include every pair whose similarity may exceed γ."""
        raise NotImplementedError


def pairs_in_chunks(
    inputs: SearchInput, kernels: Sequence[PairKernel], probes: range | None = None
) -> Iterator[Array]:
    """Call kernels until they have seen every probe, so that candidates take bounded memory.

    Each kernel takes a part of the probes, in a thread of its own.
    """

    def fill(task: tuple[PairKernel, range]) -> tuple[range, Array]:
        kernel, part = task
        pairs = np.empty((len(inputs.window.stream) + _PAIRS_AT_A_TIME, 2), np.int32)
        reached, count = kernel((part.start, part.stop), pairs)
        return range(reached, part.stop), pairs[:count]

    probes = range(len(inputs.probes.stream)) if probes is None else probes
    parts = [probes[part] for part in slices(len(probes), _LEAST_PROBES, len(kernels))]
    while parts := list(filter(None, parts)):
        done = in_parallel(fill, list(zip(kernels, parts, strict=False)), len(kernels))
        parts = [rest for rest, _ in done]
        yield from (pairs for _, pairs in done if len(pairs))


def _gathered(chunks: Iterator[Array]) -> Iterator[Array]:
    """Join small chunks, since the later steps have a fixed cost for each."""
    held, count = [], 0
    for pairs in chunks:
        held.append(pairs.copy())  # which frees the rest of its table
        if (count := count + len(pairs)) >= _PAIRS_AT_A_TIME:
            yield np.concatenate(held)
            held, count = [], 0
    if held:
        yield np.concatenate(held)
