"""Seeded random cases for the oracle: short streams of few words, rich in matches and ties."""

import csv
import json
import random
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from support.oracle_values import Interval, Rule, written

# Each line is one word in the spellings that must read alike, or almost alike.
WORDS = [
    *([word] for word in ("red", "green", "blue", "fast", "slow", "old", "new", "north", "south")),
    *([word] for word in ("river", "stone", "rivers", "stones", "northern", "data", "base")),
    ["café", "CAFE", "cafe\u0301", "caf&eacute;", "caf&#233;"],
    ["straße", "STRASSE"],
    ["ﬁne", "fine", "Ｆｉｎｅ"],
    ["οδός", "ΟΔΟΣ"],
    ["ёлка", "Елка"],
    ["1997", "1997", "１９９７"],
    ["数据库", "数据库", "数据库x", "数据"],
    ["東京都", "東京"],
    ["がっこう", "か\u3099っこう", "かっこう"],
    ["น้ำแข็ง", "น้ำ"],
    ["हिन्दी", "हिन्दी", "हनद"],
    ["r&d", "R&amp;D", "r \u0301d"],
]
MISSING = [None, None, "", "-", "?", "[]", "NULL", "NaN", "n/a", "N.A.", "#n/a", "\\N", "Unknown"]
SEPARATORS = [" ", " ", " ", ", ", "-", "_", " / ", "\u00a0"]
STREAMS = ["acm", "Bing", "crossref", "dblp"]  # "Bing" sorts first
COLUMNS = ["title", "place", "kind", "notes"]
FIRST_SECOND = 1_700_000_000


@dataclass(frozen=True)
class Case:
    """Rows are dicts of text, with an ``id`` and perhaps a ``time`` in whole seconds."""

    streams: dict
    attributes: list
    repository: list = field(default_factory=list)  # if empty, nothing is imputed
    rules: list | None = None  # if None, they are mined from the repository
    nulls: tuple = ("unknown",)
    window: int | str = "all"
    threshold: float = 0.5
    min_probability: float = 0.5
    topics: tuple = ()
    dedupe: bool = False
    cohesion: float = 0
    decisions: str | None = None  # a path
    max_candidates: int = 8
    changelog: bool = False
    one_to_one: bool = False
    entities: bool = False
    prior: float | None = None
    blocking: float = 0
    blocking_keys: tuple = ()
    min_similarity: float = 0
    partition_by: str | None = None

    @property
    def timed(self):
        return any("time" in row for rows in self.streams.values() for row in rows)

    def options(self):
        """The settings, as the keys of a config file."""
        data = ("streams", "repository", "rules", *["decisions"] * (self.decisions is None))
        options = {key: value for key, value in vars(self).items() if key not in data}
        options = {key: value for key, value in options.items() if value is not None}
        return options | ({"time": "time"} if self.timed else {})

    def write(self, folder):
        """Write CSV files and a config. Returns the arguments of ``terids run``, except --index."""
        lines = [f"{key} = {toml(value)}\n" for key, value in self.options().items()]
        (folder / "case.toml").write_text("".join(lines), encoding="utf-8")
        sources = [
            f"{name}={write_csv(folder / f'{name}.csv', rows)}"
            for name, rows in self.streams.items()
        ]
        return [*sources, "--config", str(folder / "case.toml")]


def as_text(row):
    """A row as a file or a message would hold it."""
    if "time" not in row:
        return row
    return row | {"time": datetime.fromtimestamp(row["time"], UTC).isoformat()}


def write_csv(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list({column: None for row in rows for column in row}))
        writer.writeheader()
        writer.writerows(map(as_text, rows))
    return path


