"""Chooses the records to tune on, in bounded memory, when there are too many to take all.

A random sample would separate nearly every record from its match. So only some records, the
*anchors*, are drawn at random. Their nearest neighbours in the whole input are added to the sample,
and only pairs with an anchor are counted.
"""

import itertools
import random
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array, Texts
from terids.evaluation.scoring import Truth
from terids.io.pair_files import Pair, Record
from terids.tuning.far_neighbours import far_neighbours
from terids.tuning.nearest import Neighbours, NeighbourSearch, few_neighbours
from terids.tuning.reader import TuningReader
from terids.tuning.records import Schema, TextRecords

MOST_RECORDS = 60_000
_MAX_BYTES = 12 << 20  # of text in a sample
_MIN_RECORDS = 200  # kept even if their text exceeds _MAX_BYTES
#: A sample of more records is thinned, if fewer anchors have enough close neighbours.
_FEW_RECORDS = 30_000
_CLOSE, _ENOUGH_CLOSE = 0.4, 4000  # a cosine, and a number of pairs
_NEAR = 0.2  # the cosine below which only the nearest few neighbours are of use
_LEAST_ANCHORS = 1000
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Sample(NamedTuple):
    records: TextRecords  # in the order of the input
    anchors: Array  # a mask over the records
    totals: Array  # how many records each stream has in the whole input
    drawn: TextRecords  # random records, or all if they fit, which say how rare a value is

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
    parts = [held]
    for part in reader:
        totals += np.bincount(part.streams, minlength=len(totals))
        parts.append(part)
        if (
            sum(each.size for each in parts) > 4 * MOST_RECORDS
            or sum(map(_bytes, parts)) > 4 * _MAX_BYTES
        ):
            parts = [_downsampled(TextRecords.concat(parts))]
    held = _downsampled(TextRecords.concat(parts))
    return Sample(held, np.ones(held.size, bool), totals, held)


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
    found = far_neighbours(reader, drawn.records, anchors, few_neighbours(schema)).rows
    numbers = [found.ravel()]
    if len(schema.streams) > 1:  # or else, under one-to-one, an anchor could take another's match
        closest = _read(reader, lambda part: np.isin(part.numbers, found[:, :, 0]))
        numbers.append(far_neighbours(reader, drawn.records, closest, 1).rows.ravel())
    neighbours = _read(reader, lambda part: np.isin(part.numbers, np.concatenate(numbers)))
    parts = [neighbours, *([_read_records(reader, partners)] if partners else [])]
    records = TextRecords.concat([anchors, *parts])
    records = records.take(np.unique(records.numbers, return_index=True)[1])
    return drawn._replace(records=records, anchors=np.isin(records.numbers, anchors.numbers))


def thinned(schema: Schema, sample: Sample, search: NeighbourSearch) -> Sample:
    """Keep fewer anchors and their neighbours, if those alone have enough close pairs.

    An input too large to hold keeps all its anchors, since its false matches are rare and a smaller
    sample would miss them.
    """
    if sample.records.size <= _FEW_RECORDS or not sample.is_whole:
        return sample
    anchors = np.random.default_rng(0).permutation(np.flatnonzero(sample.anchors))
    close = int(np.sum(search.nearest(anchors[:_LEAST_ANCHORS]).cosine > _CLOSE))
    count = max(_LEAST_ANCHORS, _LEAST_ANCHORS * _ENOUGH_CLOSE // (close + 1))
    if count > len(anchors) / 2:
        return sample
    rows = without_far(schema, search.nearest(anchors[:count]), np.zeros(count, bool)).rows
    kept = np.union1d(anchors[:count], rows[rows >= 0])
    return sample._replace(
        records=sample.records.take(kept), anchors=np.isin(kept, anchors[:count])
    )


def without_far(schema: Schema, neighbours: Neighbours, is_exempt: Array) -> Neighbours:
    """Only the near neighbours and the nearest few, except for the probes in a mask."""
    rows, cosine = neighbours
    is_kept = (cosine > _NEAR) | (np.arange(rows.shape[2]) < max(few_neighbours(schema) // 2, 3))
    is_kept[is_exempt] = True
    return Neighbours(np.where(is_kept, rows, -1), cosine * is_kept)


def _bytes(records: TextRecords) -> int:
    return sum(len(column.data) for column in records.columns)


def _downsampled(records: TextRecords) -> TextRecords:
    """As many records as fit. Each stream keeps those whose numbers have the lowest hashes."""
    text_bytes = _bytes(records)
    capacity = min(MOST_RECORDS, max(_MIN_RECORDS, records.size * _MAX_BYTES // (text_bytes + 1)))
    if records.size <= capacity:
        return records
    hashes = records.numbers.astype(np.uint64) * _HASH_MULTIPLIER
    by_stream = np.lexsort((hashes ^ hashes >> np.uint64(29), records.streams))
    ranks = np.arange(records.size) - records.streams.searchsorted(records.streams)
    return records.take(np.sort(by_stream[ranks.argsort(kind="stable")[:capacity]]))


def _read(reader: TuningReader, is_wanted: Callable[[TextRecords], Array]) -> TextRecords:
    return TextRecords.concat([part.take(np.flatnonzero(is_wanted(part))) for part in reader])


def _read_records(reader: TuningReader, wanted: Collection[Record]) -> TextRecords:
    hashes = np.sort(Texts.of(id_ for _, id_ in wanted).hashes())

    def has_an_id(part: TextRecords) -> Array:
        own = part.ids.hashes()
        return hashes.take(hashes.searchsorted(own), mode="clip") == own

    alike = _read(reader, has_an_id)
    return alike.take(np.flatnonzero([r in wanted for r in alike.named(reader.schema.streams)]))
