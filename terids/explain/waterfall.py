"""A pair's match weight, step by step from the prior."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from terids.core.attribute import Attribute, type_of
from terids.core.attribute_types import NO_LEVEL, RARITY, levels_of
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of
from terids.matching.evidence import MISSING_LEVEL, Agreement
from terids.matching.evidence_model import score_of, weight_of


class Step(NamedTuple):
    name: str  # "prior", or the attribute's
    level: str  # in words
    bits: float
    total: float  # the match weight so far


class Waterfall(NamedTuple):
    steps: list[Step]  # the prior's, and then one for each attribute
    threshold: float  # the match weight that a match must exceed

    @staticmethod
    def of(
        settings: Settings, agreement: Agreement, bits: Array, imputed: Sequence[bool]
    ) -> "Waterfall":
        """The arguments are those of one pair, by attribute."""
        attributes = attributes_of(settings)
        names = ["prior", *(attribute.name for attribute in attributes)]
        levels = ["", *map(_in_words, attributes, *agreement, imputed)]
        added = [float(settings.prior or 0), *bits.tolist()]
        steps = map(Step, names, levels, added, accumulate(added))
        return Waterfall(list(steps), weight_of(settings.threshold))

    @property
    def weight(self) -> float:
        return self.steps[-1].total

    @property
    def score(self) -> float:
        return float(score_of(np.round([self.weight], 6))[0])

    def position(self, weight: float) -> float:
        """Where a weight lies, from 0 to 1, on an axis that holds all steps and the threshold."""
        points = [0, self.threshold, *(step.total for step in self.steps)]
        low, high = min(points) - 1, max(points) + 1
        return (weight - low) / (high - low)


def _in_words(
    attribute: Attribute, level: int, similarity: float, rarity: float, is_imputed: bool
) -> str:
    """The level of two values or, if it has no weight of its own, their place on the curve."""
    if level == MISSING_LEVEL:
        return "missing"
    name = None if level == NO_LEVEL else levels_of(type_of(attribute))[level]
    if name is None or name not in attribute.evidence:
        words = f"{similarity:.0%} alike" if similarity else "different"
    elif attribute.evidence.get(RARITY) and rarity:
        words = f"{name}, rarity {rarity:.1f}"
    else:
        words = name
    return f"imputed, {words}" if is_imputed else words
