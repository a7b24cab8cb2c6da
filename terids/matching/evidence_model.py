"""The evidence model of some settings, as the kernels take it."""

import math
from typing import NamedTuple

import numpy as np

from terids.core.attribute import Attribute, type_of
from terids.core.attribute_types import IMPUTED, LEVELS, RARITY, levels_of, similarity_of_key
from terids.core.blocking_keys import parse_part
from terids.core.ragged import Array, starts_of
from terids.core.settings import Settings, attributes_of
from terids.similarity.levels import STEPS_PER_BIT, Comparisons
from terids.similarity.measure import EPSILON, Measure

#: The columns of `EvidenceModel.knots`.
SIMILARITY, WEIGHT = range(2)

_IMPUTED_DISCOUNT = 0.5
_MOST_LEVELS = max(map(len, LEVELS.values()))


class BlockingKeys(NamedTuple):
    """Key k has the parts ``members[starts[k]:starts[k + 1]]``."""

    parts: Array  # int64: a row for each distinct `KeyPart`
    starts: Array
    members: Array

    @staticmethod
    def of(settings: Settings) -> "BlockingKeys":
        keys, attributes = settings.blocking_keys, attributes_of(settings)
        members = [parse_part(part, attributes) for key in keys for part in key]
        parts = sorted(set(members))
        return BlockingKeys(
            np.array(parts, np.int64).reshape(-1, 2),
            starts_of(list(map(len, keys))),
            np.array(list(map(parts.index, members)), np.int64),
        )


class EvidenceModel(NamedTuple):
    """Match weights, in bits. Each array but ``knots`` has a row for each attribute."""

    prior: float
    blocking: int  # in steps of IDF weight, so that sums of rarities are exact
    keys: BlockingKeys
    comparisons: Comparisons
    tolerances: Array  # those of the `Measure`: 0 unless the attribute is a number
    levels: Array  # float64 [attribute, level]: NaN for a level that goes by the curve
    rarity: Array  # what a level gains for each bit of rarity
    imputed: Array  # the factor for each imputed side
    knot_starts: Array  # the curve of attribute j is knots[knot_starts[j]:knot_starts[j + 1]]
    knots: Array  # float64 [knot, SIMILARITY or WEIGHT], by rising similarity

    @staticmethod
    def of(settings: Settings) -> "EvidenceModel":
        """Without a prior, the model still serves to compare values."""
        attributes = attributes_of(settings)
        levels = np.full((len(attributes), _MOST_LEVELS), np.nan)
        for row, attribute in zip(levels, attributes, strict=True):
            for level, name in enumerate(levels_of(type_of(attribute))):
                row[level] = attribute.evidence.get(name, np.nan)
        curves = [_curve(attribute) for attribute in attributes]
        return EvidenceModel(
            prior=float(settings.prior or 0),
            blocking=_in_steps(settings.blocking),
            keys=BlockingKeys.of(settings),
            comparisons=Comparisons.of(attributes),
            tolerances=Measure.of(attributes).tolerances,
            levels=levels,
            rarity=np.array([a.evidence.get(RARITY, 0) for a in attributes], float),
            imputed=np.array(
                [a.evidence.get(IMPUTED, _IMPUTED_DISCOUNT) for a in attributes], float
            ),
            knot_starts=starts_of(list(map(len, curves))),
            knots=np.array([knot for curve in curves for knot in curve], float).reshape(-1, 2),
        )


def weight_of(score: float) -> float:
    """The match weight, in bits, that has this score.

    >>> weight_of(0.5), round(weight_of(0.8), 6)
    (0.0, 2.0)
    """
    return math.log2(score / (1 - score))


def _in_steps(bits: float) -> int:
    return math.ceil(min(bits * STEPS_PER_BIT, 2.0**40) - EPSILON)


def _curve(attribute: Attribute) -> list[tuple[float, float]]:
    knots = ((similarity_of_key(key), weight) for key, weight in attribute.evidence.items())
    return sorted((at, weight) for at, weight in knots if at is not None)


def score_of(weight: Array) -> Array:
    """The probabilities that match weights stand for, rounded to six decimals.

    >>> score_of(np.array([-2000.0, 0.0, 2.0, 2000.0])).tolist()
    [0.0, 0.5, 0.8, 1.0]
    """
    return np.exp2(-np.logaddexp2(0.0, -weight)).round(6)
