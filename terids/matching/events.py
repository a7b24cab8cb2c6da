"""Pairs as the table of events that users see."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from terids.core.arrow_columns import numbers, repeated
from terids.core.batch import Keys, Pairs
from terids.core.ragged import Texts
from terids.core.settings import Settings
from terids.matching.evidence_model import score_of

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


def match_events(pairs: Pairs, streams: Sequence[str]) -> pa.Table:
    """One event for each pair. Left is the stream that sorts first, or else the earlier record."""
    both = Keys.concat([pairs.earlier, pairs.later])
    places = np.arange(pairs.size)
    swapped = pairs.later.stream < pairs.earlier.stream
    names = Texts.of(streams)
    columns = [repeated("match", pairs.size), repeated(pairs.query, pairs.size)]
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
