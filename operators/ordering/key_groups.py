"""Divides live records among the key groups of a job with ``--partition-by``.

A group orders, matches and reports its own records, and hears this much of the others::

    another group's row                   is sent as
    a record                              only the newest time of its Kafka partition
    a change, of which the key may be new a row with its id and time, which removes any old version
"""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from terids.core.batch import DELETE, ELSEWHERE, MOVED, Batch, Keys, Rows
from terids.core.ragged import Array
from terids.operators.plan import JobPlan
from terids.text.batch_maker import BatchMaker


class Records(NamedTuple):
    """Some rows of one stream, as a `BatchMaker` takes them."""

    keys: Keys  # as `unticked_keys` gives them
    rows: Rows
    offsets: Array | None = None


class Share(NamedTuple):
    """What one key group gets of some rows of a stream."""

    batch: Batch | None
    size: int  # of its own rows
    newest: dict[int, int]  # by partition, the latest time of all the rows


def shares(
    plan: JobPlan,
    make_batch: BatchMaker,
    records: Records,
    groups: range,
) -> Iterator[Share]:
    """The share of each of some groups in these records."""
    keys, rows, offsets = records
    if not plan.is_partitioned:
        yield Share(make_batch(keys, rows, offsets), rows.size, {})
        return
    owners = group_of(make_batch.partitions(rows), len(plan.group_keys))
    newest = _newest(plan, keys)
    for group in groups:
        own, others = np.flatnonzero(owners == group), np.flatnonzero(owners != group)
        parts = []
        if len(own):
            its_offsets = None if offsets is None else offsets[own]
            parts.append(make_batch(keys.take(own), rows.take(own), its_offsets))
        if rows.deletes is not None and len(others):
            digests = np.where(rows.deletes[others], DELETE, MOVED).astype(np.uint64)
            blank = make_batch.blank(keys.take(others), ELSEWHERE)
            both = Batch.concat([*parts, blank._replace(digests=digests)])
            parts = [both.take(np.argsort(np.concatenate([own, others])))]
        yield Share(parts[0] if parts else None, len(own), newest)


def group_of(partitions: Array, group_count: int) -> Array:
    return (partitions >> np.uint64(32)).astype(np.int64) * group_count >> 32


def _newest(plan: JobPlan, keys: Keys) -> dict[int, int]:
    """A record that is too far ahead of the clock will be rejected, so it moves no group on."""
    assert plan.watermark_policy is not None
    counts = keys.time <= time.time_ns() // 1000 + plan.watermark_policy.max_ahead
    times, partitions = keys.time[counts], keys.rank[counts]
    return {p: int(times[partitions == p].max()) for p in np.unique(partitions).tolist()}
