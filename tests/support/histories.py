"""Seeded random histories: cases whose rows insert, update and delete a few records."""

import itertools
import random
from dataclasses import dataclass, fields, replace

from support.cases import FIRST_SECOND, MISSING, Case, random_case, with_model
from support.entity_cases import with_rules

DELETED = "__deleted"
#: A column that a history may include, and one that it neither includes nor compares.
INCLUDED, IGNORED = "tier", "memo"
_DAY_SECONDS = 2  # between the last change of a day and the first of the next


@dataclass(frozen=True)
class History(Case):
    """A case whose rows are in order of time. A day brings the references' rows first."""

    reference: tuple = ()
    upsert: bool | tuple = True
    best: bool = False
    include: tuple = ()
    day_ends: tuple = ()  # for each day but the last, how many rows each stream has had

    def options(self):
        return {key: value for key, value in super().options().items() if key != "day_ends"}

    def upserts(self, stream):
        return self.upsert is True or stream in (self.upsert or ())

    def days(self):
        """For each day, the rows of each stream."""
        whole = {name: len(rows) for name, rows in self.streams.items()}
        ends = [dict.fromkeys(whole, 0), *self.day_ends, whole]
        return [
            {name: rows[begin[name] : end[name]] for name, rows in self.streams.items()}
            for begin, end in itertools.pairwise(ends)
        ]


def plain_case(history, **changed):
    """A case with those of a history's settings that know nothing of changes or references."""
    return Case(**{field.name: getattr(history, field.name) for field in fields(Case)} | changed)


def is_delete(row):
    return row.get(DELETED) in ("true", "1")


def random_history(seed, folder, length=24, days=None, model=None, ruled=None, **fixed):
    """A random history. The seed decides every choice that the arguments leave open.

    Args:
        folder: For a file of decisions.
        length: About how many changes a stream has.
        model: Whether there is an evidence model.
        ruled: Whether entities have a cohesion, vetoes or decisions.
        fixed: Fields of `History`, or arguments of `random_case`.
    """
    rng = random.Random(seed)
    of_case = {key: fixed.pop(key) for key in ("timed", "tuned", "imputed") if key in fixed}
    of_case |= {key: fixed[key] for key in ("dedupe",) if key in fixed}
    case = random_case(seed, **of_case)
    drawn = rng.choice([1, 2, 3]), rng.random() < 0.35, rng.random() < 0.5
    days, model, ruled = (
        chance if given is None else given
        for given, chance in zip((days, model, ruled), drawn, strict=True)
    )
    history = History(**vars(with_model(case, seed) if model else case))
    history = replace(history, **random_options(rng, history) | fixed)
    history = with_changes(rng, history, days, length)
    if ruled:
        kept = {key: fixed[key] for key in ("cohesion", "entities") if key in fixed}
        history = with_rules(history, seed, folder, **kept)
    return history


def with_one_reference(seed, folder, **fixed):
    """Three days of a reference and one other stream, whose ticks no timing can change."""
    defaults = {"timed": True, "dedupe": False, "topics": (), "window": 6, "ruled": False}
    history = random_history(seed, folder, days=3, length=30, reference=(), **defaults | fixed)
    reference, other, *_ = history.streams
    streams = {name: history.streams[name] for name in (reference, other)}
    return replace(history, streams=streams, reference=(reference,))


def random_options(rng, case):
    names = list(case.streams)
    reference = tuple(rng.sample(names, min(rng.choice([0, 0, 1, 1, 2]), len(names) - 1)))
    best = bool(reference) and rng.random() < 0.5
    spans = [1, 3, 6, 10, "all", *(["2s", "4s", "4s", "7s", "12s"] if case.timed else [])]
    by_stream = {name: rng.choice(spans) for name in names[1:] if name not in reference}
    some = tuple(rng.sample(names, rng.randint(1, len(names))))
    return {
        "reference": reference,
        "best": best,
        "upsert": rng.choice([True, True, True, some, *[False] * best]),
        "window": rng.choice(["all", rng.choice(spans), by_stream | {"*": rng.choice(spans)}]),
        "include": rng.choice([(), (INCLUDED,), (INCLUDED, "title")]),
        "one_to_one": not best and rng.random() < 0.35,
        "entities": rng.random() < 0.7,
        "changelog": True,
        "topics": case.topics if rng.random() < 0.5 else (),
    }


def with_changes(rng, history, days, length):
    """Replace each stream's rows with changes that take their values from all the rows."""
    values = [row for rows in history.streams.values() for row in rows]
    sources = {
        name: changes(rng, values, rng.randint(3, 9), history.upserts(name))
        for name in history.streams
    }
    timed = [
        name
        for name in history.streams
        if history.timed and (name not in history.reference or rng.random() < 0.5)
    ]
    streams, day_ends, latest = {name: [] for name in sources}, [], FIRST_SECOND
    for _ in range(days):
        start = latest + _DAY_SECONDS
        for name, source in sources.items():
            time = start
            for row in itertools.islice(source, rng.randint(length // 2, length) // days + 1):
                time += rng.choice([0, 0, 0, 1, 1, 2, 4])
                streams[name].append(row | {"time": time} if name in timed else row)
            latest = max(latest, time)
        day_ends.append({name: len(rows) for name, rows in streams.items()})
    return replace(history, streams=streams, day_ends=tuple(day_ends[:-1]))


def changes(rng, values, ids, deletes=True):
    """Endless changes to a number of ids, which are often those of the change before."""
    columns = [column for column in values[0] if column not in ("id", "time")]
    table, id_ = {}, "000"
    while True:
        kind = rng.choice(["new"] * 4 + ["one"] * 2 + ["delete"] * 2 + [INCLUDED, IGNORED, "same"])
        if kind == "delete" and deletes and table:
            row = table.pop(id_, {"id": id_})
            yield rng.choice([row, {"id": id_}]) | {DELETED: rng.choice(["true", "1"])}
        else:
            other = rng.choice(values)
            if kind == "new" or id_ not in table:
                row = {"id": id_} | {c: other[c] for c in columns} | {INCLUDED: None, IGNORED: "m"}
            elif kind == "one":
                column = rng.choice(columns)
                row = table[id_] | {column: rng.choice([other[column], rng.choice(MISSING)])}
            elif kind in (INCLUDED, IGNORED):
                row = table[id_] | {kind: rng.choice(["gold", "Gold", "tin", "n/a", ""])}
            else:
                row = table[id_]
            table[id_] = row
            yield row | {DELETED: rng.choice(["false", "0", None])} if deletes else row
        id_ = id_ if rng.random() < 0.25 else f"{rng.randrange(ids):03}"
