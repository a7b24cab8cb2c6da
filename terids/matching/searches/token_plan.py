"""Chooses which of a probe's tokens to skip, and which tokens' postings to walk."""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline
from terids.core.kernel_sort import sort_unique
from terids.core.ragged import Array
from terids.matching.search_input import SearchInput
from terids.similarity.bounds import rules_out
from terids.similarity.measure import Measure
from terids.similarity.postings import (
    AFTER,
    HEAD,
    TAIL,
    Postings,
    bucket_of,
    key_hash_of,
    prefetch_lists,
)
from terids.similarity.summary import HIGH, LOW, Summary, token_bit

#: The first row of a stream that a probe is not compared with.
NOT_COMPARED = np.iinfo(np.int32).max

# The search also walks some postings that it could skip. They tighten the scores, which rejects
# rows more cheaply than comparing them token by token would. Their budget, in rows, is
# the rows that must be walked, times the first of these for each listed token, up to the second.
_EXTRA_WALK_FACTOR, _MOST_EXTRA_WALK = 0.1, 2.0
_OWN, _LEAST, _MOST = range(3)
# Added to each token's rarity, so that a row that shares only tokens of no rarity has a score.
_LEAST_RARITY = 2.0**-20


class SearchContext(NamedTuple):
    """The measure, threshold, postings and size ranges that all probes of a batch share.

    With ``by_rarity``, a row's score is not its similarity but the rarity of the tokens that it
    shares, in steps of IDF weight, and γ is on that scale.
    """

    measure: Measure
    gamma: float
    by_rarity: bool
    postings: Postings
    sizes: Array  # int32 [stream, attribute, LOW or HIGH], over the rows posted


class ProbePlan(NamedTuple):
    """Scratch arrays for one probe's tokens: which to walk, and what the skipped ones can add."""

    first_rows: Array  # by stream
    # By token, for the tokens whose postings are not empty:
    buckets: Array
    attributes: Array
    weights: Array
    bits: Array
    lengths: Array  # the total length of the token's postings
    shares: Array  # the most that sharing the token adds to the similarity
    order: Array  # the tokens, with the best to skip first
    sorted: Array  # twice as long, to sort them in
    walk: Array  # the tokens to walk
    # By attribute:
    sizes: Array  # the probe's least size, and the least and greatest in the compared streams
    units: Array  # the share of a token of weight 1
    skipped_weight: Array
    skipped_share: Array
    skipped_bits: Array

    @staticmethod
    def allocate(probes: Cells, stream_count: int) -> "ProbePlan":
        tokens = int(np.diff(probes.values.starts[probes.starts[:: probes.width]]).max())
        capacity, width = tokens + 1, probes.width
        return ProbePlan(
            first_rows=np.empty(stream_count, np.int64),
            buckets=np.empty(capacity, np.uint64),
            attributes=np.empty(capacity, np.int64),
            weights=np.empty(capacity),
            bits=np.empty(capacity, np.uint64),
            lengths=np.empty(capacity, np.int64),
            shares=np.empty(capacity),
            order=np.empty(capacity, np.int64),
            sorted=np.empty(2 * capacity, np.uint64),
            walk=np.empty(capacity, np.int64),
            sizes=np.empty((width, 3)),
            units=np.empty(width),
            skipped_weight=np.empty(width),
            skipped_share=np.empty(width),
            skipped_bits=np.empty(width, np.uint64),
        )


