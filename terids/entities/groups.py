"""Decides which matches join their records' groups, under a cohesion or with conflicts.

A group is an entity or a lone record. Pairs come in steps, such as those of one arriving record.
All pairs of a step are counted, and then each in turn, best first, may join its two groups. So a
record joins its best group before it can bridge that group to another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.growing_array import GrowingArray
from terids.core.jit import inline, kernel
from terids.core.pairs import pair_codes
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.core.windows import compared_streams
from terids.entities.clusters import NO_ROW, flatten, root_of
from terids.entities.cohesion import (
    FORGOTTEN,
    IN_WINDOW,
    Cohesion,
    PairCounts,
    add_matches,
    is_cohesive,
    leave,
    merge_counts,
    read_neighbours,
)
from terids.entities.conflicts import (
    FIRST,
    Conflicts,
    can_conflict,
    distinct_members,
    groups_conflict,
    merge_distinct,
)
from terids.entities.pair_graph import PENDING, AdjacencyLists, Edges, PairGraph
from terids.entities.record_table import LeavingRecords, RecordTable
from terids.matching.decisions import UNNAMED, Decisions
from terids.matching.vetoes import MustAgree

#: Only a record that has left the window needs its pairs looked up.
_NO_ADJACENCY = AdjacencyLists(np.empty(0, np.int64), np.empty(0, np.int64))


class JoinRules(NamedTuple):
    cohesion: float
    compared: Array  # as `compared_streams` gives it
    one_per_stream: bool
    separated: Array = np.empty((0, 2), np.int64)  # as in `Decisions`
    kinds: Array = np.empty(0, np.int64)  # as in `MustAgree`

    @staticmethod
    def of(settings: Settings, streams: Sequence[str], decisions: Decisions | None) -> "JoinRules":
        one_per_stream = settings.cohesion > 0 and settings.one_to_one
        compared, kinds = compared_streams(settings, streams), MustAgree.of(settings).kinds
        rules = JoinRules(settings.cohesion, compared, one_per_stream, kinds=kinds)
        return rules if decisions is None else rules._replace(separated=decisions.separated)

    @property
    def can_refuse(self) -> bool:
        """Whether any match can fail to join its groups."""
        return bool(self.cohesion or len(self.separated) or len(self.kinds))


class Members(NamedTuple):
    """What the rules need to know of every row."""

    streams: Array
    components: Array  # as in `Decisions`
    cells: Cells  # the attributes that must agree

    @staticmethod
    def of(table: RecordTable) -> "Members":
        return Members(table.keys.stream, table.components, table.cells)


class Steps(NamedTuple):
    """Pairs in order of step, and best first within each."""

    ends: Array
    is_yes: Array
    step: Array  # the same number for the pairs of one step
    departures: Array  # how many of the leaving records have left before the step


class Groups:
    """The groups of one query: a union-find, with the counts and lists that the rules read."""

    def __init__(self, rules: JoinRules, graph: PairGraph) -> None:
        self._rules, self._graph = rules, graph
        self._cohesion = Cohesion(rules.cohesion, rules.compared)
        self._separated = np.unique(pair_codes(rules.separated))
        self._with_no = frozenset(rules.separated.ravel().tolist())
        self._parent, self._components = (GrowingArray(np.empty(0, np.int64)) for _ in range(2))
        self._distinct = GrowingArray(np.empty((0, 2), np.int64))
        self._have_left = False

    def step(self, members: Members, steps: Steps, leaving: LeavingRecords) -> Array:
        """Take pairs and departures. Returns which pairs are within one group after their step."""
        self._have_left |= len(leaving.row) > 0
        changes = len(steps.ends) + self._have_left * len(self._graph.edges.ends)
        return _take_steps(*self._tables(members, changes), steps, leaving)

    def regroup(self, members: Members, rows: Array, steps: Steps) -> Array:
        """Group some rows anew, which have no match with any other. Returns their roots."""
        counts, conflicts = self._tables(members, 0)
        counts.parent[rows], conflicts.distinct[rows] = rows, NO_ROW
        conflicts.distinct[rows, FIRST] = np.where(can_conflict(conflicts, rows), rows, NO_ROW)
        self._cohesion.isolate(rows, members.streams)
        self.step(members, steps, LeavingRecords.none())
        while (counts.parent[rows] != (higher := counts.parent[counts.parent[rows]])).any():
            counts.parent[rows] = higher
        return higher

    def labels(self) -> Array:
        """For each row, the root of its group."""
        flatten(self._parent.data)
        return self._parent.data

    def needed_rows(self, live: Array) -> Array:
        """A mask of the rows that still decide what the groups in the window may join."""
        labels = self.labels()
        is_living = np.zeros(len(live), bool)
        is_living[labels[live]] = True
        is_counted = is_living[labels] & (self._cohesion.left_at != FORGOTTEN)
        is_listed = distinct_members(self._distinct.data, np.flatnonzero(is_living))
        return is_listed | is_counted if self._rules.cohesion else is_listed

    def needed_edges(self, rows: Array) -> Array:
        """A mask of the pairs between ``rows`` that count as matches between two groups."""
        edges, is_counted = self._graph.edges, np.zeros(len(self._parent.data), bool)
        is_counted[rows] = (self._cohesion.left_at[rows] != FORGOTTEN) & (self._rules.cohesion > 0)
        are_apart = np.not_equal(*self.labels()[edges.ends].T)
        return are_apart & is_counted[edges.ends].all(axis=1) & (edges.status != PENDING)

    def state(self, rows: Array) -> Array:
        """When each of ``rows`` left the window, in the moments of a table compacted to them."""
        left_at = self._cohesion.left_at[rows]
        is_remembered = (left_at != IN_WINDOW) & (left_at != FORGOTTEN)
        return np.where(is_remembered, np.searchsorted(rows, left_at), left_at)

    def restore(self, members: Members, roots: Array, left_at: Array) -> None:
        """Rebuild the groups from the roots of the entities, the `state` and the graph."""
        self._have_left = bool((left_at != IN_WINDOW).any())
        edges = self._graph.edges
        matches = edges.ends[edges.status != PENDING]
        _restore(*self._tables(members, 2 * len(matches)), roots, matches, left_at)

    def _tables(self, members: Members, changes: int) -> tuple[PairCounts, Conflicts]:
        """The kernels' arguments, in which each new row is a group of its own."""
        streams, rules = members.streams, self._rules
        new = np.arange(len(self._parent.data), len(streams))
        self._parent.append(new)
        components = members.components[new]
        named = np.flatnonzero(components != UNNAMED)
        components[[k for k in named if components[k] not in self._with_no]] = UNNAMED
        self._components.append(components)
        distinct = self._distinct.pad(len(streams), NO_ROW)
        no = self._components.data, self._separated
        conflicts = Conflicts(
            rules.one_per_stream, streams, *no, members.cells, rules.kinds, distinct
        )
        distinct[new, FIRST] = np.where(can_conflict(conflicts, new), new, NO_ROW)
        parent, graph = self._parent.data, self._graph
        adjacency = graph.adjacency(len(streams)) if self._have_left else _NO_ADJACENCY
        counts = self._cohesion.counts(parent, streams, (graph.edges, adjacency), changes)
        return counts, conflicts


