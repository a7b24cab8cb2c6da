"""Chooses the limits around a model: the threshold on its score, and its blocking."""

import math

import numpy as np

from terids.core.attribute import Attribute
from terids.core.batch import Cells
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings, attributes_of
from terids.matching.blocking import shared_rarity
from terids.matching.events import score_of
from terids.matching.evidence import attribute_weights
from terids.matching.evidence_model import EvidenceModel, weight_of
from terids.tuning.candidates import Labels
from terids.tuning.logistic import sigmoid
from terids.tuning.records import TextRecords
from terids.tuning.thresholds import best_threshold

_MOST_PAIRS = 50_000
_COPIES = 20_000
_LOST_SHARE = 0.001  # of the matches, which may fail the rule
_MARGIN = 0.9
_SPREAD = 4  # thresholds are searched on a logistic scale of this many bits to the unit
_LEAST_THRESHOLD, _MOST_THRESHOLD = 0.001, 0.99


def best_score_threshold(weights: Array, survivors: Array, labels: Labels) -> float:
    """The score with the best F-score. Of several, the nearest to a half."""
    found, _ = best_threshold(sigmoid(weights / _SPREAD), survivors, labels, preferred=0.5)
    score = float(score_of(np.array([_SPREAD * math.log(found / (1 - found))]))[0])
    return min(max(float(f"{score:.2g}"), _LEAST_THRESHOLD), _MOST_THRESHOLD)


def with_blocking(settings: Settings, matched: tuple[Cells, Array], sparse: Cells) -> Settings:
    """`blocking` as high as it can be, for speed, while matches and sparse records still pass.

    Args:
        matched: Some records, and the pairs of their rows that match.
        sparse: Records that are mostly blank. Each must pass with itself, if it would match.
    """
    cells, matches = matched
    if not len(matches):
        return settings.replace(blocking=0.0)
    model = EvidenceModel.of(settings)
    some = matches[:: len(matches) // _MOST_PAIRS + 1].astype(np.int32)
    least = np.quantile(shared_rarity(cells, cells, some, model), _LOST_SHARE, method="lower")
    copies = np.arange(sparse.size, dtype=np.int32).repeat(2).reshape(-1, 2)
    # Pooled text is equal in two copies however little they hold, which is no reason to match them.
    is_counted = [not _is_pooled_text(a) for a in attributes_of(settings)]
    weights = model.prior + attribute_weights(sparse, sparse, copies, model) @ is_counted
    copies = copies[weights > weight_of(settings.threshold)]
    least = shared_rarity(sparse, sparse, copies, model).min(initial=least)
    return settings.replace(blocking=float(max(0, math.floor(_MARGIN * least))))


def _is_pooled_text(attribute: Attribute) -> bool:
    pools = attribute.columns, *attribute.stream_columns.values()
    return attribute.type is None and any(len(columns) > 1 for columns in pools)


def sparse_copies(records: TextRecords) -> TextRecords:
    """Random records, each with only a few of its columns."""
    rng = np.random.default_rng(0)
    copies = records.take(rng.integers(records.size, size=min(_COPIES, 20 * records.size)))
    ranks = rng.random((len(records.columns), copies.size)).argsort(axis=0)
    is_kept = ranks < rng.integers(1, max(4, len(ranks) // 2) + 1, copies.size)
    return copies._replace(columns=list(map(Texts.blank_unless, copies.columns, is_kept)))
