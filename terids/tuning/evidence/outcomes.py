"""The outcomes of comparing an attribute, and their Fellegi-Sunter weights, log(m / u).

An outcome is one of the type's levels or, where none holds, the nearest of `KNOTS`. Weights here,
in `mixture` and in `regression` are natural logarithms. `Regression.model` converts them to bits.
"""

import numpy as np

from terids.core.attribute_types import LEVELS
from terids.core.ragged import Array
from terids.matching.evidence import MISSING_LEVEL
from terids.tuning.evidence.pairs import TrainingPairs

#: The similarities at which the curve has a weight. They are the first outcomes.
KNOTS = np.array([0, 0.1, 0.25, 0.45, 0.7, 1])
FIRST_LEVEL = len(KNOTS)  # which is `equal`
BLANK = FIRST_LEVEL + max(map(len, LEVELS.values()))
#: The levels of these types cover the ways in which one value is written. So two values that are
#: merely similar conflict, as do the full names of a brother and a sister.
STRICT_TYPES = ["name", "date", "email", "phone"]
#: The highest knot that is a conflict: in general, and for those types.
CONFLICT, STRICT_CONFLICT = 0.1, 0.45

_PRIOR_STRENGTH = 5  # the prior on m counts as this many matches
_PRIOR_CURVE = np.array([0.03, 0.02, 0.04, 0.05, 0.04, 0.02])
_PRIOR_EQUAL, _PRIOR_LEVELS = 0.6, 0.2


class Outcomes:
    """The outcomes of some training pairs.

    Attributes:
        codes: By attribute and pair.
        rarity: Likewise: the logarithm of the rarity where the outcome is a level, or else 0.
        typical_rarity: By attribute: its mean over the pairs that are at a level.
        occurs: By attribute and outcome: whether any pair has it.
    """

    def __init__(self, pairs: TrainingPairs) -> None:
        level, similarity, rarity = pairs.agreement
        knots = np.zeros_like(level)
        for between in (KNOTS[1:] + KNOTS[:-1]) / 2:
            knots += similarity > between
        codes = np.where(level >= 0, FIRST_LEVEL + level, knots)
        self.codes = np.where(level == MISSING_LEVEL, BLANK, codes).astype(np.intp)
        self.rarity = np.where(level >= 0, rarity * np.float32(np.log(2)), 0)
        self.typical_rarity = self.rarity.sum(axis=1) / np.maximum(np.sum(level >= 0, axis=1), 1)
        self._counts, self._rarity_factors = pairs.counts, np.exp(self.rarity)
        self._is_observed = (level != MISSING_LEVEL).astype(float)
        self.occurs = self._totals(pairs.counts) > 0
        levels = self.occurs[:, FIRST_LEVEL + 1 :]
        shares = _PRIOR_LEVELS * levels / np.maximum(levels.sum(axis=1, keepdims=True), 1)
        fixed = np.tile(np.append(_PRIOR_CURVE, _PRIOR_EQUAL), (len(levels), 1))
        self._prior = np.hstack([fixed, shares]) * self.occurs + 1e-6

    def m(self, probabilities: Array | float) -> Array:
        """The share of each outcome among matches, given how likely each pair is to be one."""
        return self.m_of(self._totals(self._counts * probabilities))

    def m_of(self, totals: Array) -> Array:
        """`m`, given how many matches have each outcome of each attribute."""
        totals = totals + _PRIOR_STRENGTH * self._prior
        return totals / totals.sum(axis=1, keepdims=True)

    def u(self, probabilities: Array | float) -> Array:
        """The same among the other pairs. For a level, it is before the division by the rarity."""
        counts = self._counts * (1 - probabilities)
        one_pair = np.where(np.arange(BLANK) < FIRST_LEVEL, 1, np.exp(self.typical_rarity)[:, None])
        totals = self._totals(counts * self._rarity_factors) + one_pair
        return totals / ((self._is_observed @ counts)[:, None] + 1)

    def pair_weights(self, weights: Array, part: slice = slice(None)) -> Array:
        """By attribute and pair, given the weights by attribute and outcome."""
        padded = np.zeros((len(weights), BLANK + 1), np.float32)
        padded[:, :BLANK] = weights
        rows = np.arange(0, padded.size, BLANK + 1)[:, None]
        return padded.take(self.codes[:, part] + rows) + self.rarity[:, part]

    def first_weights(self) -> Array:
        """The `pair_weights` before anything is known of the matches."""
        return self.pair_weights(np.log(self.m(0.0) / self.u(0.0)))

    def information(self, probabilities: Array) -> Array:
        """By attribute: the weight that it gives a match on average."""
        weights = self.pair_weights(np.log(self.m(probabilities) / self.u(probabilities)))
        matches = self._counts * probabilities
        return weights @ matches / max(matches.sum(), 1e-9)

    def _totals(self, amounts: Array) -> Array:
        rows = zip(self.codes, np.broadcast_to(amounts, self.codes.shape), strict=True)
        return np.array([np.bincount(codes, each, BLANK + 1)[:BLANK] for codes, each in rows])
