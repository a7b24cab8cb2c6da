"""Hashes the columns of a change that matter, so that a change to no such column can be dropped."""

from collections.abc import Sequence

import numpy as np

from terids.core.batch import DELETE, MOVED, Rows
from terids.core.ragged import Array

_MULTIPLIER = np.uint64(0xD6E8FEB86659FD93)


def digests_of(rows: Rows, is_unordered: Sequence[bool]) -> Array:
    """`Batch.digests`. They are stored, so they cannot change.

    Args:
        is_unordered: For each attribute, whether it pools all columns. Records without a header
            bring those in any number and order.
    """
    digests = np.zeros(rows.size, np.uint64)
    for j, pool in enumerate([*rows.columns, [*rows.included, *filter(None, [rows.partition])]]):
        is_ordered = j == len(rows.columns) or not is_unordered[j]
        for k, column in enumerate(pool):
            mixed = (column.hashes() + np.uint64(j << 32 | k * is_ordered)) * _MULTIPLIER
            mixed = (mixed ^ mixed >> np.uint64(32)) * _MULTIPLIER
            digests += (mixed ^ mixed >> np.uint64(32)) * (np.diff(column.starts) > 0)
    digests[digests <= MOVED] = 1
    if rows.deletes is not None:
        digests[rows.deletes] = DELETE
    return digests
