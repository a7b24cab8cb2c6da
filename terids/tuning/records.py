"""Reads every usable column of every stream as text, and aligns the columns by name."""

import itertools
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from terids.core.attribute import ALL_COLUMNS, Attribute, columns_of
from terids.core.batch import Cells
from terids.core.errors import InputError, InputWarning, choices
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings, attributes_of
from terids.evaluation.scoring import Record
from terids.io.columns import column_choices, id_column, is_unnamed, time_column
from terids.io.formats.detection import open_source
from terids.io.formats.paths import Shape, is_inside
from terids.io.formats.table import Table, column_key
from terids.io.inputs import Inputs
from terids.io.read_options import ReadOptions
from terids.io.rejects import Rejects
from terids.io.row_numbers import NumberedRowsWarning
from terids.io.sources import Source
from terids.text.tokens import Tokeniser
from terids.tuning.own_keys import own_keys

_MAX_LEAVES = 256  # with more, a table's objects are compared whole


class TextRecords(NamedTuple):
    """Records of all streams. A column is empty in the streams that lack it."""

    numbers: Array  # int64: each record's position in the whole input
    streams: Array  # int32
    ids: Texts
    columns: list[Texts]

    @staticmethod
    def concat(parts: Sequence["TextRecords"]) -> "TextRecords":
        numbers, streams, ids, columns = zip(*parts, strict=True)
        joined = list(map(Texts.concat, zip(*columns, strict=True)))
        return TextRecords(
            np.concatenate(numbers), np.concatenate(streams), Texts.concat(ids), joined
        )

    @property
    def size(self) -> int:
        return len(self.numbers)

    def take(self, rows: Array) -> "TextRecords":
        columns = [column.take(rows) for column in self.columns]
        return TextRecords(self.numbers[rows], self.streams[rows], self.ids.take(rows), columns)

    def without(self, texts: Sequence[Collection[str]]) -> "TextRecords":
        """The records with some texts of each column blanked, whatever their case."""
        columns = list(self.columns)
        for c, unwanted in enumerate(texts):
            if keys := {text.casefold() for text in unwanted}:
                kept = [text.strip().casefold() not in keys for text in columns[c].to_list()]
                columns[c] = columns[c].blank_unless(np.array(kept))
        return self._replace(columns=columns)

    def named(self, streams: Sequence[str]) -> list[Record]:
        """Each record as its (stream, id), which is how the truth names it."""
        stream_names = (streams[stream] for stream in self.streams.tolist())
        return list(zip(stream_names, self.ids.to_list(), strict=True))


