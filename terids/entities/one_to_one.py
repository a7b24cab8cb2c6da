"""Keeps for each record at most one partner in each stream, best pairs first.

A record has one partner slot for each stream. A pair needs two: each record's slot for the other's
stream. Pairs with a yes rank first. Then pairs rank by match weight, similarity, probability and
position. They take their slots in turn.
"""

from collections.abc import Sequence

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.entities.pair_graph import AdjacencyLists, Edges
from terids.entities.record_table import LeavingRecords

#: A slot holds the moment up to which it is taken, and the pair that took it.
UNTIL, PAIR = range(2)
FREE, FOREVER = -1, np.iinfo(np.int64).max


def one_to_one(ends: Array, streams: Array, similarity: Array, probability: Array) -> Array:
    """Which pairs a greedy pass keeps, as a mask.

    Args:
        ends: For each pair, the numbers of its two records. Within a stream, an earlier record
            must have a smaller number.
        streams: The stream of each record, numbered from 0.

    >>> ends, streams = np.array([[0, 2], [1, 2], [1, 3]]), np.array([0, 0, 1, 1])
    >>> one_to_one(ends, streams, np.array([0.9, 0.8, 0.7]), np.ones(3)).tolist()
    [True, False, True]
    """
    return keep_best(ends, streams, [-probability, -similarity])


def keep_best(ends: Array, streams: Array, ranks: Sequence[Array]) -> Array:
    """`one_to_one`, for pairs that rank by any keys, as `np.lexsort` takes them."""
    count = int(streams.max(initial=0)) + 1
    # Competing pairs share a record, so the sum of the ends orders them by their other record.
    order = np.lexsort([ends[:, 0] + ends[:, 1], *ranks])
    return _greedy(slots_of(ends, streams, count), order, len(streams) * count)


def slots_of(ends: Array, streams: Array, stream_count: int) -> Array:
    """The two slots that each pair needs. Record r's slot for stream s is r · stream_count + s."""
    return np.ascontiguousarray(ends.astype(np.int64) * stream_count + streams[ends[:, ::-1]])


@kernel
def _greedy(slots: Array, order: Array, slot_count: int) -> Array:
    taken = np.zeros(slot_count, np.bool_)
    kept = np.zeros(len(order), np.bool_)
    for pair in order:
        if not (taken[slots[pair, 0]] or taken[slots[pair, 1]]):
            taken[slots[pair, 0]] = taken[slots[pair, 1]] = kept[pair] = True
    return kept


@kernel
def commit(
    graph: tuple[Edges, AdjacencyLists], streams: Array, slots: Array, leaving: LeavingRecords
) -> tuple[Array, Array]:
    """Decide the leaving records' pairs. Returns those that a greedy pass keeps, with moments.

    Args:
        slots: A table of rows by streams by (`UNTIL`, `PAIR`), which is updated in place.
    """
    ends = graph[0].ends
    kept = np.empty(len(ends), np.int64)
    moments = np.empty(len(ends), np.int64)
    path = np.empty((len(streams) + 1, 2), np.int64)
    count = 0
    for k in range(len(leaving.row)):
        row, moment = leaving.row[k], leaving.moment[k]
        for s in range(slots.shape[1]):
            path[0, 0], path[0, 1] = row, s
            _fill_slot(graph, streams, slots, path, moment)
            if slots[row, s, UNTIL] == moment:
                pair = slots[row, s, PAIR]
                slots[ends[pair, 0] + ends[pair, 1] - row, streams[row], UNTIL] = FOREVER
                kept[count], moments[count] = pair, moment
                count += 1
            slots[row, s, UNTIL] = FOREVER
    return kept[:count], moments[:count]


@inline
def _fill_slot(
    graph: tuple[Edges, AdjacencyLists], streams: Array, slots: Array, path: Array, moment: int
) -> None:
    """Give the slot ``path[0]`` its pair, if any, without a pass over all the pairs.

    The greedy pass keeps any pair that is the best one still available to both its slots. So
    follow best pairs from slot to slot until two slots choose each other, mark both as taken for
    this moment, and backtrack.
    """
    depth = 0
    while depth >= 0:
        row, s = path[depth, 0], path[depth, 1]
        pair = _best_pair(graph, streams, slots, (row, s), moment)
        if pair < 0:
            depth -= 1
            continue
        other = graph[0].ends[pair, 0] + graph[0].ends[pair, 1] - row
        if depth and other == path[depth - 1, 0]:
            slots[row, s, UNTIL] = slots[other, streams[row], UNTIL] = moment
            slots[row, s, PAIR] = slots[other, streams[row], PAIR] = pair
            depth -= 2
        else:
            depth += 1
            path[depth, 0], path[depth, 1] = other, streams[row]


@inline
def _best_pair(
    graph: tuple[Edges, AdjacencyLists],
    streams: Array,
    slots: Array,
    slot: tuple[int, int],
    moment: int,
) -> int:
    """The best pair that is available to a slot at a moment, or -1."""
    (edges, adjacency), (row, s) = graph, slot
    best, best_rank = -1, (0, -np.inf, -1.0, -1.0, 0)
    link = adjacency.head[row] if slots[row, s, UNTIL] < moment else -1
    while link >= 0:
        pair = link >> 1
        other = edges.ends[pair, 1 - (link & 1)]
        has_arrived = edges.ends[pair, 1] < moment
        if has_arrived and streams[other] == s and slots[other, streams[row], UNTIL] < moment:
            is_yes, weight = int(edges.is_yes[pair]), edges.weight[pair]
            rank = is_yes, weight, edges.similarity[pair], edges.probability[pair], -other
            if rank > best_rank:
                best, best_rank = pair, rank
        link = adjacency.following[link]
    return best
