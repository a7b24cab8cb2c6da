"""Turns the truth into labels, and into folds for cross-validation."""

from collections.abc import Iterable, Sequence

import numpy as np

from terids.core.pairs import connected_components, distinct_pairs, pair_codes
from terids.core.ragged import Array
from terids.evaluation.scoring import Truth
from terids.io.pair_files import Pair, Record
from terids.tuning.candidates import Labels
from terids.tuning.sampling import Sample

FOLDS = 4
# One pseudo-label for each anchor adds up to the weight of this many given labels.
_PSEUDO_LABEL_WEIGHT = 50
# A list of matches is partial if, of the closest pairs of the input, taken one for each so many
# listed records, more than this share and this number are of records that it never names.
_RECORDS_PER_CLOSEST, _MAX_UNLISTED, _MIN_UNLISTED = 10, 0.35, 10


class SampleTruth:
    """The truth about the records of a sample, as pairs of rows.

    Args:
        mutual: The pairs of records that are each other's nearest, most similar first.

    Attributes:
        is_complete: Whether every pair that is not listed is false. It is not for a sample of
            labelled pairs, nor for a list that leaves out some entities whole.
    """

    def __init__(
        self, truth: Truth, sample: Sample, streams: Sequence[str], dedupe: bool, mutual: Array
    ) -> None:
        named = sample.records.named(streams)
        self._rows: dict[Record, int] = {record: row for row, record in enumerate(named)}
        # For each record, the one row that stands for its id, as ids may repeat.
        self._row_of_id = np.array([self._rows[record] for record in named])
        self._dedupe = dedupe
        self.true = self._ends(truth.pairs)
        #: All the pairs that the truth names.
        self.named = self.true if truth.labelled is None else self._ends(truth.labelled)
        #: The records whose every pair is known.
        self._known = np.full(len(named), truth.labelled is None)
        if truth.labelled is None:
            is_listed = np.isin(self._row_of_id, self.true)
            closest = mutual[sample.anchors[mutual].any(axis=1)]
            closest = closest[: np.sum(is_listed & sample.anchors) // _RECORDS_PER_CLOSEST]
            unlisted = np.sum(~is_listed[closest].any(axis=1))
            if unlisted > max(_MAX_UNLISTED * len(closest), _MIN_UNLISTED):
                self._known = is_listed
        #: Whether the truth is of single pairs, rather than of whole entities.
        self.is_sample = truth.labelled is not None
        self.is_complete = bool(self._known.all())

    def labels(self, ends: Array, counts: Array) -> Labels:
        codes = pair_codes(self._row_of_id[ends])
        is_named = np.isin(codes, pair_codes(self.named))
        weights = np.where(is_named, 1, self._known[ends].any(axis=1))
        return Labels(1.0 * np.isin(codes, pair_codes(self.true)), counts * weights)

    def entities(self) -> Array:
        """A label for each record."""
        return connected_components(self.true, len(self._row_of_id))[self._row_of_id]

    def folds(self) -> Array:
        """A fold for each record, the same for all records of an entity."""
        entities = self.entities()
        return np.random.default_rng(0).permutation(len(entities))[entities] % FOLDS

    def _ends(self, pairs: Iterable[Pair]) -> Array:
        rows = self._rows
        ends = [
            (rows[a], rows[b])
            for a, b in pairs
            if a in rows and b in rows and a != b and (self._dedupe or a[0] != b[0])
        ]
        return distinct_pairs(np.array(ends, np.int64).reshape(-1, 2))


def with_pseudo_labels(labels: Labels, pseudo_labels: Labels, anchors: int) -> Labels:
    """The given labels of a sample of pairs, with pseudo-labels of low weight for the other pairs.

    A labelled sample is seldom random. Without the pseudo-labels, a model could match any kind of
    pair that nobody thought worth labelling, at no cost.
    """
    scale = min(_PSEUDO_LABEL_WEIGHT / anchors, 0.5)
    is_known = labels.weight > 0
    return Labels(
        np.where(is_known, labels.probability, pseudo_labels.probability),
        np.where(is_known, labels.weight, scale * pseudo_labels.weight),
    )
