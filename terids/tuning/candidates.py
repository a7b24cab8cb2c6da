"""The candidate pairs that tuning uses, and their labels."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from terids.core.ragged import Array
from terids.entities.one_to_one import one_to_one, slots_of


class Labels(NamedTuple):
    """The label of each candidate pair, given or estimated."""

    probability: Array  # that the pair is a match: 0 or 1 if its label is given
    weight: Array  # how much the pair counts in the loss and the F-score

    @property
    def matches(self) -> Array:
        """Each pair's contribution to the expected number of true matches."""
        return self.probability * self.weight


def anchor_shares(anchors: Array, ends: Array) -> Array:
    """How much each pair counts: a half for each of its records that is an anchor."""
    return anchors[ends].mean(axis=1)


class Candidates(Struct, frozen=True):
    """Pairs of records that some model might match."""

    ends: Array  # by pair: the rows of its two records
    streams: Array  # by record
    anchors: Array  # by record: whether it is an anchor (see `sampling`), so that its pairs count

    @property
    def pair_weights(self) -> Array:
        return anchor_shares(self.anchors, self.ends)

    @property
    def stream_count(self) -> int:
        return int(self.streams.max()) + 1

    @property
    def slots(self) -> Array:
        """For each pair, the two one-to-one slots that it needs (see `slots_of`)."""
        return slots_of(self.ends, self.streams, self.stream_count)

    def survivors(self, scores: Array, is_one_to_one: bool) -> Array:
        """A mask of the pairs that one-to-one keeps, or of all pairs if one-to-one is off.

        Each of these pairs is a match at any threshold below its score.
        """
        if not is_one_to_one:
            return np.ones(len(scores), bool)
        return one_to_one(self.ends, self.streams, scores, np.ones(len(scores)))
