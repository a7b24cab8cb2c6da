"""``--search tokens``: find candidates through the postings of a record's rarer tokens.

A record may skip tokens as long as the most that they could add stays at or below γ: a row that
shares no other token cannot match. The search skips the tokens with the longest postings, walks the
postings of the rest, and scores each row by the tokens that it shares. Only rows that could still
pass γ with the skipped tokens are candidates.

Under an evidence model the same search runs on the rarity of the shared tokens, against `blocking`.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.matching.search_input import PROBE, ROW, SearchInput, SummarisedRecords, first_row_of
from terids.matching.searches.search import SharedSearch, pairs_in_chunks
from terids.matching.searches.token_plan import (
    NOT_COMPARED,
    ProbePlan,
    SearchContext,
    choose_skips,
    list_tokens,
    quick_bound,
    row_bound,
)
from terids.similarity.bounds import rules_out
from terids.similarity.measure import EPSILON, Measure
from terids.similarity.postings import Postings, bucket_of, in_range, make_room, post
from terids.similarity.summary import HIGH, LOW, Summary

_NO_SIZE = np.iinfo(np.int32).max
#: This many probes are posted, and then look up the postings, which is reading alone.
_PROBES_AT_A_TIME = 1024
#: All of a probe's walked tokens together score this much, before each is rounded up.
_FULL_SCORE = 1 << 22
_MOST_BASE = (1 << 32) - (1 << 28)


class _RowScores(NamedTuple):
    """Each row's score from the tokens that it shares with one probe.

    Scores count from a base that rises with each probe, so that they need no clearing.
    """

    scores: Array  # uint32, by row. Less than the base means 0
    base: Array  # a single int64
    rows: Array  # int32: those whose score is high enough to look at

    @staticmethod
    def allocate(capacity: int) -> "_RowScores":
        scores, rows = np.zeros(capacity, np.uint32), np.empty(capacity, np.int32)
        return _RowScores(scores, np.zeros(1, np.int64), rows)


class TokenSearch(SharedSearch):
    """Keeps postings of the window's tokens, and rebuilds them when they are full or stale.

    Args:
        blocking: The `EvidenceModel.blocking` of a run that has a model.
    """

    def __init__(self, measure: Measure, blocking: int | None, threads: int) -> None:
        self._measure, self._blocking = measure, blocking
        self._postings: Postings | None = None
        self._row_scores = [_RowScores.allocate(0)] * threads

    def reset(self) -> None:
        self._postings = None

    def find_pairs(self, inputs: SearchInput, gamma: float) -> Iterator[Array]:
        probes, window, bounds = inputs
        stream_count, size = bounds.first_rows.shape[1], len(window.stream)
        if self._postings is None or _entry_count(window) > self._postings.capacity:
            self.reset()  # free the old postings before allocating new ones
            self._postings, self._sizes = _build_postings(
                window, stream_count, int(bounds.limits[0])
            )
        if size >= len(self._row_scores[0].scores):
            self._row_scores = [_RowScores.allocate(2 * size + 1) for _ in self._row_scores]
        # A blocking of 0 asks only for a shared token, which any γ above 0 narrows further.
        by_rarity = bool(self._blocking) or (self._blocking == 0 and gamma == 0)
        if self._blocking and gamma < np.inf:
            gamma = self._blocking - 0.5
        context = SearchContext(self._measure, gamma, by_rarity, self._postings, self._sizes)
        count = len(probes.stream)
        kernels = [
            functools.partial(
                _search, inputs, context, ProbePlan.allocate(probes.cells, stream_count), scores
            )
            for scores in self._row_scores[:count]
        ]
        for begin in range(0, count, _PROBES_AT_A_TIME):
            end = min(begin + _PROBES_AT_A_TIME, count)
            rows = int(bounds.limits[begin]), int(bounds.limits[end])
            _post(self._postings, self._sizes, window, rows, bounds.first_rows[begin])
            yield from pairs_in_chunks(inputs, kernels, range(begin, end))


def _entry_count(window: SummarisedRecords) -> int:
    return len(window.cells.values.tokens) + len(window.key_hashes)


def _build_postings(
    window: SummarisedRecords, stream_count: int, known: int
) -> tuple[Postings, Array]:
    """The postings and size ranges of the first ``known`` rows, sized for twice the window."""
    postings = Postings.with_capacity(2 * _entry_count(window) + 4096, stream_count)
    sizes = np.zeros((stream_count, window.cells.width, 2), np.int32)
    sizes[..., LOW] = _NO_SIZE
    if known:
        make_room(postings, window.cells, window.key_hashes, window.stream[:known])
        _post(postings, sizes, window, (0, known), np.zeros(stream_count, np.int64))
    return postings, sizes


@kernel
def _post(
    postings: Postings,
    sizes: Array,
    window: SummarisedRecords,
    rows: tuple[int, int],
    first_rows: Array,
) -> None:
    """Post a range of rows, and widen the size ranges of their streams to cover them."""
    own = window.summary.sizes
    for row in range(*rows):
        stream = window.stream[row]
        post(postings, window.cells, window.key_hashes, row, stream, first_rows[stream])
        for j in range(window.cells.width):
            least = own[row, j, LOW] if own[row, j, HIGH] else _NO_SIZE
            sizes[stream, j, LOW] = min(sizes[stream, j, LOW], least)
            sizes[stream, j, HIGH] = max(sizes[stream, j, HIGH], own[row, j, HIGH])


@kernel
def _search(
    inputs: SearchInput,
    context: SearchContext,
    plan: ProbePlan,
    row_scores: _RowScores,
    part: tuple[int, int],
    out: Array,
) -> tuple[int, int]:
    """A `PairKernel`. The work is in an `inline` function, which counts no references."""
    return _probe(inputs, context, plan, row_scores, part, out)


@inline
def _probe(
    inputs: SearchInput,
    context: SearchContext,
    plan: ProbePlan,
    row_scores: _RowScores,
    part: tuple[int, int],
    out: Array,
) -> tuple[int, int]:
    count = 0
    for i in range(*part):
        if count + inputs.bounds.limits[i] > len(out):
            return i, count
        listed, most, numeric_bound = list_tokens(inputs, i, context, plan)
        found = 0
        if not rules_out(numeric_bound, context.gamma):
            found = _all_rows_in_bounds(inputs, i, context.postings, row_scores.rows)
        elif not rules_out(most, context.gamma):
            walked = choose_skips(plan, listed, numeric_bound, context)
            wanted = inputs.bounds.limits[i], context.gamma - numeric_bound
            found = _rows_above(inputs.window.summary, plan, walked, wanted, context, row_scores)
        for k in range(found):
            out[count + k, PROBE], out[count + k, ROW] = i, row_scores.rows[k]
        count += found
    return part[1], count


@inline
def _all_rows_in_bounds(inputs: SearchInput, i: int, postings: Postings, out: Array) -> int:
    """List every row within a probe's bounds, for when numeric attributes alone could match."""
    probes, window, bounds = inputs
    count = 0
    if len(probes.key_hashes):
        bucket = bucket_of(postings, probes.key_hashes[i], 0)
        for stream in range(len(bounds.compared)):
            first = first_row_of(bounds, probes, i, stream)
            begin, end = in_range(postings, bucket, stream, first, bounds.limits[i])
            for at in range(begin, end):
                out[count] = postings.rows[at]
                count += 1
        return count
    for row in range(bounds.limits[i]):
        if row >= first_row_of(bounds, probes, i, window.stream[row]):
            out[count] = row
            count += 1
    return count


