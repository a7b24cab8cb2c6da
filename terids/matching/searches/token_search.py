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
from terids.matching.window import PROBE, ROW, SearchInput, SummarisedRecords, first_row_of
from terids.similarity.bounds import rules_out
from terids.similarity.measure import Measure
from terids.similarity.postings import TAIL, Postings, drop_expired, post, post_all
from terids.similarity.summary import HIGH, LOW, Summary

_NO_SIZE = np.iinfo(np.int32).max


class _RowScores(NamedTuple):
    """Each row's score from the tokens that it shares with one probe. All 0 between probes."""

    scores: Array  # float64, by row
    touched: Array  # int32: the rows whose score is not 0


class TokenSearch(SharedSearch):
    """Keeps postings of the window's tokens, and rebuilds them when they are full or stale.

    Args:
        blocking: The `EvidenceModel.blocking` of a run that has a model.
    """

    def __init__(self, measure: Measure, blocking: int | None = None) -> None:
        self._measure, self._blocking = measure, blocking
        self._postings: Postings | None = None
        self._row_scores = _RowScores(np.zeros(0), np.zeros(0, np.int32))

    def reset(self) -> None:
        self._postings = None

    def find_pairs(self, inputs: SearchInput, gamma: float) -> Iterator[Array]:
        probes, window, bounds = inputs
        stream_count = bounds.first_rows.shape[1]
        if self._postings is None or len(window.cells.values.tokens) > self._postings.capacity:
            self.reset()  # free the old postings before allocating new ones
            self._postings, self._sizes = _build_postings(
                window, stream_count, int(bounds.limits[0])
            )
        if len(window.stream) >= len(self._row_scores.scores):
            capacity = 2 * len(window.stream) + 1
            self._row_scores = _RowScores(np.zeros(capacity), np.empty(capacity, np.int32))
        # A blocking of 0 asks only for a shared token, which any γ above 0 narrows further.
        by_rarity = bool(self._blocking) or (self._blocking == 0 and gamma == 0)
        if self._blocking and gamma < np.inf:
            gamma = self._blocking - 0.5
        context = SearchContext(self._measure, gamma, by_rarity, self._postings, self._sizes)
        plan = ProbePlan.allocate(probes.cells, stream_count)
        return pairs_in_chunks(
            inputs, functools.partial(_search, inputs, context, plan, self._row_scores)
        )


def _build_postings(
    window: SummarisedRecords, stream_count: int, known: int
) -> tuple[Postings, Array]:
    """The postings and size ranges of the first ``known`` rows, sized for twice the window."""
    postings = Postings.with_capacity(2 * len(window.cells.values.tokens) + 4096, stream_count)
    post_all(postings, window.cells, window.stream[:known])
    sizes = np.zeros((stream_count, window.cells.width, 2), np.int32)
    sizes[..., LOW] = _NO_SIZE
    _widen_all(sizes, window, known)
    return postings, sizes


@kernel
def _widen_all(sizes: Array, window: SummarisedRecords, count: int) -> None:
    for row in range(count):
        _widen(sizes, window, row)


@inline
def _widen(sizes: Array, window: SummarisedRecords, row: int) -> None:
    """Widen the size ranges of a row's stream to cover the row."""
    stream, own = window.stream[row], window.summary.sizes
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
    first: int,
    out: Array,
) -> tuple[int, int]:
    """A `PairKernel`. The work is in an `inline` function, which counts no references."""
    return _probe_and_post(inputs, context, plan, row_scores, first, out)


@inline
def _probe_and_post(
    inputs: SearchInput,
    context: SearchContext,
    plan: ProbePlan,
    row_scores: _RowScores,
    first: int,
    out: Array,
) -> tuple[int, int]:
    """Find each probe's candidates, and then post it for the probes that follow."""
    probes, window, bounds = inputs
    count = 0
    for i in range(first, len(probes.stream)):
        if count + len(window.stream) > len(out):
            return i, count
        listed, most, numeric_bound = list_tokens(inputs, i, context, plan)
        found = 0
        if not rules_out(numeric_bound, context.gamma):
            found = _all_rows_in_bounds(inputs, i, row_scores.touched)
        elif not rules_out(most, context.gamma):
            walked = choose_skips(plan, listed, numeric_bound, context)
            touched = _score_rows(plan, walked, context.postings, row_scores)
            found = _filter_rows(
                window.summary, plan, context, row_scores, touched, context.gamma - numeric_bound
            )
        for candidate in row_scores.touched[:found]:
            out[count, PROBE], out[count, ROW] = i, candidate
            count += 1
        row, stream = bounds.limits[i], probes.stream[i]
        if bounds.limits[i + 1] > row:
            post(context.postings, window.cells, row, stream, bounds.first_rows[i, stream])
            _widen(context.sizes, window, row)
    return len(probes.stream), count


@inline
def _all_rows_in_bounds(inputs: SearchInput, i: int, out: Array) -> int:
    """List every row within a probe's bounds, for when numeric attributes alone could match."""
    probes, window, bounds = inputs
    count = 0
    for row in range(bounds.limits[i]):
        if row >= first_row_of(bounds, probes, i, window.stream[row]):
            out[count] = row
            count += 1
    return count


@inline
def _score_rows(plan: ProbePlan, walked: int, postings: Postings, row_scores: _RowScores) -> int:
    """Add each walked token's share to the rows that hold it. Returns how many rows scored."""
    touched = np.uint64(0)
    for token in plan.walk[:walked]:
        bucket, share = plan.buckets[token], plan.shares[token]
        for stream in range(len(plan.first_rows)):
            if plan.first_rows[stream] == NOT_COMPARED:
                continue
            head = drop_expired(postings, bucket, stream, plan.first_rows[stream])
            for at in range(head, postings.lists[bucket, stream, TAIL]):
                row = np.uint64(postings.rows[np.uint64(at)])
                row_scores.touched[touched] = row
                touched += np.uint64(row_scores.scores[row] == 0)
                row_scores.scores[row] += share
    return int(touched)


@inline
def _filter_rows(
    rows: Summary,
    plan: ProbePlan,
    context: SearchContext,
    row_scores: _RowScores,
    touched: int,
    threshold: float,
) -> int:
    """Move the touched rows that may exceed ``threshold`` to the front, and clear the scores."""
    skipped, kept = 0.0, 0
    for share in plan.skipped_share:
        skipped += share
    for row in row_scores.touched[:touched]:
        score = row_scores.scores[np.uint64(row)]
        row_scores.scores[np.uint64(row)] = 0
        if rules_out(score + skipped, threshold):
            continue
        if rules_out(quick_bound(plan, score, rows, row), threshold):
            continue
        row_scores.touched[kept] = row
        kept += context.by_rarity or not rules_out(
            row_bound(plan, score, rows, row, context.measure), threshold
        )
    return kept
