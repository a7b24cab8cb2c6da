"""Adds entities to a table of pair events: an id on each match, and two more kinds of event."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from terids.core.arrow_columns import scattered
from terids.core.ragged import Array, Texts
from terids.entities.clusters import NO_ROW, ClusterChanges
from terids.entities.record_table import RecordTable

EVENTS = Texts.of(["match", "expire", "merge", "entity"])
MATCH, EXPIRE, MERGE, ENTITY = range(4)


def events_caused(expired: Array, changes: ClusterChanges) -> tuple[Array, Array]:
    """Follow each match with the merge and entity events that it causes.

    Returns, for each event, the index of the pair event that it comes from, and its kind.
    """
    happens = np.zeros((len(expired), EVENTS.size), bool)
    happens[:, MATCH], happens[:, EXPIRE] = ~expired, expired
    happens[~expired, MERGE] = changes.absorbed != NO_ROW
    happens[~expired, ENTITY] = changes.revised
    cause, kind = np.nonzero(happens)
    return cause.copy(), kind.copy()


def entity_columns(
    kind: Array, changes: ClusterChanges, record_table: RecordTable, streams: Sequence[str]
) -> list[pa.Array]:
    """The columns that entities add, for events as `events_caused` gives them."""
    has_entity = kind != EXPIRE
    change = np.cumsum(kind == MATCH)[has_entity] - 1
    width = changes.value_rows.shape[1]
    rows = np.full((len(kind), 2 + width), NO_ROW)
    rows[has_entity] = np.column_stack([changes.root, changes.absorbed, changes.value_rows])[change]
    rows[kind != MERGE, 1] = rows[kind != ENTITY, 2:] = NO_ROW
    columns = [_entity_ids(rows[:, side], record_table, streams) for side in range(2)]
    for j, value_rows in enumerate(rows.T[2:]):
        known = value_rows != NO_ROW
        columns.append(scattered(record_table.texts.take(value_rows[known] * width + j), known))
    return columns


def _entity_ids(roots: Array, record_table: RecordTable, streams: Sequence[str]) -> pa.Array:
    """Entity ids: the stream and ``seq`` of the root, such as ``acm:12``."""
    known = roots != NO_ROW
    rows, places = np.unique(roots[known], return_inverse=True)
    keys = zip(
        record_table.keys.stream[rows].tolist(), record_table.keys.seq[rows].tolist(), strict=True
    )
    return scattered(Texts.of(f"{streams[s]}:{seq}" for s, seq in keys).take(places), known)
