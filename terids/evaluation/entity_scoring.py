"""Precision, recall and F-score over the pairs that a run's entities imply."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from terids.core.errors import InputError
from terids.core.pairs import connected_components
from terids.evaluation.scoring import Score, Truth, read_events
from terids.io.pair_files import PAIR_FIELDS, RETRACTIONS, Pair, Record, pair_in

_FIELDS = ("query", "entity", "absorbed", "reason")

Node = TypeVar("Node", bound=Hashable)


def score_entities(entity_of: Mapping[Record, Hashable], truth: Truth) -> Score:
    """Score every two records of an entity as a pair, without listing those pairs.

    Records that true pairs connect are one true entity. If the truth is a sample, only the pairs
    in the sample count.

    >>> a, b, c = ("s", "a"), ("s", "b"), ("s", "c")
    >>> score_entities({a: 1, b: 1, c: 1}, Truth(frozenset([(a, b)])))
    Score(found=3, true=1, correct=1)
    """
    if truth.labelled is not None:
        together = {
            (a, b) for a, b in truth.labelled if a in entity_of and entity_of[a] == entity_of.get(b)
        }
        return Score(len(together), len(truth.pairs), len(together & truth.pairs))
    true_entity_of = _components(truth.pairs)
    both = ((entity_of[r], true) for r, true in true_entity_of.items() if r in entity_of)
    return Score(*map(_equal_pairs, (entity_of.values(), true_entity_of.values(), both)))


def read_entities(location: str) -> tuple[set[Pair], dict[Record, int]]:
    """The matches in a file or directory of events, and a number for each record's last entity.

    The files of a directory are in no order, so merges are followed once all are read.
    """
    matches, queries = set(), set()
    links: set[tuple[Record | str, str]] = set()  # a record or an absorbed entity, and its entity
    for event, cells in read_events(location, _FIELDS):
        query, entity, absorbed, reason = cells[len(PAIR_FIELDS) :]
        if event == "match":
            matches.add(pair := pair_in(cells))
            queries.add(query)
            links.update((record, entity) for record in pair if entity)
        elif event == "merge" and entity and absorbed:
            links.add((absorbed, entity))
        elif event in ("split", "merge") or reason in RETRACTIONS:  # this merge lists members
            raise InputError(
                f"{location} retracts matches, so its entities have changed along the way. Score "
                "its matches, without --entities, or the entities of a run on the final tables "
                "without --upsert and --best."
            )
    if matches and not links:
        raise InputError(f"no match in {location} has an entity. Run with --entities.")
    if len(queries) > 1:
        names = ", ".join(map(repr, sorted(queries)))
        raise InputError(f"{location} has several queries: {names}. Score the entities of one.")
    return matches, {n: label for n, label in _components(links).items() if isinstance(n, tuple)}


def _components(links: Iterable[tuple[Node, Node]]) -> dict[Node, int]:
    numbers: dict[Node, int] = {}
    ends = [numbers.setdefault(node, len(numbers)) for link in links for node in link]
    labels = connected_components(np.array(ends, np.int64).reshape(-1, 2), len(numbers))
    return dict(zip(numbers, labels.tolist(), strict=True))


def _equal_pairs(labels: Iterable[Hashable]) -> int:
    return sum(count * (count - 1) // 2 for count in Counter(labels).values())