def clusters_of(
    ends: Array,
    ranks: Array,
    streams: Array,
    cohesion: float,
    dedupe: bool = True,
    one_per_stream: bool = False,
    best_first: bool = False,
) -> Array:
    """For each record, the first row of its entity under ``--window all``, or its own row.

    Args:
        ends: The two rows of each match. Rows are in order of arrival.
        ranks: For each match, its weight or similarity. The higher is the better.
        streams: The stream of each row, numbered from 0.
        best_first: Take all pairs in one step, as one-to-one does at the end of the input, rather
            than each record's pairs as it arrives.

    >>> chain, streams = np.array([[0, 1], [1, 2], [2, 3]]), np.zeros(4, int)
    >>> clusters_of(chain, np.array([1.0, 2.0, 3.0]), streams, 0.5).tolist()
    [0, 0, 0, 3]
    >>> clusters_of(chain, np.array([1.0, 2.0, 3.0]), streams, 0.5, best_first=True).tolist()
    [0, 1, 1, 1]
    """
    ends = np.sort(ends.astype(np.int64), axis=1)
    step = ends[:, 1] * (not best_first)
    order = np.lexsort((ends[:, 0], ends[:, 1], -ranks, step))
    steps = Steps(ends[order], np.zeros(len(ends), bool), step[order], np.zeros_like(step))
    members = Members(streams.astype(np.int32), np.full(len(streams), UNNAMED), Cells.blank(0, 0))
    compared = ~np.eye(streams.max(initial=0) + 1, dtype=bool) | bool(dedupe)
    return first_rows_of(JoinRules(cohesion, compared, bool(one_per_stream)), members, steps)


