"""Pairs as the table of events that users see."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from terids.core.batch import Keys, Pairs
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings

PAIR_SCHEMA = pa.schema(
    [
        ("event", pa.string()),
        ("query", pa.string()),
        ("left_stream", pa.string()),
        ("left_id", pa.string()),
        ("left_seq", pa.int64()),
        ("right_stream", pa.string()),
        ("right_id", pa.string()),
        ("right_seq", pa.int64()),
        ("probability", pa.float64()),
        ("similarity", pa.float64()),
    ]
)
SCORED_PAIR_SCHEMA = PAIR_SCHEMA.append(pa.field("score", pa.float64()))


def pair_schema(settings: Settings) -> pa.Schema:
    """The fields of a pair's events. Only an evidence model gives a score."""
    return PAIR_SCHEMA if settings.prior is None else SCORED_PAIR_SCHEMA


def score_of(weight: Array) -> Array:
    """The probabilities that match weights stand for, rounded to six decimals.

    >>> score_of(np.array([-2000.0, 0.0, 2.0, 2000.0])).tolist()
    [0.0, 0.5, 0.8, 1.0]
    """
    return np.exp2(-np.logaddexp2(0.0, -weight)).round(6)


def match_events(pairs: Pairs, streams: Sequence[str], event: str = "match") -> pa.Table:
    """One event for each pair. Left is the stream that sorts first, or else the earlier record."""
    both = Keys.concat([pairs.earlier, pairs.later])
    places = np.arange(pairs.size)
    swapped = pairs.later.stream < pairs.earlier.stream
    names = Texts.of(streams)
    columns = [repeated(event, pairs.size), repeated(pairs.query, pairs.size)]
    for side in (swapped, ~swapped):
        keys = both.take(places + side * pairs.size)
        stream = names.take(keys.stream.astype(np.int64))
        columns += [stream.to_arrow(), keys.ids.to_arrow(), numbers(keys.seq)]
    columns += [numbers(pairs.probability), numbers(pairs.similarity)]
    if pairs.weight is None:
        return pa.Table.from_arrays(columns, schema=PAIR_SCHEMA)
    columns.append(numbers(score_of(pairs.weight)))
    return pa.Table.from_arrays(columns, schema=SCORED_PAIR_SCHEMA)


def count_matches(events: pa.Table) -> int:
    return Texts.from_arrow(events["event"]).to_list().count("match")


def repeated(text: str, count: int) -> pa.Array:
    """A column that holds one text in every row."""
    return Texts.of([text]).take(np.zeros(count, np.int64)).to_arrow()


def numbers(values: Array) -> pa.Array:
    """A column of numbers. Avoids `pa.array`, which would import pandas."""
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


def only_where(column: pa.Array, valid: Array) -> pa.Array:
    """The column, with nulls wherever ``valid`` is false."""
    bitmap = pa.py_buffer(np.packbits(valid, bitorder="little"))
    return pa.Array.from_buffers(column.type, len(column), [bitmap, *column.buffers()[1:]])
