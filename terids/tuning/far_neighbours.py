"""Finds the nearest neighbours of some records in an input that is too large to hold.

The probes' rarer tokens are indexed, and every record of the input is looked up in that index. The
measure is that of `nearest`, but a random sample says how rare a token is.
"""

from typing import NamedTuple

import numpy as np

from terids.core.jit import kernel
from terids.core.kernel_sort import counting_sort
from terids.core.prefetch import prefetch
from terids.core.ragged import Array
from terids.core.threads import pipelined
from terids.tuning.nearest import Neighbours, insert_neighbour, tokens_of
from terids.tuning.reader import TuningReader
from terids.tuning.records import TextRecords

_BUCKET_BITS = 21  # tokens are counted by bucket
_SHIFT = np.uint64(64 - _BUCKET_BITS)
_MAX_VISITS = 1000  # a probe is indexed under its rarest tokens, until the sample has this many


class _Probes(NamedTuple):
    weights: Array  # float32, by bucket: the IDF squared, negated if any probe is indexed there
    starts: Array  # by bucket
    postings: Array  # the probes, and then each one's token
    tokens: Array
    norms: Array  # by probe, as are the next
    streams: Array
    numbers: Array


def far_neighbours(
    reader: TuningReader, drawn: TextRecords, probes: TextRecords, count: int
) -> Neighbours:
    """``count`` neighbours in each stream, named by their `TextRecords.numbers`."""
    schema = reader.schema
    counts = np.bincount(_buckets(tokens_of(schema, drawn)[1]), minlength=1 << _BUCKET_BITS)
    weights = (np.log((drawn.size + 1) / np.maximum(counts, 1)) ** 2).astype(np.float32)
    starts, tokens = tokens_of(schema, probes)
    owners = np.arange(probes.size).repeat(np.diff(starts))
    norms = np.sqrt(np.bincount(owners, weights[_buckets(tokens)], probes.size))
    tokens = tokens[np.lexsort((counts[_buckets(tokens)], owners))]
    visits = np.append(0, np.cumsum(counts[_buckets(tokens)]))
    indexed = np.flatnonzero(visits[:-1] - visits[starts[owners]] <= _MAX_VISITS)
    posting_starts, indexed = counting_sort(indexed, _buckets(tokens[indexed]), len(counts))
    weights[np.diff(posting_starts) > 0] *= -1
    postings = posting_starts, owners[indexed], tokens[indexed]
    index = _Probes(weights, *postings, norms, probes.streams, probes.numbers)
    shape = probes.size, len(schema.streams), count
    found = Neighbours(np.full(shape, -1), np.zeros(shape))

    def look_up(part: tuple[TextRecords, tuple[Array, Array]]) -> None:
        _look_up(index, *part[1], part[0].streams, part[0].numbers, schema.dedupe, found)

    list(pipelined(look_up, ((part, tokens_of(schema, part)) for part in reader)))
    return found


def _buckets(tokens: Array) -> Array:
    return (tokens >> _SHIFT).astype(np.int64)


@kernel
def _look_up(
    probes: _Probes,
    starts: Array,
    tokens: Array,
    streams: Array,
    numbers: Array,
    dedupe: bool,
    found: Neighbours,
) -> None:
    weights = probes.weights
    sums, touched = np.zeros(len(probes.norms)), np.empty(len(probes.norms) + 1, np.int64)
    for row in range(len(streams)):
        count, squares, stream = 0, 0.0, streams[row]
        for at in range(starts[row], starts[row + 1]):
            ahead = tokens[min(at + 16, len(tokens) - 1)] >> _SHIFT
            prefetch(weights, ahead)
            prefetch(probes.starts, ahead)
            bucket = np.int64(tokens[at] >> _SHIFT)
            weight = weights[bucket]
            squares += abs(weight)
            if weight < 0:
                for k in range(probes.starts[bucket], probes.starts[bucket + 1]):
                    if probes.tokens[k] == tokens[at]:
                        touched[count] = probe = probes.postings[k]
                        count += sums[probe] == 0
                        sums[probe] -= weight
        for probe in touched[:count]:
            cosine = sums[probe] / (probes.norms[probe] * np.sqrt(squares))
            sums[probe] = 0
            is_compared = dedupe or stream != probes.streams[probe]
            if is_compared and numbers[row] != probes.numbers[probe]:
                insert_neighbour(found, probe, stream, numbers[row], cosine)
