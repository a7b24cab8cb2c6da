"""Finds each record's nearest neighbours, before anything is known about the columns.

A record is the set of words and 4-grams of all its text. Records are compared by cosine similarity
under IDF weights.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from terids.core.jit import inline, kernel
from terids.core.kernel_sort import counting_sort
from terids.core.ragged import Array
from terids.tuning.records import Schema, TextRecords

_MAX_VISITS = 3000  # a probe reads postings, rarest token first, until it has read this many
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
        found = pair_codes(np.sort(np.column_stack([positions[0], self.rows[positions]]), axis=1))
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
        _search(self._vectors, probes, (self._schema.dedupe, visits), found)
        return found


def nearest(schema: Schema, records: TextRecords, probes: int) -> Neighbours:
    """The nearest neighbours, among all the records, of the first ``probes`` records."""
    return NeighbourSearch(schema, records).nearest(np.arange(probes))


def distinct_pairs(ends: Array) -> Array:
    """Each pair of rows once, the smaller row first, sorted."""
    codes = np.unique(pair_codes(np.sort(ends, axis=1)))
    return np.column_stack([codes >> 32, codes & 0xFFFFFFFF])


def pair_codes(ends: Array) -> Array:
    """Each pair of rows packed into one integer."""
    return ends[:, 0] << 32 | ends[:, 1]


def _vectors(schema: Schema, records: TextRecords) -> _Vectors:
    cells = schema.cells(records, [replace(schema.everything, tokens="4-grams")])
    starts = cells.values.starts[cells.starts].astype(np.int64)
    owners = np.arange(records.size).repeat(np.diff(starts))
    _, tokens, counts = np.unique(cells.values.tokens, return_inverse=True, return_counts=True)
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
    touched = np.empty(len(vectors.norms), np.int64)
    for k, probe in enumerate(probes):
        for row in touched[: _add_shared_weights(vectors, probe, visits, sums, touched)]:
            stream = vectors.streams[row]
            if row != probe and (dedupe or stream != vectors.streams[probe]):
                cosine = sums[row] / (vectors.norms[row] * vectors.norms[probe])
                _insert(found.rows[k, stream], found.cosine[k, stream], row, cosine)
            sums[row] = 0


@inline
def _add_shared_weights(
    vectors: _Vectors, probe: int, most: int, sums: Array, touched: Array
) -> int:
    """Add to ``sums`` the weight of the tokens that each record shares with a probe.

    Lists the records that share any in ``touched``, and returns their number.
    """
    count = visits = 0
    for token in vectors.tokens[vectors.starts[probe] : vectors.starts[probe + 1]]:
        postings = vectors.postings[
            vectors.posting_starts[token] : vectors.posting_starts[token + 1]
        ]
        for row in postings:
            if sums[row] == 0:
                touched[count] = row
                count += 1
            sums[row] += vectors.weights[token]
        visits += len(postings)
        if visits > most:
            break
    return count


@inline
def _insert(rows: Array, best: Array, row: int, cosine: float) -> None:
    at = len(rows) - 1
    if cosine > best[at]:
        while at and cosine > best[at - 1]:
            rows[at], best[at] = rows[at - 1], best[at - 1]
            at -= 1
        rows[at], best[at] = row, cosine
