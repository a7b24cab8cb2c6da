"""Follows revised results as docs/master-data.md tells a reader to, and holds them to its rules."""

from collections import Counter, defaultdict

from support.oracle import assert_same_events

_ORDER = {"expire": 0, "split": 1, "match": 2, "merge": 2, "unmatched": 3}


class Replay:
    """One query's pairs and entities. It refuses an event that cannot follow those before it."""

    def __init__(self, events=(), key_groups=1):
        self.pairs = {}  # match events, by the positions of their records
        self.entity_of = {}  # by position
        self.merged = {}  # each entity's merged record
        self.ended = set()  # the ids of the entities that were absorbed or emptied
        self.splits = [0] * key_groups
        for event in events:
            self.apply(event)

    def apply(self, event):
        event = {name: value for name, value in event.items() if value is not None}
        named = {event.get(name) for name in ("entity", "absorbed", "part")}
        assert not named & self.ended, f"an id is used again: {event}"
        getattr(self, f"_{event['event']}")(event)

    def groups(self):
        """The entities of several records. A record counts while it has a pair."""
        groups = defaultdict(set)
        for position in {p for pair in self.pairs for p in pair} & self.entity_of.keys():
            groups[self.entity_of[position]].add(position)
        return {frozenset(group) for group in groups.values() if len(group) > 1}

    def assert_is_at(self, moment, query="default"):
        """The pairs, entities and merged records are those of the oracle at a `Moment`."""
        assert_same_events(self.pairs.values(), [e | {"query": query} for e in moment.pairs])
        assert self.groups() == moment.groups
        for entity, members in self.members(moment).items():
            for name in members[0].texts:
                texts = {member.texts[name] for member in members} - {None}
                assert self.merged[entity].get(name) in (texts or {None}), (entity, name)

    def members(self, moment):
        """Each entity's records in the window, in order of arrival."""
        members = defaultdict(list)
        for position, record in moment.window.items():
            if position in self.entity_of:
                members[self.entity_of[position]].append(record)
        return members

    def _match(self, event):
        pair = positions_of(event)
        assert pair not in self.pairs, f"a second match: {event}"
        if entity := event.pop("entity", None):
            self.entity_of |= dict.fromkeys(pair, entity)
        self.pairs[pair] = event

    def _expire(self, event):
        match = self.pairs.pop(positions_of(event), None)
        assert match, f"an expiry without its match: {event}"
        assert event == match | {"event": "expire", "reason": event["reason"]}

    def _unmatched(self, event):
        pass

    def _split(self, event):
        members = members_of(event)
        self.splits[group := members[0][1] % len(self.splits)] += 1
        assert event["part"] == "{}:{}.{}".format(*members[0], self.splits[group])
        assert {self.entity_of[position] for position in members} == {event["entity"]}
        self.entity_of |= dict.fromkeys(members, event["part"])

    def _merge(self, event):
        assert ("absorbed" in event) != ("members" in event)
        members = members_of(event)
        if absorbed := event.get("absorbed"):
            assert "." in absorbed or "." not in event["entity"], f"a part's id is kept: {event}"
            members = [p for p, entity in self.entity_of.items() if entity == absorbed]
            self.ended.add(absorbed)
        self.entity_of |= dict.fromkeys(members, event["entity"])

    def _entity(self, event):
        merged = {k.removeprefix("merged_"): v for k, v in event.items() if k.startswith("merged_")}
        assert not merged or merged != self.merged.get(event["entity"]), f"nothing is new: {event}"
        self.merged[event["entity"]] = merged


def positions_of(event):
    return tuple((event[f"{side}_stream"], event[f"{side}_seq"]) for side in ("left", "right"))


def members_of(event):
    return [(member["stream"], member["seq"]) for member in event.get("members") or ()]


def check_every_tick(moments, ticks):
    """Hold each tick's events to the oracle's `Moment`. Returns counts of what they covered."""
    replay, seen, entities = Replay(), Counter(), {}
    for number, (moment, events) in enumerate(zip(moments, ticks, strict=True)):
        merged = dict(replay.merged)
        try:
            order = [_ORDER[event["event"]] for event in events if event["event"] in _ORDER]
            assert order == sorted(order)
            of_pairs = [e for e in events if e["event"] in ("match", "expire", "unmatched")]
            assert_same_events([event | {"entity": None} for event in of_pairs], moment.events)
            for event in events:
                replay.apply(event)
                seen[event.get("reason") or event["event"]] += 1
            replay.assert_is_at(moment)
            _check_entities(entities, merged, replay, moment, events, seen)
        except AssertionError as error:
            error.add_note(f"at tick number {number}")
            raise
        entities = replay.members(moment)
    return seen


def _check_entities(entities, merged, replay, moment, events, seen):
    """What a tick does to the ids and the merged records of the entities that there were."""
    group_of = {position: group for group in moment.groups for position in group}
    merges = [event for event in events if event["event"] == "merge"]
    absorbed = {event["absorbed"]: event["entity"] for event in merges if event["absorbed"]}
    splits = [event for event in events if event["event"] == "split"]
    seen["merges of members"] += len(merges) - len(absorbed)
    seen["parts that are absorbed"] += sum("." in entity for entity in absorbed)
    assert {event["entity"] for event in splits} <= entities.keys()
    for entity, members in entities.items():
        parts = defaultdict(list)
        for record in (member for member in members if member.position in moment.window):
            parts[group_of.get(record.position, record)].append(record)
        largest, *others = sorted(parts.values(), key=len, reverse=True) or [[]]
        split = [members_of(event) for event in splits if event["entity"] == entity]
        assert sorted(split) == sorted([record.position for record in part] for part in others)
        seen["splits into equal parts"] += bool(others) and len(others[0]) == len(largest)
        seen["splits that leave the earliest"] += any(
            o[0].arrival < largest[0].arrival for o in others
        )
        if not largest:
            seen["emptied entities"] += 1
            assert replay.merged[entity] == {}
            replay.ended.add(entity)
            continue
        kept = entity
        while kept in absorbed:
            kept = absorbed[kept]
        assert {replay.entity_of[record.position] for record in largest} == {kept}
        for name, text in merged[entity].items() if kept == entity else ():
            texts = [record.texts[name] for record in largest if record.texts[name]]
            has_lost = any(m.texts[name] == text for m in members if m not in largest)
            allowed = [text] * (text in texts) + texts[:1] * has_lost
            assert not texts or replay.merged[entity][name] in allowed, (entity, name)
            seen["values taken from another member"] += bool(texts) and text not in texts