def toml(value):
    if isinstance(value, dict):
        return (
            "{"
            + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items())
            + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def random_case(seed, length=24, timed=None, tuned=None, imputed=None, **fixed):
    """A random case. The seed decides every choice that the arguments leave open.

    Args:
        length: The most records that a stream has.
        timed: Whether rows have times, many of them tied and some out of order.
        tuned: Whether attributes have weights, n-grams, IDF, tolerances and pooled columns.
        imputed: Whether there is a repository.
        fixed: Fields of `Case`.
    """
    rng = random.Random(seed)
    timed, tuned, imputed = (
        drawn if given is None else given
        for given, drawn in zip(
            (timed, tuned, imputed), (rng.random() < p for p in (0.5, 0.4, 0.75)), strict=True
        )
    )
    columns = COLUMNS[: rng.randint(2, 4)]
    true_entities = [random_entity(rng, columns) for _ in range(rng.randint(4, 8))]
    dedupe = rng.random() < 0.3
    names = rng.sample(STREAMS, rng.randint(1 if fixed.get("dedupe", dedupe) else 2, 4))
    missing_rate = rng.choice([0.1, 0.25, 0.4])
    streams = {
        name: random_rows(
            rng, true_entities, rng.randint(max(1, length // 3), length), missing_rate
        )
        for name in names
    }
    for rows in streams.values() if timed else ():
        add_times(rng, rows)
    case = Case(
        streams,
        random_attributes(rng, columns, names, imputed)
        if tuned
        else [{"name": c} for c in columns],
        random_rows(rng, true_entities, 36, 0.08) if imputed else [],
        window=rng.choice([1, 2, 5, 9, "all", *(["1s", "3s", "6s"] if timed else [])]),
        threshold=rng.choice([0.25, 1 / 3, 0.4, 0.5, 0.5, 0.6, 0.75]),
        min_probability=rng.choice([0, 0, 0.1, 0.25, 0.5, 0.5, 0.8]),
        topics=random_topics(rng, true_entities, columns) if rng.random() < 0.5 else (),
        dedupe=dedupe,
        max_candidates=rng.choice([1, 2, 3, 8 if len(columns) < 4 else 3]),
        changelog=rng.random() < 0.5,
        one_to_one=rng.random() < 0.25,
        entities=rng.random() < 0.25,
    )
    if imputed and rng.random() < 0.6:
        case = replace(case, rules=[random_rule(rng, case) for _ in range(rng.randint(3, 10))])
    return replace(case, **fixed)


def with_model(case, seed, **fixed):
    """The case under a random evidence model. Whole weights make ties at the threshold."""
    rng = random.Random(seed)
    attributes = [dict(attribute) for attribute in case.attributes]
    for attribute in attributes:
        if case.repository and "tolerance" not in attribute and rng.random() < 0.7:
            attribute["idf"] = True
        attribute["evidence"] = random_evidence(rng)
    has_idf = any(attribute.get("idf") for attribute in attributes)
    drawn = {
        "attributes": attributes,
        "prior": rng.choice([-6, -4, -2.5, -1, 0, 1]),
        "threshold": rng.choice([0.2, 0.5, 0.5, 0.8, 0.95]),
        "blocking": rng.choice([0, 1, 2.5, 5, 9]) * has_idf,
        "min_similarity": rng.choice([0, 0, 0, 0.2, 0.4]),
    }
    return replace(case, **drawn | fixed)


def random_evidence(rng):
    """Any keys may be absent, and weights need not rise with the similarity."""
    weights = {
        "equal": rng.choice([2, 4, 6, 7.5, -1]),
        "different": rng.choice([-4, -2, -1, 0, 1]),
        "25%": rng.choice([-2, 0, 1]),
        "60%": rng.choice([1, 3, 8]),
        "100%": rng.choice([2, 5]),
        "rarity": rng.choice([0.5, 1, -0.5]),
        "imputed": rng.choice([0, 0.25, 0.9, 1]),
    }
    keys = rng.sample(list(weights), len(weights))
    return {key: weights[key] for key in keys if rng.random() < 0.65}


def random_entity(rng, columns):
    entity = {column: rng.sample(WORDS, rng.randint(1, 4)) for column in columns}
    return entity | {"size": rng.choice([0, -3, 10, 11, 12, 40, 42.5, 1997])}


def random_rows(rng, true_entities, count, missing_rate):
    """Noisy copies of the true entities. Ids repeat now and then, and look like numbers."""
    rows = []
    for place in range(count):
        row = {"id": f"{rng.randrange(place + 1) if rng.random() < 0.1 else place:03}"}
        for column, truth in rng.choice(true_entities).items():
            row[column] = rng.choice(MISSING) if rng.random() < missing_rate else spell(rng, truth)
        rows.append(row)
    return rows


def spell(rng, truth):
    if not isinstance(truth, list):
        return str(rng.choice([truth, truth, float(truth), truth + 1, truth - 0.5]))
    words = [word for word in truth if rng.random() < 0.9] or truth[:1]
    words += rng.sample(WORDS, int(rng.random() < 0.15))
    text = rng.choice(SEPARATORS).join(map(rng.choice, rng.sample(words, len(words))))
    return "1997.0" if text == "1997" else rng.choice([text, text, text, f" {text}."])


def add_times(rng, rows):
    time = FIRST_SECOND + rng.randrange(3)
    for row in rows:
        time += rng.choice([0, 0, 0, 1, 1, 2, 4])
        row["time"] = time - rng.choice([0, 0, 0, 0, 2])


def random_attributes(rng, columns, streams, imputed):
    attributes = [{"name": column} for column in columns]
    if rng.random() < 0.3:
        attributes[-1] = {"name": "pooled", "columns": rng.choice([columns[-2:], ["*"]])}
    elif rng.random() < 0.3:
        attributes[-1]["stream_columns"] = {streams[0]: [columns[0]]}
    for attribute in attributes:
        if rng.random() < 0.35:
            attribute["tokens"] = f"{rng.randint(2, 5)}-grams"
        if imputed and rng.random() < 0.4:
            attribute["idf"] = True
    if rng.random() < 0.6:
        size = {"name": "size", "tolerance": rng.choice([1, 2.5, "10%", "200%"])}
        attributes.insert(rng.randrange(len(attributes)), size)
    return [attribute | {"weight": rng.choice([1, 1, 0.3, 2, 5])} for attribute in attributes[:4]]


def random_rule(rng, case):
    """A rule need not hold to vote, so unlike a mined one it has any bounds, open or closed."""
    dependent, *determinants = rng.sample(case.attributes, min(len(case.attributes), 3))
    conditions = {}
    for attribute in determinants[: rng.randint(1, 2)]:
        texts = written(rng.choice(case.repository), attribute, None, case.nulls)
        constant = len(texts) == 1 and rng.random() < 0.2
        conditions[attribute["name"]] = texts[0] if constant else random_interval(rng)
    return Rule(conditions, dependent["name"], random_interval(rng))


def random_interval(rng):
    if rng.random() < 0.7:
        return Interval(0, rng.choice([0, 0, 0.25, 1 / 3, 0.5, 0.7]))
    low, high = sorted(rng.sample([0, 0.2, 0.25, 1 / 3, 0.5, 2 / 3, 0.8, 1], 2))
    return Interval(low, high, rng.random() < 0.5, rng.random() < 0.5)


def random_topics(rng, true_entities, columns):
    """Keywords of one or two words, taken from the true entities."""
    values = [rng.choice(true_entities)[rng.choice(columns)] for _ in range(rng.randint(1, 3))]
    return tuple(" ".join(rng.choice(word) for word in v[: rng.randint(1, 2)]) for v in values)