@inline
def _rows_above(
    rows: Summary,
    plan: ProbePlan,
    walked: int,
    wanted: tuple[int, float],
    context: SearchContext,
    row_scores: _RowScores,
) -> int:
    """List the rows before a limit that may exceed a threshold. Returns how many there are."""
    (limit, threshold), total, needed = wanted, 1e-30, wanted[1]
    for k in range(walked):
        total += plan.shares[plan.walk[k]]
    for j in range(len(plan.units)):
        needed -= plan.skipped_share[j]
    if row_scores.base[0] > _MOST_BASE:
        for row in range(len(row_scores.scores)):
            row_scores.scores[row] = 0
        row_scores.base[0] = 0
    base, scale = row_scores.base[0], _FULL_SCORE / total
    row_scores.base[0] += _FULL_SCORE + walked + 1
    levels = base, base + int(min(max(needed, 0.0), total) * scale * (1 - EPSILON))
    listed = kept = 0
    for k in range(walked):
        token = plan.walk[k]
        share = int(plan.shares[token] * scale) + 1
        for stream in range(len(plan.first_rows)):
            if plan.first_rows[stream] != NOT_COMPARED:
                span = in_range(
                    context.postings, plan.buckets[token], stream, plan.first_rows[stream], limit
                )
                listed = _add_share(context.postings.rows, span, share, levels, row_scores, listed)
    for k in range(listed):
        row = row_scores.rows[k]
        score = (row_scores.scores[np.uint64(row)] - base) / scale
        if not rules_out(quick_bound(plan, score, rows, row), threshold):
            row_scores.rows[kept] = row
            kept += context.by_rarity or not rules_out(
                row_bound(plan, score, rows, row, context.measure), threshold
            )
    return kept


@inline
def _add_share(
    rows: Array,
    span: tuple[int, int],
    share: int,
    levels: tuple[int, int],
    row_scores: _RowScores,
    listed: int,
) -> int:
    """Add to the scores of some rows, and list each as it passes the second of the levels."""
    (base, cut), scores = levels, row_scores.scores
    for at in range(np.uint64(span[0]), np.uint64(span[1])):
        row = np.uint32(rows[at])
        before = max(int(np.int64(scores[row])), base)
        scores[row] = before + share
        if np.uint64(cut - before) < np.uint64(share):
            row_scores.rows[listed] = row
            listed += 1
    return listed
