"""Mines CDD rules: a panel (a subset of the rows) proposes them, and all rows verify them."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array
from terids.imputation.neighbours import NeighbourIndex
from terids.imputation.repository import MISSING, Repository
from terids.imputation.row_groups import RepositoryLookup
from terids.imputation.rules import (
    DISTANCE_LEVELS,
    STATISTICS,
    Condition,
    Interval,
    MiningLimits,
    Rule,
)
from terids.index_build.confidence import measure_rules, widened
from terids.index_build.screening import Estimate, PanelEstimator
from terids.similarity.measure import EPSILON
from terids.similarity.pivot_selection import even_sample

_SINGLE_TOKEN_SHARE = 0.95  # with this share of one-token values, an attribute gets distance 0

# These limits keep imputation fast, whatever the data. The first three are means over the rows.
_MAX_POSTINGS = 400  # postings read to find a value's neighbours
_MAX_NEIGHBOURS = 12
_MAX_SAMPLE_VALUES = 24  # sample counts that one rule gives one record
_MAX_DETERMINANT_SETS = 8  # sets of determinants for one dependent
_MAX_TRIED = {1: 32, 2: 12}  # attributes that are tried alone, and in pairs


class MinedRules(NamedTuple):
    rules: list[Rule[int]]
    statistics: Array  # float64 [rule, STATISTICS]

    @staticmethod
    def of(kept: Sequence[tuple[Rule[int], Array]]) -> "MinedRules":
        kept = sorted(kept, key=lambda pair: (pair[0].dependent, len(pair[0].conditions)))
        statistics = np.array([sums for _, sums in kept]).reshape(-1, STATISTICS)
        return MinedRules([rule for rule, _ in kept], statistics)


def choose_max_distances(
    repository: Repository, tolerances: Array, mining: MiningLimits
) -> list[float]:
    """For each attribute, the widest distance at which values still have few neighbours."""
    return [
        _max_distance(repository, j, tolerance, mining) for j, tolerance in enumerate(tolerances)
    ]


def _max_distance(repository: Repository, j: int, tolerance: float, mining: MiningLimits) -> float:
    column, domain = repository.table[j], repository.domains[j].values
    sample = even_sample(column[column != MISSING], 512).astype(np.int64)
    if tolerance == 0 and (domain.sizes[sample] == 1).sum() >= _SINGLE_TOKEN_SHARE * len(sample):
        return 0.0  # single tokens are either the same or far apart
    for level in range(round(mining.max_distance * DISTANCE_LEVELS), 0, -1):
        neighbour_index = NeighbourIndex(domain, tolerance, level / DISTANCE_LEVELS)
        if neighbour_index.lookup_cost(sample) <= _MAX_POSTINGS * len(sample) and (
            len(neighbour_index.near(domain, sample).values) <= _MAX_NEIGHBOURS * len(sample)
        ):
            return level / DISTANCE_LEVELS
    return 0.0


class Miner:
    """Keeps the rules that hold on a repository, and looks for more."""

    def __init__(
        self, lookup: RepositoryLookup, max_distances: Sequence[float], mining: MiningLimits
    ) -> None:
        self._lookup = lookup
        self._max_distances = max_distances
        self._mining = mining
        self._kept: list[tuple[Rule[int], Array]] = []

    @property
    def mined(self) -> MinedRules:
        return MinedRules.of(self._kept)

    def keep(self, rules: Sequence[Rule[int]], statistics: Array) -> list[Rule[int]]:
        """Keep the rules that hold, widened if need be. Returns the dropped rules."""
        dropped = []
        for rule, sums in zip(rules, statistics, strict=True):
            held = widened(
                rule, sums, self._mining.min_confidence, self._max_distances[rule.dependent]
            )
            if held and held[0].support >= self._mining.min_support:
                self._kept.append(held)
            else:
                dropped.append(rule)
        return dropped

    def discover(
        self, panel: Array, dependents: Collection[int], nearby: RepositoryLookup | None = None
    ) -> None:
        """Add the rules that a panel of rows suggests, rules with one determinant first.

        Args:
            nearby: A smaller lookup to search instead. It must have all the panel's samples.
        """
        sizes = [domain.size for domain in self._lookup.repository.domains]
        selective = sorted(np.flatnonzero(sizes).tolist(), key=lambda x: -sizes[x])
        for count, tried in _MAX_TRIED.items():
            known = {j: [r for r, _ in self._kept if r.dependent == j] for j in dependents}
            proposals: dict[int, list[list[Rule[int]]]] = {j: [] for j in dependents}
            for determinants in itertools.combinations(selective[:tried], count):
                targets = [
                    j for j in dependents if sizes[j] and _may_give_rule(determinants, j, known[j])
                ]
                if targets:
                    estimator = PanelEstimator(nearby or self._lookup, determinants, panel)
                    for j in targets:
                        proposals[j].append(list(self._propose(estimator, j, known[j], len(panel))))
            self._verify([rule for j in dependents for rule in _best(proposals[j], known[j])])

    def _verify(self, rules: Sequence[Rule[int]]) -> None:
        """Keep the proposals that hold, in place of any rules that they imply."""
        old, self._kept = self._kept, []
        self.keep(rules, measure_rules(self._lookup, rules))
        fresh = [pair for pair in self._kept if not any(r.implies(pair[0]) for r, _ in old)]
        new = [rule for rule, _ in fresh]
        self._kept = [pair for pair in old if not any(r.implies(pair[0]) for r in new)] + fresh

    def _propose(
        self, estimator: PanelEstimator, dependent: int, known: Sequence[Rule[int]], panel_size: int
    ) -> Iterator[Rule[int]]:
        """An interval rule if one is likely to hold, or else rules with a constant."""
        estimate = estimator.estimate(dependent)
        likely = self._likely(estimator, dependent, estimate, panel_size)
        covered = any(
            set(rule.determinants) <= set(estimator.determinants) and not _has_constant(rule)
            for rule in known
        )
        use_constants = self._mining.constants and not covered and not likely[0].any()
        for part in range(1, len(likely)) if use_constants else [0]:
            constant = estimator.constants[part - 1] if part else None
            for levels in _best_first(likely[part], len(estimator.determinants), constant):
                *intervals, interval = (Interval(0.0, level / DISTANCE_LEVELS) for level in levels)
                conditions = [
                    Condition(x, i) for x, i in zip(estimator.determinants, intervals, strict=False)
                ]
                if constant is not None:
                    conditions[-1] = Condition(estimator.determinants[-1], constant=constant)
                figures = int(estimate.rows[part]), estimate.confidence[part, *levels]
                rule = Rule(tuple(conditions), dependent, interval, *figures)
                if not any(other.implies(rule) for other in known):
                    yield rule
                    break

    def _likely(
        self, estimator: PanelEstimator, dependent: int, estimate: Estimate, panel_size: int
    ) -> Array:
        """Which estimated rules within the distance limits should hold, and be cheap to apply."""
        needed = self._mining.min_confidence
        # Two standard errors, which shrink to nothing as the panel becomes the whole repository.
        unseen = 1 - panel_size / self._lookup.repository.size
        margin = 2 * np.sqrt(needed * (1 - needed) * unseen / np.maximum(estimate.rows, 1))
        likely = estimate.confidence >= (needed + margin - EPSILON)[:, None, None, None]
        level_counts = [
            round(self._max_distances[x] * DISTANCE_LEVELS) + 1
            for x in (*estimator.determinants, dependent)
        ]
        first, second = level_counts[0], level_counts[1] if len(level_counts) == 3 else 1
        likely = likely[:, :first, :second, : level_counts[-1]]
        if likely.any():
            likely &= (
                estimator.mean_sample_counts(dependent)[:, :first, :second, None]
                <= _MAX_SAMPLE_VALUES
            )
        return likely


def _best_first(likely: Array, count: int, constant: int | None) -> list[list[int]]:
    """The likely levels: the tightest dependent first, then the widest determinants."""
    if constant is not None:
        likely = likely[:1] if count == 1 else likely[:, :1]
    cells = np.argwhere(likely)
    a, b, level = cells.T
    return cells[np.lexsort((-a, -np.minimum(a, b), -(a + b), level))].tolist()


def _has_constant(rule: Rule[int]) -> bool:
    return any(condition.constant is not None for condition in rule.conditions)


def _may_give_rule(
    determinants: tuple[int, ...], dependent: int, known: Sequence[Rule[int]]
) -> bool:
    """Whether these determinants could still give the dependent a rule."""
    used_sets = {frozenset(rule.determinants) for rule in known}
    settled = {frozenset(rule.determinants) for rule in known if not _has_constant(rule)}
    this_set = frozenset(determinants)
    within_limit = len(used_sets) < _MAX_DETERMINANT_SETS or this_set in used_sets
    return dependent not in this_set and this_set not in settled and within_limit


def _best(proposals: Sequence[list[Rule[int]]], known: Sequence[Rule[int]]) -> Iterator[Rule[int]]:
    """The proposals of the determinant sets that predict the most rows, up to the limit on sets."""
    used_sets = {frozenset(rule.determinants) for rule in known}
    for rules in sorted(proposals, key=lambda some: -sum(r.support * r.confidence for r in some)):
        if rules and len(used_sets | {frozenset(rules[0].determinants)}) <= _MAX_DETERMINANT_SETS:
            used_sets.add(frozenset(rules[0].determinants))
            yield from rules
