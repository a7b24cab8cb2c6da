"""Chooses a model's `blocking`: how rare the tokens that a pair shares must be."""

import math

import numpy as np

from terids.core.attribute import Attribute
from terids.core.batch import Cells
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings, attributes_of
from terids.matching.blocking import shared_rarity
from terids.matching.evidence import attribute_weights
from terids.matching.evidence_model import EvidenceModel, weight_of
from terids.tuning.records import TextRecords

_MOST_PAIRS = 50_000
_COPIES = 20_000
_LOST_SHARE = 0.001  # of the matches, which may fail the rule
_MARGIN = 0.9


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
