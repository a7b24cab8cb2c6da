"""An inverted index: for each attribute, token and stream, the rows with the token, oldest first.

Tokens are not stored: tokens that hash to the same bucket share its lists. A collision can add a
candidate but never lose one, and a lookup is a single read.
"""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import lower_bound
from terids.core.prefetch import prefetch
from terids.core.ragged import Array

#: A list is ``rows[HEAD:TAIL]`` and can grow up to LIMIT. AFTER is its last row's number plus 1.
HEAD, TAIL, LIMIT, AFTER = range(4)

_SALT = np.uint64(0x9E3779B97F4A7C15)
_MIN_LISTS = 1 << 17


class Postings(NamedTuple):
    lists: Array  # int32 [bucket, stream, HEAD to AFTER]
    rows: Array  # int32: all lists; a full one moves to the unused end, with twice the capacity
    used: Array  # int64 [1]: where the unused end of ``rows`` begins

    @staticmethod
    def with_capacity(tokens: int, streams: int) -> "Postings":
        """Empty postings that can take this many tokens. Unwritten pages cost no memory."""
        buckets = 1 << (max(tokens // 16, _MIN_LISTS) // streams).bit_length()
        rows = np.empty(4 * tokens, np.int32)  # doubling allots at most 4 slots for each entry
        return Postings(np.zeros((buckets, streams, 4), np.int32), rows, np.zeros(1, np.int64))

    @property
    def capacity(self) -> int:
        return len(self.rows) // 4


@inline
def key_hash_of(key_hashes: Array, row: int) -> np.uint64:
    """What is mixed into a record's tokens, so that only records of its key find them, or 0."""
    return key_hashes[row] if len(key_hashes) else np.uint64(0)


@inline
def bucket_of(postings: Postings, token: np.uint64, j: int) -> np.uint64:
    mixed = (token + np.uint64(j) * _SALT) >> np.uint64(8)
    return mixed & np.uint64(len(postings.lists) - 1)


@inline
def in_range(
    postings: Postings, bucket: np.uint64, stream: int, first_row: int, limit: int
) -> tuple[int, int]:
    """The part of `Postings.rows` that has a list's rows from ``first_row`` up to ``limit``."""
    head = int(np.int64(postings.lists[bucket, stream, HEAD]))
    tail = int(np.int64(postings.lists[bucket, stream, TAIL]))
    if postings.lists[bucket, stream, AFTER] <= first_row:
        return tail, tail
    if postings.lists[bucket, stream, AFTER] > limit:
        while tail > head and postings.rows[np.uint64(tail - 1)] >= limit:
            tail -= 1
    if postings.rows[np.uint64(head)] < first_row:
        head = lower_bound(postings.rows, head, tail, first_row)
    return head, tail


@inline
def prefetch_lists(postings: Postings, cells: Cells, row: int, key_hashes: Array) -> None:
    """Ask for the memory of a row's buckets, if there is such a row."""
    values = cells.values
    for cell in range(row * cells.width, min((row + 1) * cells.width, len(cells.starts) - 1)):
        for at in range(values.starts[cells.starts[cell]], values.starts[cells.starts[cell + 1]]):
            token = values.tokens[np.uint64(at)] ^ key_hash_of(key_hashes, row)
            bucket = bucket_of(postings, token, cell - row * cells.width)
            prefetch(postings.lists, np.int64(bucket) * postings.lists.shape[1] * 4)


@inline
def post(
    postings: Postings, cells: Cells, key_hashes: Array, row: int, stream: int, first_row: int
) -> None:
    """Add a row under its partition key, if any, and under all tokens of its values.

    Its stream has expired before ``first_row``.
    """
    values, key_hash = cells.values, key_hash_of(key_hashes, row)
    prefetch_lists(postings, cells, row + 1, key_hashes)
    if key_hash:
        _append(postings, bucket_of(postings, key_hash, 0), stream, row, first_row)
    for j in range(cells.width):
        cell = row * cells.width + j
        for at in range(values.starts[cells.starts[cell]], values.starts[cells.starts[cell + 1]]):
            if values.weights[np.uint64(at)]:
                bucket = bucket_of(postings, values.tokens[np.uint64(at)] ^ key_hash, j)
                _append(postings, bucket, stream, row, first_row)


@inline
def _append(postings: Postings, bucket: np.uint64, stream: int, row: int, first_row: int) -> None:
    """Add a row to a list, once. A full list first drops its expired rows and is moved."""
    lists, rows = postings.lists, postings.rows
    if lists[bucket, stream, AFTER] == row + 1:
        return
    tail = lists[bucket, stream, TAIL]
    if tail == lists[bucket, stream, LIMIT]:
        head = in_range(postings, bucket, stream, first_row, row)[0]
        length, moved = tail - head, postings.used[0]
        for k in range(length):
            rows[np.uint64(moved + k)] = rows[np.uint64(head + k)]
        postings.used[0] += max(2 * length, 2)
        lists[bucket, stream, HEAD], lists[bucket, stream, LIMIT] = moved, postings.used[0]
        tail = moved + length
    rows[np.uint64(tail)] = row
    lists[bucket, stream, TAIL], lists[bucket, stream, AFTER] = tail + 1, row + 1


@kernel
def make_room(postings: Postings, cells: Cells, key_hashes: Array, streams: Array) -> None:
    """Size the empty lists for the first rows of ``cells``, one for each entry of ``streams``."""
    lists, values = postings.lists, cells.values
    for row in range(len(streams)):
        key_hash = key_hash_of(key_hashes, row)
        for j in range(cells.width):
            cell = row * cells.width + j
            begin, end = values.starts[cells.starts[cell]], values.starts[cells.starts[cell + 1]]
            for at in range(np.uint64(begin), np.uint64(end)):
                if values.weights[at]:
                    lists[
                        bucket_of(postings, values.tokens[at] ^ key_hash, j), streams[row], LIMIT
                    ] += 1
    for bucket in range(len(lists)):
        for stream in range(lists.shape[1]):
            lists[bucket, stream, HEAD] = lists[bucket, stream, TAIL] = postings.used[0]
            postings.used[0] += lists[bucket, stream, LIMIT] * 3 // 2
            lists[bucket, stream, LIMIT] = postings.used[0]
