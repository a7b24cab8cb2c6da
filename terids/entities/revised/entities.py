"""Entities that can lose members and fall apart, and the ids that they keep through that."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec import Struct

from terids.core.ragged import Array
from terids.entities.clusters import NO_ROW
from terids.entities.record_table import RecordTable
from terids.entities.revised.events import Event


class EntityId(NamedTuple):
    """A record's tick and position. Of two ids, a merge keeps the lesser."""

    split: int  # 0, or the number of the split that made the entity
    time: int
    rank: int
    stream: int
    seq: int


class Entity(Struct, array_like=True, eq=False, gc=False):
    id: EntityId
    members: set[int]
    value_rows: list[int]  # for each attribute, the member that supplies the merged record's text


class EntitiesState(NamedTuple):
    entities: list[Entity]
    splits: int


class Entities:
    """One query's entities. A record stays in its entity even when all others have gone."""

    def __init__(self, table: RecordTable, streams: Sequence[str], state: EntitiesState) -> None:
        self._table, self._streams, self._splits = table, streams, state.splits
        self.of_row = {row: entity for entity in state.entities for row in entity.members}

    def shared_id(self, one: int, other: int) -> str | None:
        """The id of the entity that both records are in."""
        entity = self.of_row.get(one)
        return self._name(entity) if entity and other in entity.members else None

    def join(self, earlier: int, later: int) -> list[Event]:
        """Put the records of a match in one entity. Returns the events that follow the match."""
        known = {self.of_row[row] for row in (earlier, later) if row in self.of_row}
        kept, *absorbed = sorted(known, key=_id_of) or [self._new(earlier)]
        before = kept.value_rows if known else None
        events = [self._absorb(kept, entity) for entity in absorbed]
        self._add(kept, [row for row in (earlier, later) if row not in self.of_row])
        return events + [self._merged_record(kept)] * (kept.value_rows != before)

    def regroup(
        self, groups: Sequence[list[int]], departed: Iterable[int], matches: Collection[list[int]]
    ) -> tuple[list[Event], list[Event]]:
        """Make these groups entities. Returns the events before and after the tick's matches.

        Args:
            groups: Each sorted. With ``departed``, they hold all members of their entities.
            matches: The rows of the pairs whose events will name the entity that they are in.
        """
        parts: dict[Entity, dict[int, list[int]]] = {
            self.of_row.pop(row): {} for row in departed if row in self.of_row
        }
        for number, group in enumerate(groups):
            for row in filter(self.of_row.__contains__, group):
                parts.setdefault(self.of_row[row], {}).setdefault(number, []).append(row)
        before = {entity: entity.value_rows for entity in parts}
        splits = [e for old in sorted(parts, key=_id_of) for e in self._split(old, parts[old])]
        group_of = {row: number for number, group in enumerate(groups) for row in group}
        named = {row for ends in matches if group_of[ends[0]] == group_of[ends[1]] for row in ends}
        merges, records = [], []
        for group in groups:
            known = {self.of_row[row] for row in group if row in self.of_row}
            if known or len(group) > 1:
                kept, *absorbed = sorted(known, key=_id_of) or [self._new(group[0])]
                merges += [self._absorb(kept, entity) for entity in absorbed]
                self._add(kept, joining := [row for row in group if row not in self.of_row])
                if unnamed := [row for row in joining if row not in named]:
                    merges.append(Event("merge", entity=self._name(kept), members=unnamed))
                if kept not in before or self._have_changed(before[kept], kept.value_rows):
                    records.append(self._merged_record(kept))
        return splits, merges + records

    def state(self, new_rows: Array) -> EntitiesState:
        """The state for a record table in which each row has moved to ``new_rows[row]``."""
        moved = [*new_rows.tolist(), NO_ROW].__getitem__  # NO_ROW, being -1, maps to itself
        entities = [
            Entity(e.id, set(map(moved, e.members)), list(map(moved, e.value_rows)))
            for e in sorted(set(self.of_row.values()), key=_id_of)
        ]
        return EntitiesState(entities, self._splits)

    def _split(self, entity: Entity, parts: dict[int, list[int]]) -> Iterator[Event]:
        """Leave an entity with the largest of its parts, and make an entity of each other one."""
        largest, *others = sorted(parts.values(), key=lambda rows: (-len(rows), rows)) or [[]]
        entity.members = set(largest)
        entity.value_rows = [row if row in entity.members else NO_ROW for row in entity.value_rows]
        self._add(entity, largest)
        if not largest:
            yield self._merged_record(entity)
        for rows in others:
            self._splits += 1
            self._add(part := self._new(rows[0], self._splits), rows)
            yield Event("split", entity=self._name(entity), part=self._name(part), members=rows)

    def _new(self, row: int, split: int = 0) -> Entity:
        return Entity(id_of_row(self._table, row, split), set(), [NO_ROW] * self._table.text_width)

    def _add(self, entity: Entity, rows: Sequence[int]) -> None:
        """Add members, which fill in turn the values that the merged record lacks."""
        entity.members.update(rows)
        self.of_row |= dict.fromkeys(rows, entity)
        starts, width = self._table.texts.starts, self._table.text_width

        def first_with_value(j: int) -> int:
            return next(
                (r for r in rows if starts[r * width + j + 1] > starts[r * width + j]), NO_ROW
            )

        values = enumerate(entity.value_rows)
        entity.value_rows = [first_with_value(j) if row == NO_ROW else row for j, row in values]

    def _absorb(self, kept: Entity, absorbed: Entity) -> Event:
        kept.members |= absorbed.members
        self.of_row |= dict.fromkeys(absorbed.members, kept)
        values = zip(kept.value_rows, absorbed.value_rows, strict=True)
        kept.value_rows = [theirs if ours == NO_ROW else ours for ours, theirs in values]
        return Event("merge", entity=self._name(kept), absorbed=self._name(absorbed))

    def _have_changed(self, old_rows: list[int], new_rows: list[int]) -> bool:
        texts, width = self._table.texts, self._table.text_width
        return any(
            NO_ROW in (old, new) or texts.at(old * width + j) != texts.at(new * width + j)
            for j, (old, new) in enumerate(zip(old_rows, new_rows, strict=True))
            if old != new
        )

    def _merged_record(self, entity: Entity) -> Event:
        return Event("entity", entity=self._name(entity), value_rows=entity.value_rows)

    def _name(self, entity: Entity) -> str:
        split, _, _, stream, seq = entity.id
        return f"{self._streams[stream]}:{seq}" + (f".{split}" if split else "")


def id_of_row(table: RecordTable, row: int, split: int = 0) -> EntityId:
    stream, seq, time, rank, _ = table.keys
    return EntityId(split, time.item(row), rank.item(row), stream.item(row), seq.item(row))


def entities_of(table: RecordTable, roots: Array, value_rows: Array) -> EntitiesState:
    """The entities of a flat `Forest`, whose members may all have stayed in the window or not."""
    members = defaultdict(set)
    for row, root in enumerate(roots.tolist()):
        members[root].add(row)
    members.pop(NO_ROW, None)
    return EntitiesState(
        [Entity(id_of_row(table, r), rows, value_rows[r].tolist()) for r, rows in members.items()],
        0,
    )


def _id_of(entity: Entity) -> EntityId:
    return entity.id
