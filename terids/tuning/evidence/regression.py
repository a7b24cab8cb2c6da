"""Fits the weights of all attributes together, so that no evidence is counted twice.

An attribute's coefficients are its cost of a conflict, the rise of its curve to each further knot,
its gain for rarity, and a weight for each level. All but the levels below "equal" are at least 0.
The gain for rarity is at most 1, as in Fellegi and Sunter's weights, and where the labels say
little, all coefficients stay near those.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from terids.core.attribute import Attribute, type_of
from terids.core.attribute_types import DIFFERENT, NO_LEVEL, RARITY, levels_of
from terids.core.ragged import Array
from terids.tuning.candidates import Labels
from terids.tuning.evidence.outcomes import (
    FIRST_LEVEL,
    KNOTS,
    STRICT_CONFLICT,
    STRICT_TYPES,
    Outcomes,
)
from terids.tuning.evidence.pairs import TrainingPairs
from terids.tuning.logistic import Examples, Penalty, fit_logistic

_RIDGE = 0.3
_RARITY_RIDGE = 3.0
_PRIOR_RIDGE = 10.0  # the prior is the score of two blank records, so it has little freedom
_RARITY = len(KNOTS)  # the place of that coefficient; the levels follow
_BITS = 1 / np.log(2)


class Regression:
    """The regression on some training pairs. Coefficient 0 is the prior."""

    def __init__(self, attributes: Sequence[Attribute], pairs: TrainingPairs) -> None:
        self._attributes, self._counts = attributes, pairs.counts
        self._outcomes = outcomes = Outcomes(pairs)
        self._levels = [np.flatnonzero(occurs[FIRST_LEVEL:]) for occurs in outcomes.occurs]
        self._starts = np.cumsum([1, *(_RARITY + 1 + len(levels) for levels in self._levels)])
        self._terms = np.ones((self._starts[-1], len(pairs.counts)), np.float32)
        for j, (level, similarity, _) in enumerate(zip(*pairs.agreement, strict=True)):
            terms, on_curve = self._terms[self._starts[j] : self._starts[j + 1]], level == NO_LEVEL
            rises = (similarity - KNOTS[:-1, None]) / np.diff(KNOTS)[:, None]
            terms[0], terms[1:_RARITY] = -1.0 * on_curve, rises.clip(0, 1) * on_curve
            terms[_RARITY] = (outcomes.rarity[j] - outcomes.typical_rarity[j]) * (level >= 0)
            terms[_RARITY + 1 :] = level == self._levels[j][:, None]

    def fit(self, labels: Labels, start: Array | None = None) -> Array:
        """The coefficients. The labels' weights are factors on the pairs' counts."""
        counts = self._counts * labels.weight
        penalty = self._penalty(labels)
        examples = Examples(self._terms, labels.probability, counts)
        return fit_logistic(
            examples,
            penalty,
            np.maximum(penalty.centres, penalty.floors) if start is None else start,
        )[0]

    def margins(self, coefficients: Array) -> Array:
        """The log-odds of each training pair."""
        return (coefficients.astype(np.float32) @ self._terms).astype(float)

    def model(self, coefficients: Array) -> tuple[float, list[Attribute]]:
        """The prior and the attributes' evidence, in bits."""
        attributes = []
        for j, attribute in enumerate(self._attributes):
            own = coefficients[self._starts[j] : self._starts[j + 1]]
            rarity, names = round(float(own[_RARITY]), 2), levels_of(type_of(attribute))
            levels = own[_RARITY + 1 :] - rarity * self._outcomes.typical_rarity[j]
            evidence = {names[k]: _in_bits(w) for k, w in zip(self._levels[j], levels, strict=True)}
            evidence |= _curve(np.cumsum(own[:_RARITY]) - 2 * own[0])
            if rarity and len(levels):
                evidence[RARITY] = rarity
            attributes.append(replace(attribute, evidence=evidence))
        return _in_bits(coefficients[0]), attributes

    def _penalty(self, labels: Labels) -> Penalty:
        outcomes = self._outcomes
        weights = np.log(outcomes.m(labels.matches) / outcomes.u(labels.matches))
        weights[:, FIRST_LEVEL:] += outcomes.typical_rarity[:, None]
        has_equal = outcomes.occurs[:, [FIRST_LEVEL]]
        weights = np.where(has_equal, np.minimum(weights, weights[:, [FIRST_LEVEL]]), weights)
        share = (self._counts @ labels.matches + 1) / (self._counts.sum() + 2)
        parts = [(np.log(share / (1 - share)), _PRIOR_RIDGE, -np.inf, np.inf)]
        for j, levels in enumerate(self._levels):
            curve = np.where(outcomes.occurs[j, :FIRST_LEVEL], weights[j, :FIRST_LEVEL], -np.inf)
            curve[0] = min(weights[j, 0], 0) if outcomes.occurs[j, 0] else 0
            if self._attributes[j].type in STRICT_TYPES:
                curve[KNOTS <= STRICT_CONFLICT] = curve[0]
            rises = np.diff(np.maximum.accumulate(curve))
            parts += [(centre, _RIDGE, 0, np.inf) for centre in (-curve[0], *rises)]
            parts.append((1, _RARITY_RIDGE, 0, 1))
            parts += [
                (weights[j, FIRST_LEVEL + k], _RIDGE, -np.inf if k else 0, np.inf) for k in levels
            ]
        return Penalty(*np.array(parts, float).T)


def _in_bits(weight: float) -> float:
    return round(float(weight * _BITS), 1) + 0.0


def _curve(weights: Array) -> dict[str, float]:
    """The knots from the highest down, without those where the curve is flat on both sides."""
    bits = list(map(_in_bits, weights))
    return {
        f"{KNOTS[k]:.0%}" if k else DIFFERENT: bits[k]
        for k in reversed(range(len(bits)))
        if k == 0 or len(set(bits[k - 1 : k + 2])) > 1
    }
