"""``--search tokens`` under ``blocking_keys``: the candidates are the rows that share a key.

Each row has an entry for each key. Entries of one bucket are chained, the newest first. A key and a
stream choose the bucket, so a probe never walks the rows of a stream that it is not compared with.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.prefetch import prefetch
from terids.core.ragged import Array
from terids.matching.evidence_model import EvidenceModel
from terids.matching.search_input import PROBE, ROW, SearchInput, SummarisedRecords, WindowBounds
from terids.matching.searches.search import SharedSearch, pairs_in_chunks
from terids.similarity.key_parts import ABSENT, part_hash
from terids.similarity.postings import key_hash_of
from terids.text.splitting import SEED, mix

#: The columns of `_Chains.entries`. An entry is named by its index plus 1, and 0 ends a chain.
_TAG, _NEXT = range(2)
_AHEAD = 16  # entries, between asking for a bucket's memory and reading it
_LEAST_ROWS = 1024


class _Chains(NamedTuple):
    heads: Array  # uint32, by bucket
    entries: Array  # uint32 [row · keys + key, _TAG or _NEXT]. The tag is 0 if there is no key


class KeySearch(SharedSearch):
    def __init__(self, model: EvidenceModel, threads: int) -> None:
        self._model, self._threads = model, threads
        self.reset()

    def reset(self) -> None:
        self._chains, self._rows = _Chains(np.zeros(1, np.uint32), np.empty((0, 2), np.uint32)), 0

    def find_pairs(self, inputs: SearchInput, gamma: float) -> Iterator[Array]:
        probes, window, bounds = inputs
        if self._rows < len(window.stream):
            self._add(_key_hashes(window, self._rows, self._model), window.stream)
        hashes = _key_hashes(probes, 0, self._model)
        fill = functools.partial(_search, self._chains, hashes, probes.stream, bounds)
        return pairs_in_chunks(inputs, [fill] * self._threads)

    def _add(self, hashes: Array, streams: Array) -> None:
        """Chain the new rows. When the entries are full, all are chained anew in more buckets."""
        keys, entries, self._rows = hashes.shape[1], self._chains.entries, len(streams)
        first = known = self._rows * keys - hashes.size
        if self._rows * keys > len(entries):
            more = np.empty((max(2 * self._rows, _LEAST_ROWS) * keys, 2), np.uint32)
            more[:known], first = entries[:known], 0
            self._chains = _Chains(np.zeros(1 << (len(more) // 2).bit_length(), np.uint32), more)
        self._chains.entries[known : known + hashes.size, _TAG] = hashes.ravel()
        _link(self._chains, streams, keys, first)


@kernel
def _key_hashes(records: SummarisedRecords, first: int, model: EvidenceModel) -> Array:
    """By row from ``first`` on, and by key: 32 bits, which are 0 only if a part is missing."""
    cells, keys, kinds = records.cells, model.keys, model.comparisons.kinds
    count = (len(cells.starts) - 1) // cells.width - first
    hashes, parts = (
        np.empty((count, len(keys.starts) - 1), np.uint32),
        np.empty(len(keys.parts), np.uint64),
    )
    for row in range(count):
        for p in range(len(parts)):
            parts[p] = part_hash(cells, first + row, keys.parts, p, kinds)
        for key in range(hashes.shape[1]):
            state, is_whole = mix(SEED ^ key_hash_of(records.key_hashes, first + row), key), True
            for at in range(keys.starts[key], keys.starts[key + 1]):
                state = mix(state, parts[keys.members[at]])
                is_whole &= parts[keys.members[at]] != ABSENT
            hashes[row, key] = max(state >> np.uint64(32), np.uint64(1)) if is_whole else ABSENT
    return hashes


@inline
def _bucket(chains: _Chains, tag: int, stream: int) -> int:
    return (int(np.int64(tag)) + stream * 0x9E3779B1) & (len(chains.heads) - 1)


@kernel
def _link(chains: _Chains, streams: Array, keys: int, first: int) -> None:
    """Chain the entries from ``first`` on."""
    heads, entries, last = chains.heads, chains.entries, len(streams) * keys - 1
    for row in range(first // keys, len(streams)):
        for entry in range(row * keys, (row + 1) * keys):
            prefetch(heads, _bucket(chains, entries[min(entry + _AHEAD, last), _TAG], streams[row]))
            if entries[entry, _TAG]:
                bucket = _bucket(chains, entries[entry, _TAG], streams[row])
                entries[entry, _NEXT], heads[bucket] = heads[bucket], entry + 1


@kernel
def _search(
    chains: _Chains,
    hashes: Array,
    streams: Array,
    bounds: WindowBounds,
    part: tuple[int, int],
    out: Array,
) -> tuple[int, int]:
    """A `PairKernel`."""
    count, is_found = 0, np.zeros(len(chains.entries) // hashes.shape[1] // 8 + 1, np.uint8)
    for i in range(*part):
        if count + bounds.limits[i] > len(out):
            return i, count
        before = count
        for stream in range(len(bounds.compared)):
            if bounds.compared[streams[i], stream]:
                _prefetch_chains(chains, hashes, i, stream)
                rows = bounds.first_rows[i, stream], bounds.limits[i]
                count = _walk(chains, hashes, (i, stream), rows, is_found, out, count)
        for k in range(before, count):
            is_found[out[k, ROW] >> 3] = 0
    return part[1], count


@inline
def _prefetch_chains(chains: _Chains, hashes: Array, i: int, stream: int) -> None:
    """A bucket leads to an entry and that to the next, so each is asked for a probe earlier."""
    last = len(hashes) - 1
    for key in range(hashes.shape[1]):
        prefetch(chains.heads, _bucket(chains, hashes[min(i + 3, last), key], stream))
        entry = chains.heads[_bucket(chains, hashes[min(i + 2, last), key], stream)]
        prefetch(chains.entries, 2 * entry - 2)
        entry = chains.heads[_bucket(chains, hashes[min(i + 1, last), key], stream)]
        if entry:
            prefetch(chains.entries, 2 * chains.entries[entry - 1, _NEXT] - 2)


@inline
def _walk(
    chains: _Chains,
    hashes: Array,
    probe: tuple[int, int],
    rows: tuple[int, int],
    is_found: Array,
    out: Array,
    count: int,
) -> int:
    """Add the rows in a range that share a key with the probe, each once."""
    (i, stream), keys = probe, hashes.shape[1]
    for key in range(keys):
        tag = hashes[i, key]
        entry = np.int64(chains.heads[_bucket(chains, tag, stream)]) if tag else 0
        while entry > rows[0] * keys:
            if entry <= rows[1] * keys and chains.entries[entry - 1, _TAG] == tag:
                row = np.int64(np.uint32(entry - 1) // np.uint32(keys))
                if not is_found[row >> 3] >> (row & 7) & 1:
                    is_found[row >> 3] |= 1 << (row & 7)
                    out[count, PROBE], out[count, ROW] = i, row
                    count += 1
            entry = np.int64(chains.entries[entry - 1, _NEXT])
    return count