class Schema(NamedTuple):
    """The columns of `TextRecords`, and the settings that tuning does not change."""

    streams: Sequence[str]
    columns: list[dict[str, str]]  # for each column: its name in each stream that has it
    nulls: Sequence[str]
    dedupe: bool
    folding: int | None

    @staticmethod
    def of(headers: Mapping[str, Sequence[str]], settings: Settings) -> "Schema":
        columns: dict[tuple[str, int], dict[str, str]] = {}
        for stream, names in headers.items():
            keys = list(map(column_key, names))
            for position, (key, name) in enumerate(zip(keys, names, strict=True)):
                columns.setdefault((key, keys[:position].count(key)), {})[stream] = name
        return Schema(
            list(headers), list(columns.values()), settings.nulls, settings.dedupe, settings.folding
        )

    @property
    def compared_stream_count(self) -> int:
        """How many streams a record is compared with."""
        return len(self.streams) - 1 + self.dedupe

    @property
    def everything(self) -> Attribute:
        """The attribute that pools all columns."""
        by_stream = {s: [names[s] for names in self.columns if s in names] for s in self.streams}
        return Attribute("everything", stream_columns=by_stream)

    def name(self, column: int) -> str:
        return next(iter(self.columns[column].values()))

    def attribute(self, pool: Sequence[int]) -> Attribute | None:
        """The attribute that pools some columns, or None if a stream has none of them."""
        names = [self.name(column) for column in pool]
        by_stream = {
            s: [self.columns[c][s] for c in pool if s in self.columns[c]] for s in self.streams
        }
        if not all(by_stream.values()):
            return None
        name = " + ".join(names) if len(pool) <= 3 else f"{names[0]} + {len(pool) - 1} more"
        if any(spelled != names for spelled in by_stream.values()):
            return Attribute(name, stream_columns=by_stream)
        return Attribute(name, names if len(pool) > 1 else ())

    def cells(self, records: TextRecords, attributes: Sequence[Attribute]) -> Cells:
        """The tokens that a run would make of these records."""
        pools = [self.texts(records, attribute) for attribute in attributes]
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # "not a number"
            return Tokeniser(attributes, self.nulls, self.folding)(pools)

    def texts(self, records: TextRecords, attribute: Attribute) -> list[Texts]:
        """An attribute's columns, each blank in the streams that do not use it."""
        used = self._uses(attribute)
        return [
            texts if streams.all() else texts.blank_unless(streams[records.streams])
            for texts, streams in zip(records.columns, used, strict=True)
            if streams.any()
        ]

    def pool_of(self, attribute: Attribute) -> list[int]:
        """The columns that an attribute reads in any stream."""
        return np.flatnonzero(self._uses(attribute).any(axis=1)).tolist()

    def _uses(self, attribute: Attribute) -> Array:
        """By column and stream: whether the attribute reads it."""
        used = np.zeros((len(self.columns), len(self.streams)), bool)
        for s, stream in enumerate(self.streams):
            by_name = {name[stream]: c for c, name in enumerate(self.columns) if stream in name}
            by_key = {column_key(name): c for name, c in by_name.items()}
            for name in columns_of(attribute, stream):
                if name == ALL_COLUMNS:
                    used[:, s] = True
                elif column_key(name) in by_key:
                    used[by_name.get(name, by_key[column_key(name)]), s] = True
                else:
                    known = choices(name, by_name)
                    raise InputError(
                        f"stream {stream!r} has no column {name!r} to compare. {known}"
                    )
        return used


class TuningReader:
    """Reads the sources as `TextRecords`. Each iteration reads them again from the start.

    Where rows are numbered, a table's own key is left out, unless the settings name it.

    Args:
        settings: If these name attributes, only the columns of those attributes are read.
        ignored: Columns to leave out.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        settings: Settings,
        options: ReadOptions,
        ignored: Sequence[str] = (),
    ) -> None:
        tables = _open(sources, settings, options)
        headers = _usable_columns(tables, settings, ignored)
        self.schema = Schema.of(_without_own_keys(headers, sources, settings, options), settings)
        everything = Settings(id=settings.id, attributes=[self.schema.everything])
        self.inputs = Inputs(sources, everything, options)

    def __iter__(self) -> Iterator[TextRecords]:
        count = 0
        for number, (stream, names) in enumerate(self.schema.everything.stream_columns.items()):
            for ids, _, (texts,), *_ in self.inputs.rows(stream):
                by_name = dict(zip(names, texts, strict=True))
                empty = Texts.blank(ids.size)
                columns = [
                    by_name[c[stream]] if stream in c else empty for c in self.schema.columns
                ]
                numbers, count = count + np.arange(ids.size), count + ids.size
                yield TextRecords(numbers, np.full(ids.size, number, np.int32), ids, columns)


def _open(
    sources: Sequence[Source], settings: Settings, options: ReadOptions
) -> list[tuple[str, Table]]:
    """Each file's stream and table."""
    tables = []
    for source in sorted(sources):
        name, location = source
        table = None
        if source.kind == "file":
            table = open_source(source, options, id_column(settings, name))
        if table is None or table.content.is_pipe:
            raise InputError(
                f"{location} is not a file. Tuning reads its input several times: save a part "
                "of the stream to a file, and tune on that."
            )
        tables.append((name, table))
    return tables