@inline
def list_tokens(
    inputs: SearchInput, i: int, context: SearchContext, plan: ProbePlan
) -> tuple[int, float, float]:
    """List in ``plan`` the tokens of probe i that some row holds.

    Returns their count, an upper bound on the similarity to any row, and the part of that bound
    that comes from numeric attributes, which postings cannot narrow.
    """
    probes, bounds = inputs.probes, inputs.bounds
    for stream in range(len(plan.first_rows)):
        compared = bounds.compared[probes.stream[i], stream]
        plan.first_rows[stream] = bounds.first_rows[i, stream] if compared else NOT_COMPARED
    cells, values = probes.cells, probes.cells.values
    prefetch_lists(context.postings, cells, i + 1, probes.key_hashes)
    key_hash = key_hash_of(probes.key_hashes, i)
    listed, most, numeric_bound = 0, 0.0, 0.0
    for j in range(cells.width):
        _set_sizes(plan, j, probes.summary.sizes[i, j, LOW], context.sizes)
        plan.units[j] = 0
        if plan.sizes[j, _OWN] == 0 or plan.sizes[j, _MOST] == 0:
            continue
        if context.measure.tolerances[j] != 0:
            numeric_bound += 0.0 if context.by_rarity else context.measure.weights[j]
            continue
        cell, held = i * cells.width + j, 0.0
        unit = context.measure.weights[j] / max(plan.sizes[j, _OWN], plan.sizes[j, _LEAST])
        plan.units[j] = unit = 1.0 if context.by_rarity else unit
        for at in range(values.starts[cells.starts[cell]], values.starts[cells.starts[cell + 1]]):
            token, weight = values.tokens[np.uint64(at)], values.weights[np.uint64(at)]
            bucket = bucket_of(context.postings, token ^ key_hash, j)
            length = _postings_length(context.postings, bucket, plan.first_rows) * (weight > 0)
            k, worth = np.uint64(listed), weight - context.by_rarity * (1 - _LEAST_RARITY)
            plan.buckets[k], plan.attributes[k], plan.bits[k] = bucket, j, token_bit(token)
            plan.weights[k], plan.lengths[k], plan.shares[k] = worth, length, worth * unit
            listed += length > 0
            held += worth * (length > 0)
        most += _attribute_bound(plan, j, held, context)
    return listed, most + numeric_bound, numeric_bound


@inline
def _set_sizes(plan: ProbePlan, j: int, own: int, sizes: Array) -> None:
    least, most = NOT_COMPARED, 0
    for stream in range(len(plan.first_rows)):
        if plan.first_rows[stream] != NOT_COMPARED:
            least, most = min(least, sizes[stream, j, LOW]), max(most, sizes[stream, j, HIGH])
    plan.sizes[j, _OWN], plan.sizes[j, _LEAST], plan.sizes[j, _MOST] = own, least, most


@inline
def _postings_length(postings: Postings, bucket: np.uint64, first_rows: Array) -> int:
    """About how many rows hold a token. Rows out of bounds may be counted, but 0 means none."""
    length = 0
    for stream in range(len(first_rows)):
        held = postings.lists[bucket, stream, TAIL] - postings.lists[bucket, stream, HEAD]
        length += held * (postings.lists[bucket, stream, AFTER] > first_rows[stream])
    return length


@inline
def _attribute_bound(plan: ProbePlan, j: int, weight: float, context: SearchContext) -> float:
    """The most that attribute j adds for a row that shares tokens of at most this weight."""
    if context.by_rarity:
        return weight
    shared = min(weight, plan.sizes[j, _MOST])
    union = plan.sizes[j, _OWN] + max(plan.sizes[j, _LEAST] - shared, 0.0)
    return context.measure.weights[j] * min(shared / union, 1.0)


@inline
def choose_skips(plan: ProbePlan, listed: int, numeric_bound: float, context: SearchContext) -> int:
    """Split the listed tokens into ``plan.walk`` and the skipped sums. Returns how many to walk."""
    _order(plan, listed)
    walked, rows = _skip_all_that_fit(plan, listed, numeric_bound, context)
    spare = rows * min(_EXTRA_WALK_FACTOR * listed, _MOST_EXTRA_WALK)
    walked = _unskip_cheap_tokens(plan, walked, listed - walked, spare)
    for j in range(len(plan.units)):
        share = plan.units[j] * plan.skipped_weight[j]
        plan.skipped_share[j] = (
            share if context.by_rarity else min(share, context.measure.weights[j])
        )
    return walked


