"""Conditional differential dependencies (Definition 3), as objects, as text and as arrays."""

import json
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from msgspec import Struct

from terids.core.errors import InputError
from terids.core.jit import inline
from terids.core.ragged import Array
from terids.similarity.measure import EPSILON

#: Attributes and constants are texts in the rules that people see, and numbers inside an index.
Name = TypeVar("Name", str, int)

MAX_DETERMINANTS = 2
#: Mined intervals end on multiples of a tenth. Level k is the interval [0, k / 10].
DISTANCE_LEVELS = 10
#: The positions of a rule's attributes in a `RuleTable`.
FIRST, SECOND, DEPENDENT = range(3)
#: A rule's statistics are STATISTICS sums over the rows that support it. Column k sums each row's
#: share of samples whose dependent is at level k and no lower. HELD sums each row's share of
#: samples within the rule's interval, and SUPPORT counts the rows.
HELD, SUPPORT, STATISTICS = range(DISTANCE_LEVELS + 1, DISTANCE_LEVELS + 4)
#: Mining considers the levels below this: distances up to 0.5.
MINED_LEVELS = 6


class Interval(NamedTuple):
    """Distances from ``low`` to ``high``. A distance within 1e-9 of an end equals that end.

    >>> print(Interval(0.1, 0.2, low_open=True))
    (0.1, 0.2]
    """

    low: float = 0.0
    high: float = 0.0
    low_open: bool = False
    high_open: bool = False

    def __str__(self) -> str:
        return f"{'[('[self.low_open]}{self.low:g}, {self.high:g}{'])'[self.high_open]}"

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest float inside."""
        return (
            np.nextafter(self.low + EPSILON, 2) if self.low_open else self.low - EPSILON,
            np.nextafter(self.high - EPSILON, -1) if self.high_open else self.high + EPSILON,
        )

    def covers(self, other: "Interval") -> bool:
        return self.bounds[0] <= other.bounds[0] and other.bounds[1] <= self.bounds[1]


class Condition(Struct, Generic[Name], frozen=True, array_like=True):
    """A constraint on a determinant: a distance interval, or a constant that both records have."""

    attribute: Name
    interval: Interval = Interval()
    constant: Name | None = None

    def covers(self, other: "Condition[Name]") -> bool:
        return (
            self.attribute == other.attribute
            and self.constant in (None, other.constant)
            and self.interval.covers(other.interval)
        )


class Rule(Struct, Generic[Name], frozen=True, array_like=True):
    """Two records that meet the conditions have dependent values ``interval`` apart.

    A row's samples are the repository's rows that meet the conditions with it, and have the
    dependent. That includes the row itself, since a stream's record may be a copy of it.

    Attributes:
        support: How many rows have the dependent and at least one sample.
        confidence: The mean, over those rows, of the share of samples within ``interval``.
    """

    conditions: tuple[Condition[Name], ...]
    dependent: Name
    interval: Interval = Interval()
    support: int = 0
    confidence: float = 0.0

    @property
    def determinants(self) -> tuple[Name, ...]:
        return tuple(condition.attribute for condition in self.conditions)

    def implies(self, other: "Rule[Name]") -> bool:
        """Whether this rule applies wherever the other does, and is at least as strict."""
        return (
            self.dependent == other.dependent
            and all(any(map(ours.covers, other.conditions)) for ours in self.conditions)
            and other.interval.covers(self.interval)
        )


def describe(rule: Rule[str]) -> str:
    """A rule in words.

    >>> male, close = Condition("gender", constant="male"), Condition("symptom", Interval(0, 0.3))
    >>> describe(Rule((male, close), "diagnosis"))
    'gender is "male" and symptom within 0.3 -> same diagnosis'
    """
    conditions = [
        _in_words(condition.attribute, condition.interval)
        if condition.constant is None
        else f"{condition.attribute} is {json.dumps(condition.constant, ensure_ascii=False)}"
        for condition in rule.conditions
    ]
    return f"{' and '.join(conditions)} -> {_in_words(rule.dependent, rule.interval)}"


def _in_words(attribute: str, interval: Interval) -> str:
    if interval != Interval(0, interval.high):
        return f"{attribute} at a distance in {interval}"
    return f"{attribute} within {interval.high:g}" if interval.high else f"same {attribute}"


class RuleTable(NamedTuple):
    """Rules as kernels take them. An absent second determinant is always at distance 0."""

    attributes: Array  # int64 [rule, FIRST to DEPENDENT], or -1
    constants: Array  # int64 [rule, FIRST or SECOND], or -1
    bounds: Array  # float64 [rule, FIRST to DEPENDENT, least or greatest]

    @staticmethod
    def of(rules: Sequence[Rule[int]]) -> "RuleTable":
        count = len(rules)
        table = RuleTable(np.full((count, 3), -1), np.full((count, 2), -1), np.zeros((count, 3, 2)))
        for r, rule in enumerate(rules):
            table.attributes[r, DEPENDENT] = rule.dependent
            table.bounds[r, DEPENDENT] = rule.interval.bounds
            for place, condition in enumerate(rule.conditions):
                table.attributes[r, place] = condition.attribute
                table.bounds[r, place] = condition.interval.bounds
                if condition.constant is not None:
                    table.constants[r, place] = condition.constant
        return table


def radii_of(rules: Sequence[Rule[int]], width: int) -> list[float]:
    """For each attribute, the greatest distance that any rule allows."""
    radii = [0.0] * width
    for rule in rules:
        for condition in (*rule.conditions, Condition(rule.dependent, rule.interval)):
            radii[condition.attribute] = max(radii[condition.attribute], condition.interval.high)
    return radii


def group_by_determinants(rules: Sequence[Rule[int]]) -> dict[tuple[int, ...], dict[int, Array]]:
    """The indexes of the rules, grouped by their determinants and then by their dependent."""
    grouped: dict[tuple[int, ...], dict[int, list[int]]] = {}
    for r, rule in enumerate(rules):
        grouped.setdefault(rule.determinants, {}).setdefault(rule.dependent, []).append(r)
    return {x: {j: np.array(some) for j, some in by.items()} for x, by in grouped.items()}


@inline
def within(rules: RuleTable, rule: int, place: int, distance: float) -> bool:
    return rules.bounds[rule, place, 0] <= distance <= rules.bounds[rule, place, 1]


@inline
def meets(rules: RuleTable, rule: int, place: int, value: int, distance: float) -> bool:
    """Whether a sample's value, at this distance from the record's, meets a condition."""
    constant = rules.constants[rule, place]
    if constant >= 0:
        return value == constant and distance == 0
    return within(rules, rule, place, distance)


@inline
def distance_level(distance: float) -> int:
    """The lowest level that holds a distance."""
    return int(np.ceil((distance - EPSILON) * DISTANCE_LEVELS))


class MiningLimits(Struct, frozen=True, forbid_unknown_fields=True):
    """The limits that a mined rule must meet.

    Args:
        min_confidence, min_support: See `Rule`.
        max_distance: The widest interval. At 0 the rules are editing rules.
        constants: Whether rules may have constants. If not, they are differential dependencies.
    """

    min_confidence: float = 0.9
    min_support: int = 2
    max_distance: float = (MINED_LEVELS - 1) / DISTANCE_LEVELS
    constants: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.min_confidence <= 1:
            raise InputError(
                f"min_confidence must be above 0 and at most 1, not {self.min_confidence!r}."
            )
        if not 1 <= self.min_support < 2**31:
            raise InputError(f"min_support must be a count of rows, not {self.min_support!r}.")
