"""Finds each record's nearest neighbours, before anything is known about the columns.

A record is the set of words and 4-grams of all its text. Records are compared by cosine similarity
under IDF weights.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from terids.core.arrow_columns import numbers
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import counting_sort
from terids.core.pairs import distinct_pairs, pair_codes
from terids.core.ragged import Array
from terids.core.threads import in_parallel, slices
from terids.tuning.records import Schema, TextRecords

_MAX_VISITS = 3000  # a probe reads postings, rarest token first, until it has read this many
_LEAST_PROBES = 256  # for one thread
_VISITS_PER_NEIGHBOUR = 20  # or more, where it looks for very many neighbours


class Neighbours(NamedTuple):
    """The nearest neighbours of some probes, in arrays indexed by probe, stream and rank."""

    rows: Array  # -1 where a probe has too few neighbours
    cosine: Array

    def pairs(self, ranks: int | None = None) -> Array:
        """The distinct pairs of a record and a neighbour. All records must have been probes.

        Args:
            ranks: Take only this many of a record's neighbours in each stream.
        """
        positions = np.nonzero(self.rows[:, :, :ranks] >= 0)
        return distinct_pairs(np.column_stack([positions[0], self.rows[positions]]))

    def cosines(self, ends: Array) -> Array:
        """The cosine of each of some sorted pairs, or 0 for a pair that was not found."""
        positions = np.nonzero(self.rows >= 0)
        found = pair_codes(np.column_stack([positions[0], self.rows[positions]]))
        cosines = np.zeros(len(ends))
        np.maximum.at(cosines, pair_codes(ends).searchsorted(found), self.cosine[positions])
        return cosines

    def mutual(self, streams: Array) -> Array:
        """The pairs of records that are each other's nearest neighbour, most similar first."""
        best = self.rows[:, :, 0]
        rows, stream = np.nonzero(best > np.arange(len(best))[:, None])
        others = best[rows, stream]
        order = np.argsort(-self.cosine[rows, stream, 0], kind="stable")
        return np.column_stack([rows, others])[order[(best[others, streams[rows]] == rows)[order]]]


class _Vectors(NamedTuple):
    starts: Array  # by record
    tokens: Array  # numbered from the rarest, and sorted within each record
    posting_starts: Array  # by token
    postings: Array  # the records that hold each token
    weights: Array  # by token: its IDF, squared
    norms: Array  # by record
    streams: Array


def few_neighbours(schema: Schema) -> int:
    """How many neighbours in each stream show a record's best partner and its rivals."""
    return max(3, 8 // schema.compared_stream_count)


def neighbour_count(schema: Schema) -> int:
    """How many neighbours a record gets in each stream. With dedupe, they must hold its entity."""
    return max(8, 32 // len(schema.streams)) if schema.dedupe else few_neighbours(schema)


class NeighbourSearch:
    def __init__(self, schema: Schema, records: TextRecords) -> None:
        self._schema, self._vectors = schema, _vectors(schema, records)

    def nearest(self, probes: Array, count: int | None = None) -> Neighbours:
        """The nearest neighbours of some rows: ``count`` in each stream, or `neighbour_count`."""
        shape = len(probes), len(self._schema.streams), count or neighbour_count(self._schema)
        found = Neighbours(np.full(shape, -1), np.zeros(shape))
        visits = max(_MAX_VISITS, _VISITS_PER_NEIGHBOUR * shape[2])

        def search(part: slice) -> None:
            own = Neighbours(found.rows[part], found.cosine[part])
            _search(self._vectors, probes[part], (self._schema.dedupe, visits), own)

        in_parallel(search, slices(len(probes), _LEAST_PROBES))
        return found


def nearest(schema: Schema, records: TextRecords) -> Neighbours:
    """The nearest neighbours of all the records."""
    return NeighbourSearch(schema, records).nearest(np.arange(records.size))


def tokens_of(schema: Schema, records: TextRecords) -> tuple[Array, Array]:
    """The words and 4-grams of each record, as a ragged array."""
    cells = schema.cells(records, [replace(schema.everything, tokens="4-grams")])
    return cells.values.starts[cells.starts].astype(np.int64), cells.values.tokens


def _numbered(hashes: Array) -> tuple[Array, Array]:
    """Each hash's place among the distinct ones, and their counts. `np.unique` would sort all."""
    encoded = numbers(hashes).dictionary_encode()
    distinct, places = np.from_dlpack(encoded.dictionary), np.from_dlpack(encoded.indices)
    places = distinct.argsort().argsort()[places]
    return places, np.bincount(places)


def _vectors(schema: Schema, records: TextRecords) -> _Vectors:
    starts, hashes = tokens_of(schema, records)
    owners = np.arange(records.size).repeat(np.diff(starts))
    tokens, counts = _numbered(hashes)
    rarest_first = counts.argsort(kind="stable")
    tokens = rarest_first.argsort()[tokens]
    posting_starts, postings = counting_sort(owners, tokens, len(counts))
    counts = counts[rarest_first]
    _, in_order = counting_sort(np.arange(len(counts)).repeat(counts), postings, records.size)
    weights = np.log((records.size + 1) / counts) ** 2
    norms = np.sqrt(np.bincount(owners, weights[tokens], records.size))
    return _Vectors(starts, in_order, posting_starts, postings, weights, norms, records.streams)


@kernel
def _search(vectors: _Vectors, probes: Array, limits: tuple[bool, int], found: Neighbours) -> None:
    dedupe, visits = limits
    sums = np.zeros(len(vectors.norms))
    touched = np.empty(len(vectors.norms) + 1, np.uint64)
    for k, probe in enumerate(probes):
        for row in touched[: _add_shared_weights(vectors, probe, visits, sums, touched)]:
            stream = vectors.streams[row]
            if row != probe and (dedupe or stream != vectors.streams[probe]):
                cosine = sums[row] / (vectors.norms[row] * vectors.norms[probe])
                insert_neighbour(found, k, stream, row, cosine)
            sums[row] = 0


@inline
def _add_shared_weights(
    vectors: _Vectors, probe: int, most: int, sums: Array, touched: Array
) -> int:
    """Add to ``sums`` the weight of the tokens that each record shares with a probe.

    Lists the records that share any in ``touched``, and returns their number.
    """
    count, visits = np.uint64(0), 0
    for token in vectors.tokens[vectors.starts[probe] : vectors.starts[probe + 1]]:
        begin, end = vectors.posting_starts[token], vectors.posting_starts[token + 1]
        weight = vectors.weights[token]
        for at in range(np.uint64(begin), np.uint64(end)):
            touched[count] = row = np.uint64(vectors.postings[at])
            count += np.uint64(sums[row] == 0)
            sums[row] += weight
        visits += end - begin
        if visits > most:
            break
    return int(np.int64(count))


@inline
def insert_neighbour(found: Neighbours, probe: int, stream: int, row: int, cosine: float) -> None:
    (rows, best), at = found, found.rows.shape[2] - 1
    if cosine > best[probe, stream, at]:
        while at and cosine > best[probe, stream, at - 1]:
            rows[probe, stream, at] = rows[probe, stream, at - 1]
            best[probe, stream, at] = best[probe, stream, at - 1]
            at -= 1
        rows[probe, stream, at], best[probe, stream, at] = row, cosine