def first_rows_of(rules: JoinRules, members: Members, steps: Steps) -> Array:
    """For each record, the first row of its group after these steps, if none leaves the window."""
    groups = Groups(rules, PairGraph(Edges.empty()))
    groups.step(members, steps, LeavingRecords.none())
    _, first_rows, places = np.unique(groups.labels(), return_index=True, return_inverse=True)
    return first_rows[places]


@kernel
def _take_steps(
    counts: PairCounts, conflicts: Conflicts, steps: Steps, leaving: LeavingRecords
) -> Array:
    ends, parent = steps.ends, counts.parent
    are_joined = np.empty(len(ends), np.bool_)
    begin = departed = 0
    while True:
        due = steps.departures[begin] if begin < len(ends) else len(leaving.row)
        while departed < due:
            leave(counts, leaving.row[departed], leaving.moment[departed])
            departed += 1
        if begin == len(ends):
            return are_joined
        end = begin
        while end < len(ends) and steps.step[end] == steps.step[begin]:
            add_matches(counts, ends[end, 0], ends[end, 1], 1)
            end += 1
        _take_pairs(counts, conflicts, steps, begin, end)
        for k in range(begin, end):
            are_joined[k] = root_of(parent, ends[k, 0]) == root_of(parent, ends[k, 1])
        begin = end


@inline
def _take_pairs(
    counts: PairCounts, conflicts: Conflicts, steps: Steps, begin: int, end: int
) -> None:
    last_read = NO_ROW
    for k in range(begin, end):
        ours = root_of(counts.parent, steps.ends[k, 1])
        theirs = root_of(counts.parent, steps.ends[k, 0])
        if ours == theirs:
            continue
        if theirs == last_read:
            ours, theirs = theirs, ours
        if counts.cohesion > 0 and not steps.is_yes[k]:
            if ours != last_read:
                read_neighbours(counts, ours)
                last_read = ours
            if not is_cohesive(counts, ours, theirs):
                continue
        yes = (steps.ends[k, 0], steps.ends[k, 1]) if steps.is_yes[k] else (NO_ROW, NO_ROW)
        if not groups_conflict(conflicts, ours, theirs, yes):
            _join(counts, conflicts, theirs, ours)
            last_read = NO_ROW


@inline
def _join(counts: PairCounts, conflicts: Conflicts, kept: int, absorbed: int) -> None:
    counts.parent[absorbed] = kept
    merge_counts(counts, kept, absorbed)
    merge_distinct(conflicts, kept, absorbed)


@kernel
def _restore(
    counts: PairCounts, conflicts: Conflicts, roots: Array, matches: Array, left_at: Array
) -> None:
    for row in range(len(roots)):
        if roots[row] != NO_ROW and roots[row] != row:
            _join(counts, conflicts, roots[row], row)
    for k in range(len(matches)):
        add_matches(counts, matches[k, 0], matches[k, 1], 1)
    for row in range(len(left_at)):
        if left_at[row] != IN_WINDOW:
            leave(counts, row, left_at[row])
