"""The events of revised results, and the table that users see."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from msgspec import Struct

from terids.core.arrow_columns import numbers, only_where, repeated, scattered
from terids.core.ragged import Array, Texts
from terids.entities.clusters import NO_ROW
from terids.entities.event_fields import included_columns, key_columns, sides_of
from terids.entities.pair_graph import Edges
from terids.entities.record_table import RecordTable
from terids.matching.evidence_model import score_of

#: Why a pair expires, beside the `RETRACTIONS`.
WINDOW, QUERY = "window", "query"


class Event(Struct, gc=False):
    event: str
    edge: int = NO_ROW
    sides: tuple[int, int] = (NO_ROW, NO_ROW)  # the left and right rows, if there is no edge
    reason: str = ""
    entity: str | None = None
    absorbed: str = ""
    part: str = ""
    members: Sequence[int] = ()
    value_rows: Sequence[int] = ()


def event_table(
    events: Sequence[Event],
    query: str,
    state: tuple[RecordTable, Edges],
    names: tuple[Sequence[str], Sequence[str]],
    schema: pa.Schema,
) -> pa.Table:
    """``names`` are those of the streams, and of the included columns."""
    (table, edges), (streams, include) = state, names
    edge = np.array([event.edge for event in events], np.int64)
    has_pair, sides = edge != NO_ROW, np.array([event.sides for event in events], np.int64)
    edges = edges.take(edge[has_pair])
    sides[has_pair] = sides_of(edges.ends, table)
    columns = key_columns(sides, table, streams) | included_columns(sides, table.included, include)
    columns["query"] = repeated(query, len(events))
    scores = edges.probability, edges.similarity, score_of(edges.weight)
    for name, values in zip(("probability", "similarity", "score"), scores, strict=True):
        (column := np.zeros(len(events)))[has_pair] = values
        columns[name] = only_where(numbers(column), has_pair)
    for name in {"event", "reason", "entity", "absorbed", "part"}.intersection(schema.names):
        texts = Texts.of(getattr(event, name) or "" for event in events)
        columns[name] = only_where(texts.to_arrow(), np.diff(texts.starts) > 0)
    if width := table.text_width:
        value_rows = np.array([event.value_rows or [NO_ROW] * width for event in events], np.int64)
        for j, name in enumerate(n for n in schema.names if n.startswith("merged_")):
            known = value_rows[:, j] != NO_ROW
            columns[name] = scattered(table.texts.take(value_rows[known, j] * width + j), known)
        columns["members"] = _members(events, table, streams, schema.field("members").type)
    return pa.Table.from_arrays([columns[name] for name in schema.names], schema=schema)


def _members(
    events: Sequence[Event], table: RecordTable, streams: Sequence[str], kind: pa.ListType
) -> pa.Array:
    keys = table.keys.take(np.array([row for e in events for row in e.members], np.int64))
    names = Texts.of(streams).take(keys.stream.astype(np.int64))
    fields = [names.to_arrow(), keys.ids.to_arrow(), numbers(keys.seq)]
    counts: Array = np.array([0, *(len(event.members) for event in events)])
    valid = pa.py_buffer(np.packbits(counts[1:] > 0, bitorder="little"))
    buffers = [valid, pa.py_buffer(np.cumsum(counts, dtype=np.int32))]
    records = pa.StructArray.from_arrays(fields, fields=list(kind.value_type))
    return pa.Array.from_buffers(kind, len(events), buffers, children=[records])
