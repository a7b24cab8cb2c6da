"""Learns blocking keys: a few conjunctions of parts that nearly all matches share, and few others.

It is a weighted set cover, solved greedily. A key's gain is the matches that no earlier key has,
and its cost is the candidates that it brings.
"""

import numpy as np

from terids.core.attribute import type_of
from terids.core.batch import Cells
from terids.core.blocking_keys import MAX_KEYS, KeyPart
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of
from terids.matching.evidence import attribute_weights
from terids.matching.evidence_model import EvidenceModel, score_of, weight_of
from terids.similarity.key_parts import ABSENT, ATTRIBUTE, part_hashes
from terids.tuning.sampling import Sample

#: From this many records on, keys save enough time to lose a few matches.
MANY_RECORDS = 10_000

_ENDS = {  # the lengths of the prefixes and suffixes worth trying
    "name": (2, 4, -3),
    "text": (4,),
    "date": (4, 6, -4),
    "phone": (6, -4),
    "email": (4,),
    "code": (3, -3),
    "address": (6,),
}
_MOST_PARTS = 48
_MOST_MATCHES = 20_000
#: Keys are added until they miss only the first of these shares of the matches. Below the second,
#: a key must also be worth its cost.
_LOST_SHARE, _MOST_LOST = 0.002, 0.02
_PRICE = 1.5e-4  # the share of the matches that one more candidate for each record must bring
_SPARSE_SHARE = 0.1  # how much the made-up, sparser matches count beside the real ones
_BLANKED = 0.25  # the share of their attributes that those lose
_COST_PAIRS = 3000  # sampled for each part
_PART_COST = 1.1  # a factor for each part, so that of keys that are much alike the plainer wins
_KEY_COST = 1  # of a key itself, in candidates for each record
_MOST_CANDIDATES = 0.01  # of all pairs; keys that bring more are no use


