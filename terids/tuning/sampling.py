"""Chooses the records to tune on, in bounded memory, when there are too many to take all.

A random sample would separate nearly every record from its match. So only some records, the
*anchors*, are drawn at random. Their nearest neighbours in the whole input are added to the sample,
and only pairs with an anchor are counted.
"""

import itertools
import random
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array, Texts
from terids.evaluation.scoring import Pair, Record, Truth
from terids.tuning.nearest import NeighbourSearch, few_neighbours
from terids.tuning.records import TextRecords, TuningReader

MOST_RECORDS = 60_000
_MAX_BYTES = 12 << 20  # of text in a sample
_MIN_RECORDS = 200  # kept even if their text exceeds _MAX_BYTES
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Sample(NamedTuple):
    records: TextRecords  # in the order of the input
    anchors: Array  # a mask over the records
    totals: Array  # how many records each stream has in the whole input

    @property
    def total(self) -> int:
        return int(self.totals.sum())

    @property
    def is_whole(self) -> bool:
        return self.records.size == self.total


def random_sample(reader: TuningReader) -> Sample:
    """All the records if they fit, or else a random sample with equally many of each stream."""
    no_texts, no_rows = Texts.of([]), np.empty(0, np.int32)
    held = TextRecords(no_rows, no_rows, no_texts, [no_texts] * len(reader.schema.columns))
    totals = np.zeros(len(reader.schema.streams), np.int64)
    for part in reader:
        np.add.at(totals, part.streams, 1)
        held = _downsampled(TextRecords.concat([held, part]))
    return Sample(held, np.ones(held.size, bool), totals)


def with_neighbours(
    reader: TuningReader, drawn: Sample, truth: Truth | None, decided: Collection[Pair]
) -> Sample:
    """A sample of anchors, their partners in the truth, their neighbours, and decided pairs."""
    schema = reader.schema
    records_per_anchor = 1 + schema.compared_stream_count * (
        few_neighbours(schema) + schema.compared_stream_count
    )
    count = max(1, drawn.records.size // records_per_anchor)
    rng = random.Random(0)
    if truth and truth.labelled:
        labelled = rng.sample(sorted(truth.labelled), min(count // 2 + 1, len(truth.labelled)))
        wanted = set(itertools.chain.from_iterable(labelled))
    else:
        wanted = set(rng.sample(drawn.records.named(schema.streams), count))
    true = [pair for pair in truth.pairs if wanted.intersection(pair)] if truth else []
    partners = set(itertools.chain(*true, *decided))
    anchors = _read_records(reader, wanted)
    neighbours, closest = _neighbours_of(reader, anchors)
    # Without the neighbours' own nearest records, an anchor could take another record's match.
    rivals = _neighbours_of(reader, closest)[1]
    parts = [neighbours, rivals, *([_read_records(reader, partners)] if partners else [])]
    records = TextRecords.concat([anchors, *parts])
    records = records.take(np.unique(records.numbers, return_index=True)[1])
    return Sample(records, np.isin(records.numbers, anchors.numbers), drawn.totals)


def _downsampled(records: TextRecords) -> TextRecords:
    """As many records as fit. Each stream keeps those whose numbers have the lowest hashes."""
    text_bytes = sum(len(column.data) for column in records.columns)
    capacity = min(MOST_RECORDS, max(_MIN_RECORDS, records.size * _MAX_BYTES // (text_bytes + 1)))
    if records.size <= capacity:
        return records
    hashes = records.numbers.astype(np.uint64) * _HASH_MULTIPLIER
    by_stream = np.lexsort((hashes ^ hashes >> np.uint64(29), records.streams))
    ranks = np.arange(records.size) - records.streams.searchsorted(records.streams)
    return records.take(np.sort(by_stream[ranks.argsort(kind="stable")[:capacity]]))


def _read_records(reader: TuningReader, wanted: Collection[Record]) -> TextRecords:
    streams = reader.schema.streams
    return TextRecords.concat(
        [part.take(np.flatnonzero([r in wanted for r in part.named(streams)])) for part in reader]
    )


def _neighbours_of(reader: TuningReader, probes: TextRecords) -> tuple[TextRecords, TextRecords]:
    """The neighbours of some records in the whole input, and the nearest one in each stream."""
    held = closest = probes
    for part in reader:
        others = part.take(np.flatnonzero(~np.isin(part.numbers, probes.numbers)))
        records = TextRecords.concat([held, others])
        search = NeighbourSearch(reader.schema, records)
        rows = search.nearest(np.arange(probes.size), few_neighbours(reader.schema)).rows
        held = records.take(np.union1d(np.arange(probes.size), rows[rows >= 0]))
        closest = records.take(np.setdiff1d(rows[:, :, 0], [-1]))
    return held, closest
