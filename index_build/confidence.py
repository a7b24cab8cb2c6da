"""Measures rules exactly, by finding the samples of every row of the repository."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from terids.core.batch import Values
from terids.core.jit import kernel
from terids.core.ragged import Array
from terids.imputation.row_groups import (
    COUNT,
    QUERY,
    RULE,
    VALUE,
    RepositoryLookup,
    ValueCounts,
    count_samples,
)
from terids.imputation.rules import (
    DEPENDENT,
    DISTANCE_LEVELS,
    HELD,
    STATISTICS,
    SUPPORT,
    Interval,
    Rule,
    RuleTable,
    distance_level,
    group_by_determinants,
    within,
)
from terids.similarity.measure import EPSILON, similarity

_GROUPS_AT_A_TIME = 1 << 15


def measure_rules(
    lookup: RepositoryLookup, rules: Sequence[Rule[int]], first_new: int = 0
) -> Array:
    """The change in each rule's statistics that the rows from ``first_new`` on make.

    Only the groups near a new row can have changed, so only those groups are measured, with and
    without the new rows.
    """
    statistics, before = np.zeros((2, len(rules), STATISTICS))
    table = RuleTable.of(rules)
    for determinants, by_dependent in group_by_determinants(rules).items():
        groups = lookup.groups(determinants)
        changed = _changed_groups(lookup, determinants, first_new)
        for begin in range(0, len(changed), _GROUPS_AT_A_TIME):
            some = changed[begin : begin + _GROUPS_AT_A_TIME]
            near = lookup.groups_near_rows(determinants, groups.rows[groups.starts[some]])
            for j, chosen in by_dependent.items():
                domain = lookup.repository.domains[j].values, float(lookup.tolerances[j])
                passes = [(lookup.value_counts(determinants, j), statistics)]
                if first_new:
                    passes.append((lookup.value_counts(determinants, j, first_new), before))
                for value_counts, sums in passes:
                    queried = np.flatnonzero(
                        value_counts.starts[some + 1] > value_counts.starts[some]
                    )
                    sample_counts = count_samples(
                        queried, near, (groups, value_counts), table, chosen
                    )
                    _add_statistics(sample_counts, (some, value_counts), domain, table, sums)
    return statistics - before


def with_confidence(rule: Rule[int], statistics: Array) -> Rule[int]:
    """The rule with its support and confidence filled in."""
    support = round(statistics[SUPPORT])
    confidence = round(min(max(statistics[HELD], 0) / max(support, 1), 1.0), 9)
    return replace(rule, support=support, confidence=float(confidence))


def widened(
    rule: Rule[int], statistics: Array, min_confidence: float, max_distance: float
) -> tuple[Rule[int], Array] | None:
    """The rule and its statistics, with the interval widened just enough for the rule to hold.

    Returns None if no interval up to ``max_distance`` is wide enough.
    """
    enough = (min_confidence - EPSILON) * statistics[SUPPORT]
    if statistics[HELD] >= enough:
        return with_confidence(rule, statistics), statistics
    for level, held in enumerate(statistics[:HELD].cumsum()):
        interval = Interval(0.0, level / DISTANCE_LEVELS)
        if held >= enough and interval.high <= max_distance and interval.covers(rule.interval):
            statistics = statistics.copy()
            statistics[HELD] = held
            return with_confidence(replace(rule, interval=interval), statistics), statistics
    return None


def _changed_groups(
    lookup: RepositoryLookup, determinants: tuple[int, ...], first_new: int
) -> Array:
    groups = lookup.groups(determinants)
    if first_new == 0:
        return np.arange(len(groups.first))
    fresh = np.flatnonzero(groups.rows[groups.starts[1:] - 1] >= first_new)
    near = lookup.groups_near_rows(determinants, groups.rows[groups.starts[fresh]]).groups
    return np.unique(near).astype(np.int64)


@kernel
def _add_statistics(
    sample_counts: Array,
    queried: tuple[Array, ValueCounts],
    domain: tuple[Values, float],
    rules: RuleTable,
    statistics: Array,
) -> None:
    """Compare the dependent values of each queried group with those of its samples."""
    (groups, value_counts), (values, tolerance) = queried, domain
    end = 0
    while end < len(sample_counts):
        begin, query, rule, samples = end, sample_counts[end, QUERY], sample_counts[end, RULE], 0
        while (
            end < len(sample_counts)
            and sample_counts[end, QUERY] == query
            and sample_counts[end, RULE] == rule
        ):
            samples += sample_counts[end, COUNT]
            end += 1
        for own in range(
            value_counts.starts[groups[query]], value_counts.starts[groups[query] + 1]
        ):
            statistics[rule, SUPPORT] += value_counts.counts[own]
            for at in range(begin, end):
                ours, theirs, distance = value_counts.values[own], sample_counts[at, VALUE], 0.0
                if ours != theirs:
                    distance = 1.0 - similarity(values, ours, values, theirs, tolerance)
                share = value_counts.counts[own] * (sample_counts[at, COUNT] / samples)
                statistics[rule, distance_level(distance)] += share
                statistics[rule, HELD] += share * within(rules, rule, DEPENDENT, distance)
