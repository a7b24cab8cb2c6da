"""What the kernels take: arriving records, a window's records, and the rows to compare."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells, has_key
from terids.core.jit import inline
from terids.core.ragged import Array
from terids.similarity.summary import Summary

#: The columns of a table of pairs: an arriving record (a probe), and a row of the window.
PROBE, ROW = range(2)


class SummarisedRecords(NamedTuple):
    """The tokens and summaries of some records, in the form that the kernels compare."""

    stream: Array  # int32
    cells: Cells
    summary: Summary
    key_hashes: Array = np.empty(0, np.uint64)  # as in `Batch`; empty without partition_by


class WindowBounds(NamedTuple):
    """The rows of the window that each probe is compared with.

    For probe i and stream s, these are the stream's rows from ``first_rows[i, s]`` up to but not
    including ``limits[i]``. The window already holds the probes that this shard stores: if
    ``limits[i + 1] > limits[i]``, probe i is stored, as row ``limits[i]``.
    """

    first_rows: Array  # int64
    limits: Array  # int64, one more than there are probes
    compared: Array  # as `compared_streams` gives it
    pair_count: int


@inline
def first_row_of(bounds: WindowBounds, probes: SummarisedRecords, i: int, stream: int) -> int:
    """The first row of a stream to compare with probe i.

    The range of a stream that the probe's own is not compared with is empty.
    """
    if not bounds.compared[probes.stream[i], stream]:
        return bounds.limits[i]
    return bounds.first_rows[i, stream]


class SearchInput(NamedTuple):
    """The arriving records (probes), the window, and the rows to compare with each probe."""

    probes: SummarisedRecords
    window: SummarisedRecords
    bounds: WindowBounds

    def in_one_partition(self, pairs: Array) -> Array:
        """The pairs whose records agree in their partition keys, if records have any."""
        if not len(self.probes.key_hashes):
            return pairs
        ours = self.probes.key_hashes[pairs[:, PROBE]]
        return pairs[(ours == self.window.key_hashes[pairs[:, ROW]]) & has_key(ours)]
