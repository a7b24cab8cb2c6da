"""The entities of a run, for the report: their sizes, and the ones most worth a look."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from terids.evaluation.entity_scoring import score_entities
from terids.evaluation.scoring import Score, Truth
from terids.explain.excerpt import EntityLog, RankedPair, RecordName, RecordPair

MOST_ENTITIES, MOST_MEMBERS, MOST_LINKS = 10, 20, 3


class Link(NamedTuple):
    """The best match between two parts of an entity, which no better matches connect."""

    rank: float
    pair: RecordPair
    sizes: tuple[int, int]  # of the two parts, the smaller first


class Entity(NamedTuple):
    id: str
    size: int
    pairs: int  # of members that may be compared: within one stream, only with dedupe
    matches: int  # among those pairs
    members: list[RecordName]  # at most `MOST_MEMBERS`, those of the weakest links first
    weakest: list[Link]  # the weakest first


class SizeClass(NamedTuple):
    least: int
    most: int
    entities: int
    records: int


class EntitySummary(NamedTuple):
    sizes: list[SizeClass]
    largest: list[Entity]
    least_cohesive: list[Entity]  # by the share of their pairs that match
    score: Score | None  # over the pairs that the entities imply

    def shown(self) -> Iterator[RecordName]:
        return (name for entity in self.largest + self.least_cohesive for name in entity.members)


def summarise_entities(
    log: EntityLog, matches: Sequence[RankedPair], truth: Truth | None, dedupe: bool
) -> EntitySummary:
    """``matches`` are sorted, the weakest first."""
    last_id: dict[str, str] = {}
    for absorbed, entity in reversed(log.merged_into.items()):
        last_id[absorbed] = last_id.get(entity, entity)
    entity_of = {name: last_id.get(entity, entity) for name, entity in log.members.items()}
    members: dict[str, list[RecordName]] = defaultdict(list)
    for name in sorted(entity_of):
        members[entity_of[name]].append(name)
    inner: dict[str, list[RankedPair]] = defaultdict(list)
    for rank, (left, right) in matches:
        if left in entity_of and entity_of[left] == entity_of.get(right):
            inner[entity_of[left]].append((rank, (left, right)))

    pairs = {id_: _pair_count(names, dedupe) for id_, names in members.items()}

    def cohesion(id_: str) -> float:
        return len(inner[id_]) / pairs[id_]

    largest = heapq.nlargest(MOST_ENTITIES, members, key=lambda id_: len(members[id_]))
    loose = (id_ for id_ in members if cohesion(id_) < 1)
    least_cohesive = heapq.nsmallest(MOST_ENTITIES, loose, key=cohesion)
    by_id = {(name.stream, name.id): entity for name, entity in entity_of.items()}
    return EntitySummary(
        _size_classes(list(map(len, members.values()))),
        [_entity(id_, members[id_], pairs[id_], inner[id_]) for id_ in largest],
        [_entity(id_, members[id_], pairs[id_], inner[id_]) for id_ in least_cohesive],
        score_entities(by_id, truth) if truth else None,
    )


def _pair_count(members: Sequence[RecordName], dedupe: bool) -> int:
    by_stream = () if dedupe else Counter(name.stream for name in members).values()
    return math.comb(len(members), 2) - sum(math.comb(count, 2) for count in by_stream)


def _size_classes(sizes: Sequence[int]) -> list[SizeClass]:
    """The sizes 2, 3 to 4, 5 to 8 and so on."""
    entities: Counter[int] = Counter()
    records: Counter[int] = Counter()
    for size in sizes:
        entities[most := 1 << (size - 1).bit_length()] += 1
        records[most] += size
    return [SizeClass(m // 2 + 1, m, entities[m], records[m]) for m in sorted(entities)]


def _entity(
    id_: str, members: list[RecordName], pairs: int, matches: Sequence[RankedPair]
) -> Entity:
    """Its links are the edges of a maximum spanning tree, found by Kruskal's algorithm."""
    part_of, links = {name: [name] for name in members}, []
    for rank, pair in reversed(matches):
        smaller, larger = sorted((part_of[name] for name in pair), key=len)
        if smaller is not larger:
            links.append(Link(rank, pair, (len(smaller), len(larger))))
            larger += smaller
            part_of.update(dict.fromkeys(smaller, larger))
    weakest = links[::-1][:MOST_LINKS]
    shown = dict.fromkeys([*(name for link in weakest for name in link.pair), *members])
    return Entity(id_, len(members), pairs, len(matches), list(shown)[:MOST_MEMBERS], weakest)
