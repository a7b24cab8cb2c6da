"""The events of `Resolver.search`, whose record is in no window."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from terids.core.batch import MIN_TIME, Batch, Included, Keys, Pairs, Rows
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.entities.event_fields import included_columns
from terids.entities.record_table import RecordTable
from terids.matching.evidence_model import score_of


def search_keys(stream: int, rows: Rows) -> Keys:
    nowhere = np.full(rows.size, MIN_TIME)
    return Keys(np.full(rows.size, stream, np.int32), nowhere, nowhere, nowhere, rows.ids)


def search_events(
    pairs: Pairs, record: Batch, table: RecordTable, settings: Settings, streams: Sequence[str]
) -> list[dict[str, Any]]:
    """Match events, the best first. The record has no ``seq``, and perhaps no id.

    They are made one by one, since an Arrow table of so few would take a fifth of a search's time.
    """
    rows = table.rows(pairs.earlier)
    order = _ranked(pairs, rows, table, settings, streams)
    stream, id_ = int(record.keys.stream[0]), record.keys.ids.at(0)
    searched = {"stream": streams[stream]} | ({"id": id_} if id_ else {})
    scores = {"probability": pairs.probability, "similarity": pairs.similarity}
    if pairs.weight is not None:
        scores["score"] = score_of(pairs.weight)
    events, keys, is_left = [], pairs.earlier, stream < pairs.earlier.stream
    for k in order.tolist():
        stored = {"stream": streams[keys.stream[k]], "id": keys.ids.at(k), "seq": keys.seq.item(k)}
        sides = zip(
            ("left", "right"), (searched, stored) if is_left[k] else (stored, searched), strict=True
        )
        events.append(
            {"event": "match", "query": pairs.query}
            | {f"{side}_{name}": value for side, fields in sides for name, value in fields.items()}
            | {name: column.item(k) for name, column in scores.items()}
        )
    if table.included and record.included:
        both = Included.concat([record.included, table.included.take(rows[order])])
        places, is_left = np.arange(len(order)) + 1, is_left[order]
        ends = np.column_stack([places * ~is_left, places * is_left])
        for name, column in included_columns(ends, both, settings.include).items():
            for event, value in zip(events, column.to_pylist(), strict=True):
                event |= {} if value is None else {name: value}
    return events


def _ranked(
    pairs: Pairs, rows: Array, table: RecordTable, settings: Settings, streams: Sequence[str]
) -> Array:
    """The pairs to report, in the order of one-to-one. ``rows`` are their stored records."""
    ranks = [rows, -pairs.probability, -pairs.similarity]
    if pairs.weight is not None:
        ranks.append(-pairs.weight)
    if table.decisions is not None:
        numbers = [table.decisions.numbers(keys) for keys in (pairs.earlier, pairs.later)]
        ranks.append(~table.decisions.are_yes(np.column_stack(numbers)))
    order = np.lexsort(ranks)
    if not settings.best:
        return order
    ranked = pairs.earlier.stream[order]
    is_kept = np.array([stream not in settings.reference for stream in streams])[ranked]
    is_kept[np.unique(ranked, return_index=True)[1]] = True
    return order[is_kept]