@inline
def _skip_all_that_fit(
    plan: ProbePlan, listed: int, most: float, context: SearchContext
) -> tuple[int, int]:
    """Skip tokens in order while ``most``, the most they can add, stays within γ. Walk the rest.

    The skipped tokens are left at the front of ``plan.order``. Returns how many tokens and how many
    rows are to be walked.
    """
    for j in range(len(plan.skipped_weight)):
        plan.skipped_weight[j] = plan.skipped_bits[j] = 0
    walked, skipped, rows = 0, 0, 0
    for token in plan.order[:listed]:
        j = plan.attributes[token]
        before, after = plan.skipped_weight[j], plan.skipped_weight[j] + plan.weights[token]
        gain = _attribute_bound(plan, j, after, context)
        gain -= _attribute_bound(plan, j, before, context)
        if rules_out(most + gain, context.gamma):
            most += gain
            plan.skipped_weight[j] = after
            plan.order[skipped] = token
            skipped += 1
        else:
            plan.walk[walked] = token
            walked += 1
            rows += plan.lengths[token]
    return walked, rows


@inline
def _unskip_cheap_tokens(plan: ProbePlan, walked: int, skipped: int, spare: float) -> int:
    """Walk skipped tokens after all, up to ``spare`` more rows. Returns the new ``walked``."""
    for k in range(skipped - 1, -1, -1):
        token = plan.order[k]
        j = plan.attributes[token]
        if plan.lengths[token] <= spare:
            spare -= plan.lengths[token]
            plan.skipped_weight[j] -= plan.weights[token]
            plan.walk[walked] = token
            walked += 1
        else:
            plan.skipped_bits[j] |= plan.bits[token]
    return walked


@inline
def _order(plan: ProbePlan, listed: int) -> None:
    """Sort the tokens by the rows that skipping saves for each unit of share, most first."""
    for token in range(listed):
        cost = np.float32(plan.shares[token] / plan.lengths[token]).view(np.uint32)
        plan.sorted[token] = np.uint64(cost) << np.uint64(32) | np.uint64(token)
    sort_unique(plan.sorted, 0, listed)
    for k in range(listed):
        plan.order[k] = plan.sorted[k] & np.uint64(0xFFFFFFFF)


@inline
def _may_hold_skipped(plan: ProbePlan, rows: Summary, row: int, j: int) -> bool:
    return (plan.skipped_bits[j] & rows.signatures[np.uint64(row), j]) != 0


@inline
def quick_bound(plan: ProbePlan, score: float, rows: Summary, row: int) -> float:
    """The most that a row's text attributes can add up to, given its score and signatures."""
    for j in range(len(plan.units)):
        score += plan.skipped_share[j] * _may_hold_skipped(plan, rows, row, j)
    return score


@inline
def row_bound(plan: ProbePlan, score: float, rows: Summary, row: int, measure: Measure) -> float:
    """A tighter bound than `quick_bound`, which also uses the row's sizes.

    A token's share assumes that the union of two values is no larger than the larger value. Here
    the union is the sum of both sizes less the greatest possible overlap, as if the whole score
    came from this one attribute. That union is often twice as large.
    """
    scale = skipped = 0.0
    for j in range(len(plan.units)):
        if plan.units[j] == 0 or rows.sizes[row, j, HIGH] == 0:
            continue
        ours, theirs = plan.sizes[j, _OWN], rows.sizes[row, j, LOW]
        unseen = plan.skipped_weight[j] * _may_hold_skipped(plan, rows, row, j)
        per_share = 1 / plan.units[j]
        unit = measure.weights[j] / max(ours + theirs - score * per_share - unseen, ours, theirs)
        scale = max(scale, unit * per_share)
        skipped += min(unit * unseen, measure.weights[j])
    return scale * score + skipped
