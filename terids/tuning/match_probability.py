"""Estimates from the scores alone how likely each pair is to be a match."""

from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array
from terids.tuning.candidates import Candidates
from terids.tuning.thresholds import THRESHOLDS, smoothed

_MAX_PAIRS_PER_BIN = 20  # the most pairs kept by one-to-one in one bin of the ranking
_MIN_BINS = 25
_VALLEY_SMOOTHING = 5  # the standard deviation for smoothing the histogram, in steps of THRESHOLDS
_MIN_PEAK = 1.5  # a group of scores stands out if it is this many times as dense as its valley,
_MIN_EXCESS = 3  # and above that level by this many standard errors of its count
_LOGISTIC_SCALE = 0.03  # the distance from a valley at which the odds of a match have grown e-fold


class ProbabilityRange(NamedTuple):
    """Two estimates of each pair's match probability: one errs low, and the other high."""

    low: Array
    high: Array


def one_to_one_probabilities(candidates: Candidates, scores: Array) -> ProbabilityRange:
    """A low and a high match probability for each pair, from the pairs that one-to-one drops.

    A pair that is dropped because a better pair took one of its records is false. A false pair is
    kept if both its records happen to be free. How often that happens at each score is estimated
    in two ways:

    - from the share of records that are still free. This gives the low probability, which is too
      low where records come in families of look-alikes.
    - from the pairs that lost both records (capture-recapture). This gives the high probability,
      which is too high where such pairs are few.
    """
    order = np.lexsort((candidates.ends.sum(axis=1), -scores))  # as one-to-one takes them
    kept = candidates.survivors(scores, True)[order]
    slots, pair_weights, turns = (
        candidates.slots[order],
        candidates.pair_weights[order],
        np.arange(len(order)),
    )
    taken_at = np.full(len(candidates.streams) * candidates.stream_count, len(order))
    taken_at[slots[kept]] = turns[kept, None]
    left, right = (taken_at[slots] < turns[:, None]).T
    counts = np.cumsum(kept & (pair_weights > 0))
    bins = np.maximum(counts - 1, 0) // np.clip(counts[-1] // _MIN_BINS, 1, _MAX_PAIRS_PER_BIN)

    def by_bin(amounts: Array) -> Array:
        return np.bincount(bins, amounts * pair_weights, 1)

    odds = _odds_of_taken(candidates, slots, kept).sum(axis=1)
    dropped = by_bin((left != right) / (1 + odds))
    # Nothing can displace the best pairs, so keeping them is no evidence of a match.
    dropped[0] += 1
    low = _isotonic_shares(dropped, by_bin(kept * odds / (1 + odds)))
    recaptured = by_bin(left & ~right) * by_bin(right & ~left) / (by_bin(left & right) + 1)
    high = _isotonic_shares(recaptured, by_bin(kept))
    positions = order.argsort()
    return ProbabilityRange(*((kept * (1 - false[bins]))[positions] for false in (low, high)))


def valley_probabilities(candidates: Candidates, scores: Array) -> Array | None:
    """Match probabilities from a valley in the scores' histogram: pairs above it are matches.

    Returns None if the histogram has no clear valley.
    """
    counts = np.bincount(
        THRESHOLDS[1:].searchsorted(scores), candidates.pair_weights, len(THRESHOLDS)
    )
    density = smoothed(np.pad(counts, 1), _VALLEY_SMOOTHING)[1:-1]
    excess = np.maximum(density - density[:, None], 0)  # over the density at each threshold
    depth = np.minimum(np.tril(excess).sum(axis=1), np.triu(excess).sum(axis=1))
    deepest = np.flatnonzero(depth >= 0.999 * depth.max())
    valley = deepest[len(deepest) // 2]
    is_noise = depth[valley] <= _MIN_EXCESS * np.sqrt(counts[valley:].sum())
    if is_noise or density[valley:].max() <= _MIN_PEAK * density[valley]:
        return None
    return 1 / (1 + np.exp((THRESHOLDS[valley] - scores) / _LOGISTIC_SCALE))


def _odds_of_taken(candidates: Candidates, slots: Array, kept: Array) -> Array:
    """At each pair's turn, for each of its slots, the odds that a slot of that kind is taken.

    Slots are of one kind if they belong to records of one stream and are for the same other stream.
    """
    records, other_streams = np.divmod(slots.ravel(), candidates.stream_count)
    own_streams = candidates.streams[records]
    kinds, takes = (
        own_streams * candidates.stream_count + other_streams,
        kept.repeat(2) & candidates.anchors[records],
    )
    taken = np.zeros(len(records))
    for kind in np.unique(kinds):
        positions = np.flatnonzero(kinds == kind)
        taken[positions] = np.cumsum(takes[positions]) - takes[positions]
    free = np.bincount(candidates.streams, candidates.anchors)[own_streams] - taken
    return (taken / np.maximum(free, 1)).reshape(-1, 2)


def _isotonic_shares(parts: Array, wholes: Array) -> Array:
    """The shares ``parts / wholes``, made non-decreasing by isotonic regression, at most 1."""
    pools: list[Array] = []
    for pool in np.column_stack([parts, wholes + 1e-9, np.ones(len(parts))]):
        while pools and pools[-1][0] * pool[1] >= pool[0] * pools[-1][1]:
            pool = pool + pools.pop()
        pools.append(pool)
    part, whole, length = np.transpose(pools)
    return np.minimum(part / whole, 1).repeat(length.astype(np.int64))