def _headers(
    tables: Sequence[tuple[str, Table]], settings: Settings, ignored: Sequence[str]
) -> dict[str, list[str]]:
    """For each stream, the named columns that all its files have.

    Paths are among them if the settings name them. Without attributes, objects give way to their
    leaves, unless another file has plain values under the same name.
    """
    shapes = [table.shape or Shape() for _, table in tables]
    leaves = (shape.leaves(table.header) for (_, table), shape in zip(tables, shapes, strict=True))
    whole = {column_key(leaf) for some in leaves for leaf in some}
    headers: dict[str, list[str]] = {}
    for (stream, table), shape in zip(tables, shapes, strict=True):
        if settings.attributes:
            named = {
                column_key(c): c for a in attributes_of(settings) for c in columns_of(a, stream)
            }
            keys = set(map(column_key, table.header))
            names = table.header + [
                c for key, c in named.items() if key not in keys and shape.has(c)
            ]
        else:
            needed = [id_column(settings, stream), time_column(settings, stream) or "", *ignored]
            names = shape.leaves(table.header, whole, needed)
            if len(names) > _MAX_LEAVES:
                names = shape.leaves(table.header, set(map(column_key, table.header)), needed)
        keys = set(map(column_key, names)) - {""}
        headers[stream] = [c for c in headers.get(stream, names) if column_key(c) in keys]
    return headers


def _without_own_keys(
    headers: Mapping[str, list[str]],
    sources: Sequence[Source],
    settings: Settings,
    options: ReadOptions,
) -> Mapping[str, list[str]]:
    if settings.attributes:
        return headers
    everything = Settings(id=settings.id, attributes=[Schema.of(headers, settings).everything])
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # a later pass reports
        found = own_keys(Inputs(sources, everything, options, Rejects(hold=True)), headers)
    found = {s: keys for s, keys in found.items() if 0 < len(keys) < len(headers[s])}
    if found:
        listed = ", ".join(f"{key!r} of {s!r}" for s, keys in found.items() for key in keys)
        message = f"a column that only labels its table's rows is not compared: {listed}."
        warnings.warn(message, NumberedRowsWarning, stacklevel=2)
    return {s: [c for c in header if c not in found.get(s, ())] for s, header in headers.items()}


def _usable_columns(
    tables: Sequence[tuple[str, Table]], settings: Settings, ignored: Sequence[str]
) -> dict[str, list[str]]:
    headers = _headers(tables, settings, ignored)
    paths = [path for _, table in tables if table.shape for path in table.shape.paths()]
    named = {s: [c for a in attributes_of(settings) for c in columns_of(a, s)] for s in headers}
    known = {column_key(name): name for header in headers.values() for name in header}
    nested = set(map(column_key, paths))
    existing = nested | {column_key(name) for _, table in tables for name in table.header}
    unchecked = [name for name in ignored if not (paths and column_key(name) in existing)]
    for name in [*unchecked, *(name for names in named.values() for name in names)]:
        if name != ALL_COLUMNS and column_key(name) not in known:
            listed = column_choices(name, list(known.values()), paths)
            raise InputError(f"no stream has a column {name!r}. {listed}")
    usable = {}
    for stream, header in headers.items():
        roles = [id_column(settings, stream), time_column(settings, stream) or ""]
        chosen = set(map(column_key, named[stream]))
        if not chosen or ALL_COLUMNS in chosen:
            roles += filter(is_unnamed, header)
            chosen |= set(known) - set(map(column_key, roles))
        chosen -= set(map(column_key, ignored))
        left_out = [*ignored, *([] if settings.attributes else roles)]
        chosen -= {key for key in chosen & nested if any(is_inside(key, o) for o in left_out)}
        usable[stream] = [name for name in header if column_key(name) in chosen]
        if not usable[stream]:
            raise InputError(
                f"stream {stream!r} has no column to compare, only: {', '.join(header)}."
            )
        if settings.attributes:
            _check_left_out([n for n in ignored if column_key(n) in nested], usable[stream])
    return usable


def _check_left_out(paths: Sequence[str], compared: Sequence[str]) -> None:
    for path, outer in itertools.product(paths, compared):
        if is_inside(path, outer):
            raise InputError(
                f"{path!r} cannot be left out, as it is part of {outer!r}, which is compared. "
                "Give the other paths as --attributes."
            )
