"""What keeps two groups of records apart at any cohesion: a conflict between any two members.

Each group lists its *distinct members*: those that can conflict at all, less any that conflict with
exactly the same records as a listed one. So a test takes little time however large the groups are.
"""

from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import lower_bound
from terids.core.ragged import Array
from terids.entities.clusters import NO_ROW
from terids.matching.decisions import UNNAMED
from terids.matching.vetoes import differ

#: The columns of `Conflicts.distinct`. The first member is read at a group's root.
FIRST, NEXT = range(2)


class Conflicts(NamedTuple):
    """Two records conflict by a no, by an attribute that must agree, or by their stream."""

    one_per_stream: bool
    streams: Array
    components: Array  # for each row, its component of `Decisions` if that has a no, or UNNAMED
    separated: Array  # the sorted `pair_codes` of the components that a no separates
    cells: Cells  # the attributes that must agree
    kinds: Array  # as in `MustAgree`
    distinct: Array


def can_conflict(conflicts: Conflicts, rows: Array) -> Array:
    """Which of some records can conflict with any other."""
    starts, width = conflicts.cells.starts, conflicts.cells.width
    has_value = starts[(rows + 1) * width] > starts[rows * width]
    return has_value | (conflicts.components[rows] != UNNAMED) | conflicts.one_per_stream


@inline
def groups_conflict(conflicts: Conflicts, group: int, other: int, yes: tuple[int, int]) -> bool:
    """Whether any two members conflict.

    Args:
        yes: The records of a yes that would join the groups, or NO_ROW twice. An attribute in
            which those two differ need not agree.
    """
    ours = conflicts.distinct[group, FIRST]
    while ours != NO_ROW:
        theirs = conflicts.distinct[other, FIRST]
        while theirs != NO_ROW:
            if _records_conflict(conflicts, ours, theirs, yes):
                return True
            theirs = conflicts.distinct[theirs, NEXT]
        ours = conflicts.distinct[ours, NEXT]
    return False


@inline
def _records_conflict(conflicts: Conflicts, a: int, b: int, yes: tuple[int, int]) -> bool:
    if conflicts.one_per_stream and conflicts.streams[a] == conflicts.streams[b]:
        return True
    for j in range(conflicts.cells.width):
        if _differ(conflicts, a, b, j) and (
            yes[0] == NO_ROW or not _differ(conflicts, yes[0], yes[1], j)
        ):
            return True
    ours, theirs, separated = conflicts.components[a], conflicts.components[b], conflicts.separated
    code = min(ours, theirs) * 2**32 + max(ours, theirs)
    at = lower_bound(separated, 0, len(separated), code)
    return at < len(separated) and separated[at] == code


@inline
def _differ(conflicts: Conflicts, a: int, b: int, j: int) -> bool:
    cells = conflicts.cells
    return differ(conflicts.kinds[j], cells, a * cells.width + j, cells, b * cells.width + j)


@inline
def merge_distinct(conflicts: Conflicts, kept: int, absorbed: int) -> None:
    """Add to one group's list those of another's distinct members that it lacks."""
    distinct = conflicts.distinct
    first, member = distinct[kept, FIRST], distinct[absorbed, FIRST]
    while member != NO_ROW:
        listed, following = first, distinct[member, NEXT]
        while listed != NO_ROW and not _are_alike(conflicts, listed, member):
            listed = distinct[listed, NEXT]
        if listed == NO_ROW:
            distinct[member, NEXT], distinct[kept, FIRST] = distinct[kept, FIRST], member
        member = following


@inline
def _are_alike(conflicts: Conflicts, a: int, b: int) -> bool:
    """Agreement is not transitive for every type, so the values must have the very same tokens."""
    if conflicts.one_per_stream or conflicts.components[a] != conflicts.components[b]:
        return False
    width, starts, values, _ = conflicts.cells
    for j in range(width):
        x, x_end = values.starts[starts[a * width + j]], values.starts[starts[a * width + j + 1]]
        y, y_end = values.starts[starts[b * width + j]], values.starts[starts[b * width + j + 1]]
        if x_end - x != y_end - y:
            return False
        for k in range(x_end - x):
            if values.tokens[x + k] != values.tokens[y + k]:
                return False
    return True


@kernel
def distinct_members(distinct: Array, groups: Array) -> Array:
    """A mask of the rows that these groups list."""
    is_listed = np.zeros(len(distinct), np.bool_)
    for group in groups:
        member = distinct[group, FIRST]
        while member != NO_ROW:
            is_listed[member] = True
            member = distinct[member, NEXT]
    return is_listed
