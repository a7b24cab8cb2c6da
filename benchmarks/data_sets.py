"""The labelled data sets, public and generated, which can be split, masked and written out."""

import csv
import itertools
import random
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from support.scenarios import SCENARIOS
from terids.evaluation.scoring import Truth
from terids.io.formats.detection import open_table
from terids.io.formats.table import refuse
from terids.io.pair_files import PAIR_FIELDS, Record, pair_of
from terids.io.read_options import ReadOptions

Row = dict[str, str]


class DataSet(NamedTuple):
    """Records without their labels, and the true entities as lists of records."""

    rows: dict[Record, Row]  # in the order of their files
    entities: list[list[Record]]  # none if the truth is not known
    dedupe: bool  # whether a stream can hold an entity twice

    @property
    def truth(self) -> Truth:
        """Enough true pairs to connect each entity, which is all that `score_entities` needs."""
        return Truth(frozenset(pair_of(*p) for e in self.entities for p in itertools.pairwise(e)))

    def of(self, entities: Sequence[list[Record]]) -> "DataSet":
        members = set(itertools.chain.from_iterable(entities))
        rows = {record: row for record, row in self.rows.items() if record in members}
        return self._replace(rows=rows, entities=list(entities))

    def split(self, share: float, seed: int) -> tuple["DataSet", "DataSet"]:
        """A random share of the entities, and the others."""
        shuffled = random.Random(seed).sample(self.entities, len(self.entities))
        cut = round(share * len(shuffled))
        return self.of(shuffled[:cut]), self.of(shuffled[cut:])

    def masked(self, share: float, seed: int) -> "DataSet":
        """A copy in which a share of the records each lose one observed attribute, at random."""
        rng, rows = random.Random(seed), dict(self.rows)
        for record in rng.sample(list(rows), round(share * len(rows))):
            observed = [name for name, text in rows[record].items() if text.strip(" ?")]
            rows[record] = rows[record] | {rng.choice(observed): ""}
        return self._replace(rows=rows)

    def write(self, folder: Path, with_ids: bool = True) -> list[Path]:
        """Write a CSV file for each stream."""
        sources = []
        for stream, records in itertools.groupby(self.rows, lambda record: record[0]):
            rows = [({"id": r[1]} if with_ids else {}) | self.rows[r] for r in records]
            sources.append(
                _write_csv(folder / f"{stream}.csv", rows[0], (r.values() for r in rows))
            )
        return sources

    def write_truth(self, path: Path) -> Path:
        pairs = (pair for e in self.entities for pair in itertools.combinations(sorted(e), 2))
        return _write_csv(path, PAIR_FIELDS, (a + b for a, b in pairs))


def _write_csv(path: Path, header: Iterable[str], rows: Iterable[Iterable[str]]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def _read(path: Path) -> list[Row]:
    table = open_table(str(path), ReadOptions())
    return [
        dict(zip(table.header, cells, strict=True))
        for chunk in table.chunks(table.header, refuse)
        for cells in zip(*(column.to_list() for column in chunk.columns), strict=True)
    ]


def _records(folder: Path, files: Iterable[str], id_column: str = "id") -> dict[Record, Row]:
    return {
        (Path(file).stem, row.pop(id_column)): row for file in files for row in _read(folder / file)
    }


def _grouped(
    rows: dict[Record, Row], label: Callable[[Record], object], dedupe: bool = False
) -> DataSet:
    entities: dict[object, list[Record]] = {}
    for record in rows:
        entities.setdefault(label(record), []).append(record)
    return DataSet(rows, list(entities.values()), dedupe)


def _paired(folder: Path, streams: Sequence[str], truth: str) -> DataSet:
    """One or two tables, and a file of pairs in which no record has two partners."""
    pairs = (row.values() for row in _read(folder / truth))
    partners = {(streams[0], a): (streams[-1], b) for a, b in pairs}
    rows = _records(folder, [f"{stream}.csv" for stream in streams])
    return _grouped(rows, lambda record: partners.get(record, record), len(streams) == 1)


def _single_table(folder: Path) -> DataSet:
    clusters = {row["id"]: row["cluster_id"] for row in _read(folder / "truth.csv")}
    return _grouped(_records(folder, ["records.csv"]), lambda record: clusters[record[1]], True)


def _musicbrainz(folder: Path) -> DataSet:
    rows = _records(folder, (f"{source}.csv" for source in range(1, 6)))
    clusters = {record: row.pop("cluster_id") for record, row in rows.items()}
    for row in rows.values():
        del row["source"]
    return _grouped(rows, clusters.get)


def _febrl4(folder: Path) -> DataSet:
    rows = _records(folder, ["dataset4a.csv", "dataset4b.csv"], "rec_id")
    return _grouped(rows, lambda record: record[1].split("-")[1])


#: The reader of each public data set, by the name of its folder.
PUBLIC: dict[str, Callable[[Path], DataSet]] = {
    "historical-50k": _single_table,
    "fake-1000": _single_table,
    "febrl3": _single_table,
    "cora": _single_table,
    "affiliations": _single_table,
    "walmart-amazon": lambda folder: _paired(folder, ["walmart", "amazon"], "gt.csv"),
    "abt-buy": lambda folder: _paired(folder, ["abt", "buy"], "gt.csv"),
    "dblp-acm": lambda folder: _paired(folder, ["DBLP2", "ACM"], "DBLP-ACM_perfectMapping.csv"),
    "musicbrainz-20k": _musicbrainz,
    "febrl4": _febrl4,
}


def generated(name: str) -> DataSet:
    population = SCENARIOS[name]
    tables = population.generate()
    rows = {
        (stream, id_): dict(zip(tables.columns, cells, strict=True))
        for stream, table in tables.rows.items()
        for id_, *cells in table
    }
    dedupe = population.tables == 1 or population.repeats
    return _grouped(rows, lambda record: tables.entity_of[record[1]], dedupe)


def small_case(folder: Path) -> DataSet:
    """``a.csv``, perhaps ``b.csv``, and their true pairs if ``truth.csv`` is there."""
    streams = [stream for stream in "ab" if (folder / f"{stream}.csv").exists()]
    if (folder / "truth.csv").exists():
        return _paired(folder, streams, "truth.csv")
    return DataSet(_records(folder, [f"{s}.csv" for s in streams]), [], len(streams) == 1)
