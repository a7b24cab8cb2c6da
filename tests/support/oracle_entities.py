"""The oracle's changelog, one-to-one, entities and their rules. It shares no code with terids."""

import csv
from fractions import Fraction
from itertools import groupby, product
from pathlib import Path

from support.oracle_values import agree

#: How many of an entity's members count for cohesion after they have left the window.
REMEMBERED = 64


class Decisions:
    """A file of decisions, whose records are named by stream and id."""

    def __init__(self, path):
        rows = []
        if path:
            with Path(path).open(newline="", encoding="utf-8") as file:
                rows = list(csv.reader(file))[1:]
        self.labels = {frozenset([tuple(r[:2]), tuple(r[2:4])]): r[4] for r in rows}
        self.same = {}  # a name: all the names that chains of yeses lead to
        for names in (names for names, label in self.labels.items() if label == "yes"):
            same = set().union(*(self.same.get(name, {name}) for name in names))
            self.same |= dict.fromkeys(same, same)

    def label(self, one, other):
        return self.labels.get(frozenset(map(name_of, (one, other))))

    def separate(self, one, other):
        ours, theirs = (self.same.get(name, {name}) for name in map(name_of, (one, other)))
        return any(self.labels.get(frozenset(names)) == "no" for names in product(ours, theirs))


def name_of(record):
    return record.stream, record.row["id"]


def differing(case, one, other):
    """The names of the attributes that must agree, and whose observed values do not."""
    names = set()
    for attribute, ours, theirs in zip(case.attributes, one.choices, other.choices, strict=True):
        (x, _, x_imputed), (y, _, y_imputed) = ours[0], theirs[0]
        is_checked = attribute.get("must_agree") and not x_imputed and not y_imputed
        if is_checked and not agree(x, y, attribute):
            names.add(attribute["name"])
    return names


class Results:
    """Turns the pairs of each tick into ``events``."""

    def __init__(self, case, seen, decisions=None):
        self.case, self.seen, self.events = case, seen, []
        self.decisions = decisions or Decisions(case.decisions)
        self.reported, self.undecided, self.taken = [], [], set()
        self.entities = {}  # record: its entity
        self.groups = {}  # record: all the records in its entity, past and present
        self.compared, self.matched, self.gone = set(), set(), set()

    def arrive(self, compared, pairs):
        """Take a tick's matches. ``compared`` has the two records of each of its comparisons."""
        self.compared.update(map(frozenset, compared))
        pairs = sorted(pairs, key=lambda pair: pair.later.arrival)
        if self.case.one_to_one:
            self.undecided += pairs
            return
        for _, own in groupby(pairs, lambda pair: pair.later):
            self.report(list(own))

    def current(self):
        return [pair.event("match") for pair in self.reported + self.greedy()]

    def finish(self):
        self.report(self.greedy())

    def leave(self, leaving):
        def stays(pair):
            return leaving.isdisjoint(pair.records)

        decided = [pair for pair in self.greedy() if not stays(pair)]
        self.taken.update(*(pair.slots for pair in decided))
        self.report(decided)
        self.gone |= leaving
        self.undecided = list(filter(stays, self.undecided))
        if self.case.changelog:
            self.events += [pair.event("expire") for pair in self.reported if not stays(pair)]
        self.reported = list(filter(stays, self.reported))

    def greedy(self):
        """The undecided pairs that a greedy pass keeps, in the order in which they were found."""
        taken, kept = set(self.taken), set()
        for pair in sorted(
            self.undecided, key=lambda p: (self.rank(p), [s.position for s in p.sides])
        ):
            if taken.isdisjoint(pair.slots):
                taken |= pair.slots
                kept.add(pair)
        return [pair for pair in self.undecided if pair in kept]

    def rank(self, pair):
        is_yes = self.decisions.label(*pair.records) == "yes"
        return not is_yes, -(pair.weight or 0), -pair.similarity, -pair.probability

    def report(self, pairs):
        """Report the pairs of one arriving record, or those that one-to-one decides together."""
        self.matched.update(frozenset(pair.records) for pair in pairs)
        for pair in sorted(pairs, key=self.rank) if self.case.entities else ():
            ours, theirs = map(self.group, pair.records)
            if ours != theirs and self.may_join(pair, ours, theirs):
                self.groups |= dict.fromkeys(ours | theirs, ours | theirs)
        for pair in pairs:
            self.reported.append(pair)
            self.events.append(pair.event("match"))
            if pair.later in self.group(pair.earlier):
                self.connect(pair)

    def group(self, record):
        return self.groups.get(record, {record})

    def may_join(self, pair, ours, theirs):
        case, between = self.case, list(product(ours, theirs))
        is_yes = self.decisions.label(*pair.records) == "yes"
        counted = set(map(frozenset, product(self.counted(ours), self.counted(theirs))))
        share = Fraction(len(counted & self.matched), len(counted & self.compared))
        is_loose = share < Fraction(case.cohesion).limit_denominator(1000)
        self.seen["loose groups joined by a yes"] += is_loose and is_yes
        self.seen["groups with forgotten members"] += len(counted) < len(between)
        self.seen["groups with members that left"] += not self.gone.isdisjoint(ours | theirs)
        waived = differing(case, *pair.records) if is_yes else set()
        self.seen["a yes against must_agree"] += bool(waived)
        reasons = {
            "must_agree": any(differing(case, a, b) - waived for a, b in between),
            "cohesion": is_loose and not is_yes,
            "a no": any(self.decisions.separate(a, b) for a, b in between),
            "a stream": case.cohesion > 0
            and case.one_to_one
            and any(a.stream == b.stream for a, b in between),
        }
        self.seen.update(f"groups kept apart by {why}" for why, holds in reasons.items() if holds)
        return not any(reasons.values())

    def counted(self, group):
        gone = sorted(group & self.gone, key=lambda record: record.arrival)
        return (group - self.gone) | set(gone[-REMEMBERED:])

    def connect(self, pair):
        entities = {self.entities[record] for record in pair.records if record in self.entities}
        entity = min(entities, key=lambda e: e.root.arrival, default=Entity(pair.earlier))
        before = dict(entity.texts) if entities else None
        head = {"query": "default", "entity": entity.name}
        self.events[-1] |= head
        for other in entities - {entity}:
            self.events.append({"event": "merge", **head, "absorbed": other.name})
            self.entities = {r: entity if e is other else e for r, e in self.entities.items()}
            entity.fill(other.texts)
        for record in pair.records:
            if record not in self.entities:
                self.entities[record] = entity
                entity.fill(record.texts)
        if entity.texts != before:
            merged = {f"merged_{name}": text for name, text in entity.texts.items()}
            self.events.append({"event": "entity", **head, **merged})


class Entity:
    def __init__(self, root):
        self.root, self.name, self.texts = root, f"{root.stream}:{root.seq}", {}

    def fill(self, texts):
        self.texts = {name: text for name, text in texts.items() if text} | self.texts
