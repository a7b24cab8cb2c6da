"""The pairs that an evidence model is learned on, and how their values compare.

The candidates, which are near neighbours, hold nearly all matches. The training pairs are a
weighted sample of all pairs: candidates, and random pairs that stand for the rest.
"""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.pairs import distinct_pairs, pair_codes
from terids.core.ragged import Array
from terids.core.threads import in_parallel
from terids.matching.evidence import Agreement, compare_pairs
from terids.matching.evidence_model import EvidenceModel
from terids.tuning.candidates import anchor_shares
from terids.tuning.sampling import Sample

_MOST_CANDIDATES = 150_000
_RANDOM_PAIRS = 60_000
_MOST_UNLIKELY = 25_000
_PAIRS_AT_A_TIME = 8192


class TrainingPairs(NamedTuple):
    ends: Array
    counts: Array  # how many pairs of the input each stands for
    candidate: Array  # each pair's index among the candidates, or -1 for a random pair
    agreement: Agreement  # by attribute and pair

    def thinned(self, is_kept: Array) -> "TrainingPairs":
        """The pairs in a mask, and a sample of the others, which then stands for them all."""
        rate = np.where(is_kept, 1, min(1, _MOST_UNLIKELY / max(np.sum(~is_kept), 1)))
        rows = np.flatnonzero(np.random.default_rng(0).random(len(rate)) < rate)
        agreement = Agreement(*(part[:, rows] for part in self.agreement))
        return TrainingPairs(
            self.ends[rows], (self.counts / rate)[rows], self.candidate[rows], agreement
        )

    def of_attributes(self, chosen: Array | list[int]) -> "TrainingPairs":
        return self._replace(agreement=Agreement(*(part[chosen] for part in self.agreement)))


def draw_pairs(sample: Sample, dedupe: bool, ends: Array, closest: Array) -> tuple[Array, ...]:
    """The first three columns of `TrainingPairs`.

    Args:
        ends: The candidates.
        closest: A mask of those that are likeliest to match. They get half the places, so that
            even rare matches are well represented.
    """
    rng, shares = np.random.default_rng(0), anchor_shares(sample.anchors, ends)
    rates = np.zeros(len(ends))
    for stratum in (closest & (shares > 0), ~closest & (shares > 0)):
        rates[stratum] = min(1, _MOST_CANDIDATES / 2 / max(stratum.sum(), 1))
    chosen = np.flatnonzero(rng.random(len(ends)) < rates)
    others = _random_pairs(sample, dedupe, rng)
    others = others[~np.isin(pair_codes(others), pair_codes(ends))]
    each = max(_pair_count(sample, dedupe) - shares.sum(), 0) / max(len(others), 1)
    return (
        np.concatenate([ends[chosen], others]),
        np.append(shares[chosen] / rates[chosen], np.full(len(others), each)),
        np.append(chosen, np.full(len(others), -1)),
    )


def compared(cells: Cells, ends: Array, model: EvidenceModel) -> Agreement:
    """How the pairs compare, by attribute and pair."""

    def compare(part: Array) -> Agreement:
        level, similarity, rarity = compare_pairs(cells, cells, part, model)
        return Agreement(level.T, similarity.T.astype(np.float32), rarity.T.astype(np.float32))

    parts = zip(*in_parallel(compare, in_parts(ends)), strict=True)
    return Agreement(*(np.ascontiguousarray(np.hstack(each)) for each in parts))


def in_parts(ends: Array) -> list[Array]:
    """Pairs as the kernels take them, in parts for threads."""
    return np.array_split(ends.astype(np.int32), len(ends) // _PAIRS_AT_A_TIME + 1)


def _pair_count(sample: Sample, dedupe: bool) -> float:
    """The pairs of the whole input. Each counts a half for each anchor among its records."""
    own = sample.totals[sample.records.streams[sample.anchors]]
    return float(np.sum(sample.total - (np.ones_like(own) if dedupe else own))) / 2


def _random_pairs(sample: Sample, dedupe: bool, rng: np.random.Generator) -> Array:
    anchors, streams = np.flatnonzero(sample.anchors), sample.records.streams
    ends = rng.choice(anchors, (4 * _RANDOM_PAIRS, 2))
    differ = ends[:, 0] != ends[:, 1] if dedupe else streams[ends[:, 0]] != streams[ends[:, 1]]
    return distinct_pairs(ends[differ][:_RANDOM_PAIRS])
