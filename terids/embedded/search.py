"""The events of `Resolver.search`, whose record is in no window."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from terids.core.batch import MIN_TIME, Batch, Included, Keys, Pairs, Rows
from terids.core.settings import Settings
from terids.entities.event_fields import included_columns
from terids.entities.record_table import RecordTable
from terids.matching.events import match_events, only_where


def unticked(stream: int, rows: Rows) -> Keys:
    nowhere = np.full(rows.size, MIN_TIME)
    return Keys(np.full(rows.size, stream, np.int32), nowhere, nowhere, nowhere, rows.ids)


def search_events(
    pairs: Pairs, record: Batch, table: RecordTable, settings: Settings, streams: Sequence[str]
) -> pa.Table:
    """Match events, ranked as for one-to-one. The record has no ``seq``, and perhaps no id."""
    rows = table.rows(pairs.earlier)
    ranks = [rows, -pairs.probability, -pairs.similarity]
    if pairs.weight is not None:
        ranks.append(-pairs.weight)
    if table.decisions is not None:
        numbers = [table.decisions.numbers(keys) for keys in (pairs.earlier, pairs.later)]
        ranks.append(~table.decisions.are_yes(np.column_stack(numbers)))
    order = np.lexsort(ranks)
    if settings.best:
        ranked = pairs.earlier.stream[order]
        is_kept = np.array([stream not in settings.reference for stream in streams])[ranked]
        is_kept[np.unique(ranked, return_index=True)[1]] = True
        order = order[is_kept]
    pairs, rows = pairs.take(order), rows[order]
    events = match_events(pairs, streams)
    columns = dict(zip(events.column_names, (c.chunk(0) for c in events.columns), strict=True))
    is_left = pairs.later.stream < pairs.earlier.stream
    for side, is_stored in ("left", ~is_left), ("right", is_left):
        for field in ["seq"] if len(record.keys.ids.data) else ["seq", "id"]:
            columns[f"{side}_{field}"] = only_where(columns[f"{side}_{field}"], is_stored)
    if table.included and record.included:
        both = Included.concat([record.included, table.included.take(rows)])
        stored = np.arange(pairs.size) + 1
        sides = np.column_stack([stored * ~is_left, stored * is_left])
        columns |= included_columns(sides, both, settings.include)
    return pa.Table.from_arrays(list(columns.values()), list(columns))
