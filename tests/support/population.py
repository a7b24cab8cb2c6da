"""Seeded tables of people, firms or places, in which it is known which records are one thing."""

import csv
import datetime
import random
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from support.made_up import vocabulary
from support.things import TODAY, People

# Columns that describe the record and say nothing of the thing.
USELESS = {
    "created": lambda rng: str(TODAY - datetime.timedelta(rng.randrange(3000))),
    "updated": lambda rng: f"2024-05-{rng.randrange(1, 32):02} {rng.randrange(24):02}:00:00",
    "reference": lambda rng: f"{rng.getrandbits(48):012x}",
    "balance": lambda rng: f"{rng.lognormvariate(4, 1.5):.2f}" if rng.random() < 0.7 else "0.00",
    "visits": lambda rng: str(int(rng.expovariate(0.3))),
    "status": lambda rng: "active" if rng.random() < 0.85 else "closed",
    "channel": lambda rng: rng.choice(("web", "web", "shop", "phone", "import")),
    "clerk": lambda rng: f"user{rng.randrange(40)}",
    "newsletter": lambda rng: rng.choice(("yes", "no")),
    "note": lambda rng: " ".join(vocabulary().word(rng) for _ in range(rng.choice((0, 0, 3, 8)))),
    "currency": lambda rng: "EUR",
    "fax": lambda rng: "",
}


class Tables(NamedTuple):
    """Rows by table name, each starting with its id, and the number of each id's entity."""

    columns: tuple[str, ...]
    rows: dict[str, list[tuple[str, ...]]]
    entity_of: dict[str, int]

    def write(self, folder: Path) -> list[Path]:
        """Writes the tables and `truth.csv`, and returns the paths of the tables."""
        folder.mkdir(parents=True, exist_ok=True)
        files = {name: [("id", *self.columns), *rows] for name, rows in self.rows.items()}
        files["truth"] = [("id", "cluster_id"), *self.entity_of.items()]
        for name, rows in files.items():
            with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
        return [folder / f"{name}.csv" for name in self.rows]


@dataclass(frozen=True)
class Population:
    """What to generate. Every number between 0 and 1 is a share."""

    rows: int
    kind: type = People
    # Any of the kind's COLUMNS, FURTHER and RESTATED, and of USELESS. By default, its COLUMNS.
    columns: tuple[str, ...] = ()
    tables: int = 1
    # Whether one of several tables can hold an entity twice.
    repeats: bool = False
    seed: int = 0

    # Of the entities: those with several records. Their sizes lie in `sizes`, both ends included,
    # with a chance proportional to 1 / size². `large` lists the sizes of further entities.
    duplicated: float = 0.4
    sizes: tuple[int, int] = (2, 6)
    large: tuple[int, ...] = ()

    # Of the entities: those made to resemble another. Households share a surname, an address and
    # a phone; among firms and places, they are neighbours. Twins also share the date of birth.
    # Juniors are a parent and a child of one name and home. Branches share a firm's name.
    households: float = 0.1
    twins: float = 0.005
    juniors: float = 0.005
    namesakes: float = 0.01
    branches: float = 0.05

    # Of the values that it can happen to.
    typos: float = 0.08
    nicknames: float = 0.06
    initials: float = 0.03
    swaps: float = 0.02
    spellings: float = 0.1
    abbreviations: float = 0.25
    moves: float = 0.08
    changes: float = 0.08
    blanks: float = 0.08
    placeholders: float = 0.0

    def generate(self) -> Tables:
        rng = random.Random(self.seed)
        things, columns = self.kind(self, rng), self.columns or self.kind.COLUMNS
        names = ["records"] if self.tables == 1 else list("abcdefghij"[: self.tables])
        records, thing = [], None
        for entity, size in enumerate(self._sizes(rng)):
            thing = (thing and things.relative(thing)) or things.new()
            homes = rng.sample(names, size) if self._is_clean else rng.choices(names, k=size)
            records += [(home, entity, self._row(things, thing, columns, rng)) for home in homes]
        rng.shuffle(records)
        tables = Tables(columns, {name: [] for name in names}, {})
        for number, (name, entity, row) in enumerate(records, 1):
            tables.rows[name].append((f"r{number}", *row))
            tables.entity_of[f"r{number}"] = entity
        return tables

    @property
    def _is_clean(self):
        return self.tables > 1 and not self.repeats

    def _sizes(self, rng):
        least, most = self.sizes
        sizes = range(least, (min(most, self.tables) if self._is_clean else most) + 1)
        weights = [size**-2 for size in sizes]
        yield from self.large
        left = self.rows - sum(self.large)
        while left > 0:
            size = rng.choices(sizes, weights)[0] if rng.random() < self.duplicated else 1
            yield min(size, left)
            left -= size

    def _row(self, things, thing, columns, rng):
        record = things.written(thing)
        for column in things.COLUMNS + things.FURTHER:
            draw = rng.random()
            if draw < self.blanks:
                record[column] = ""
            elif draw < self.blanks + self.placeholders:
                record[column] = things.PLACEHOLDERS.get(column, record[column])
        if record.get("latitude") in ("", "0.0") or record.get("longitude") == "":
            record["latitude"] = record["longitude"] = "0.0" * (record["latitude"] == "0.0")
        return tuple(
            USELESS[column](rng)
            if column in USELESS
            else things.RESTATED[column](record)
            if column in things.RESTATED
            else record[column]
            for column in columns
        )