def learn_keys(settings: Settings, cells: Cells, matches: Array, sample: Sample) -> list[list[str]]:
    """Keys for a model and its matches among weighed cells. Empty if they are few, or keys fail."""
    if sample.total < MANY_RECORDS or not len(matches):
        return []
    attributes, model = attributes_of(settings), EvidenceModel.of(settings)
    parts = [KeyPart(j, 0) for j in range(len(attributes))]
    parts += [
        KeyPart(j, n) for j, a in enumerate(attributes) for n in _ENDS.get(type_of(a) or "", ())
    ]
    table = np.array(parts[:_MOST_PARTS], np.int64)
    hashes, owners = part_hashes(cells, table, model.comparisons.kinds), table[:, ATTRIBUTE]
    some = matches[:: len(matches) // _MOST_MATCHES + 1].astype(np.int32)
    weights = attribute_weights(cells, cells, some, model)
    agrees, worth = _with_sparser(_agree(hashes, some), weights, owners, settings)
    rates = _candidate_rates(hashes[sample.anchors], owners)
    keys = _cover(agrees, worth, rates * sample.total / 2 + _KEY_COST)
    if sum(rates[key] for key in keys) > _MOST_CANDIDATES:
        return []
    return [
        [parts[p].spelled(attributes) for p in sorted(set(key), key=parts.__getitem__)]
        for key in keys
    ]


def _agree(hashes: Array, ends: Array) -> Array:
    """By pair and part."""
    ours = hashes[ends[:, 0]]
    return (ours == hashes[ends[:, 1]]) & (ours != ABSENT)


def _with_sparser(
    agrees: Array, weights: Array, owners: Array, settings: Settings
) -> tuple[Array, Array]:
    """The matches' agreements and how much each counts, and the same of made-up matches.

    Those take each attribute from another match, and lose some. So the keys also hold for kinds of
    match that these records happen to lack, and for later records with more gaps.
    """
    rng, prior = np.random.default_rng(0), settings.prior or 0
    donors = rng.integers(len(weights), size=(_MOST_MATCHES, weights.shape[1]))
    is_kept: Array = rng.random((_MOST_MATCHES, weights.shape[1])) > _BLANKED
    mixed = prior + np.sum(np.take_along_axis(weights, donors, axis=0) * is_kept, axis=1)
    made_up = np.take_along_axis(agrees, donors[:, owners], axis=0) & is_kept[:, owners]
    real, more = score_of(prior + weights.sum(axis=1)), score_of(mixed)
    more *= (mixed > weight_of(settings.threshold)) & made_up.any(axis=1)
    worth = np.append(real / real.sum(), _SPARSE_SHARE * more / max(more.sum(), 1))
    return np.concatenate([agrees, made_up]), worth


def _in_threes(agrees: Array, worth: Array) -> Array:
    """For any three parts, which may repeat, the worth of the pairs that agree in them all."""
    table, size = agrees.astype(np.float32), agrees.shape[1]
    sums = np.empty((size, size, size), np.float32)
    for p in range(size):
        rows = table[agrees[:, p]]
        sums[p] = (rows.T * worth[agrees[:, p]].astype(np.float32)) @ rows
    return sums


def _candidate_rates(hashes: Array, owners: Array) -> Array:
    """For any three parts, the share of all pairs that agree in them, from random records.

    Pairs are sampled among those that agree in one part, and the rarest of the three decides.
    """
    rng, (count, size) = np.random.default_rng(0), hashes.shape
    alone, given = np.empty(size), np.ones((size, size, size), np.float32)
    for p in range(size):
        order = np.argsort(hashes[:, p])
        column = hashes[order, p]
        earlier = (np.arange(count) - np.searchsorted(column, column)) * (column != ABSENT)
        ends = np.cumsum(earlier)
        alone[p] = (ends[-1] + 1) / (count * (count - 1) / 2 + 1)
        if ends[-1]:
            drawn = np.sort(rng.integers(ends[-1], size=_COST_PAIRS))
            later = np.searchsorted(ends, drawn, "right")
            pairs = order[np.column_stack([later, later - (ends[later] - drawn)])]
            agrees = _agree(hashes, pairs).astype(np.float32)
            given[p] = (agrees.T @ agrees + 1) / (_COST_PAIRS + 1)
    threes = np.indices(given.shape).reshape(3, -1)
    rarest, *others = np.take_along_axis(threes, alone[threes].argsort(axis=0), axis=0)
    return (alone[rarest] * given[rarest, *others]).reshape(given.shape)


def _cover(agrees: Array, worth: Array, costs: Array) -> list[tuple[int, ...]]:
    """Keys of up to three parts, as indices into ``costs``. Empty if too many matches are left."""
    codes = agrees @ (1 << np.arange(agrees.shape[1]))
    _, first, places = np.unique(codes, return_index=True, return_inverse=True)
    agrees, worth = agrees[first], np.bincount(places, worth)
    distinct = 1 + (np.diff(np.sort(np.indices(costs.shape), axis=0), axis=0) > 0).sum(axis=0)
    costs = costs * _PART_COST**distinct
    keys, is_left = list[tuple[int, ...]](), np.ones(len(worth), bool)
    while (lost := worth[is_left].sum()) > _LOST_SHARE:
        ratios = _in_threes(agrees[is_left], worth[is_left]) / costs
        if len(keys) == MAX_KEYS or ratios.max() <= _PRICE * (lost < _MOST_LOST):
            break
        keys.append(tuple(map(int, np.unravel_index(ratios.argmax(), ratios.shape))))
        is_left &= ~agrees[:, keys[-1]].all(axis=1)
    if lost >= _MOST_LOST:
        return []
    covers = {key: agrees[:, key].all(axis=1) for key in keys}
    for key in keys:  # later keys may have made one needless
        if not (covers[key] & (sum(covers.values()) == 1)).any():
            del covers[key]
    return list(covers)
