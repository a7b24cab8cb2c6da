"""Finds the matches of a new query among the records that are already in the window."""

from collections.abc import Sequence
from typing import NamedTuple

from msgspec.structs import replace

from terids.core.batch import Batch, Pairs
from terids.core.settings import Query, Settings
from terids.core.ticks import interleave
from terids.matching.counts import Counts
from terids.matching.decisions import Decisions
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.shard import Shard, Undecided


class Backfill(NamedTuple):
    pairs: list[Pairs]
    counts: Counts
    undecided: list[Undecided]


def backfill(
    live: Sequence[Batch],
    query: Query,
    settings: Settings,
    streams: Sequence[str],
    pivots_and_idf: PivotsAndIdf,
    decisions: Decisions | None = None,
) -> Backfill:
    """A new query's matches among the records that `Shard.live` gave for all shards."""
    if not live:
        return Backfill([], Counts(), [])
    unbounded = replace(settings, window="all", search="tokens")
    shard = Shard(unbounded, streams, pivots_and_idf, stops_at_limit=False, decisions=decisions)
    pairs = shard.process(interleave(live), [query]).pairs
    counts = replace(shard.counts, records=0)  # the records were counted on arrival
    return Backfill(pairs, counts, shard.take_undecided())
