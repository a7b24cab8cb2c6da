"""The oracle's changelog, one-to-one and entities. It shares no code with terids."""


class Results:
    """Turns the pairs of each tick into ``events``."""

    def __init__(self, case, seen):
        self.case, self.seen, self.events = case, seen, []
        self.reported, self.undecided, self.taken = [], [], set()
        self.entities = {}  # record: its entity

    def arrive(self, compared, pairs):
        """Take a tick's matches. ``compared`` has the two records of each of its comparisons."""
        for pair in sorted(pairs, key=lambda pair: pair.later.arrival):
            if self.case.one_to_one:
                self.undecided.append(pair)
            else:
                self.report(pair)

    def current(self):
        return [pair.event("match") for pair in self.reported + self.greedy()]

    def finish(self):
        for pair in self.greedy():
            self.report(pair)

    def leave(self, leaving):
        def stays(pair):
            return leaving.isdisjoint(pair.records)

        for pair in self.greedy():
            if not stays(pair):
                self.taken |= pair.slots
                self.report(pair)
        self.undecided = list(filter(stays, self.undecided))
        if self.case.changelog:
            self.events += [pair.event("expire") for pair in self.reported if not stays(pair)]
        self.reported = list(filter(stays, self.reported))

    def greedy(self):
        """The undecided pairs that a greedy pass keeps, in the order in which they were found."""

        def rank(pair):
            positions = [side.position for side in pair.sides]
            return -(pair.weight or 0), -pair.similarity, -pair.probability, positions

        taken, kept = set(self.taken), set()
        for pair in sorted(self.undecided, key=rank):
            if taken.isdisjoint(pair.slots):
                taken |= pair.slots
                kept.add(pair)
        return [pair for pair in self.undecided if pair in kept]

    def report(self, pair):
        self.reported.append(pair)
        self.events.append(pair.event("match"))
        if self.case.entities:
            self.connect(pair)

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
