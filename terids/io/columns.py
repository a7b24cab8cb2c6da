"""Maps a stream's columns to its id, its time and its attributes, and builds `Rows`."""

import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from terids.core.batch import Rows
from terids.core.errors import InputError, choices
from terids.core.ragged import Array, Texts
from terids.core.settings import ALL_COLUMNS, Settings, attributes_of, columns_of
from terids.io.blank_records import BlankRecords
from terids.io.formats.cell_text import chunk_of, keys_of, texts_of
from terids.io.formats.json_reader import decode_messages
from terids.io.formats.json_splitter import flat_columns
from terids.io.formats.nested_columns import NestedColumns
from terids.io.formats.paths import Shape, leaf_keys
from terids.io.formats.table import Chunk, Reject, column_key, ignore, refuse
from terids.io.limits import MAX_CELL_BYTES, in_mebibytes
from terids.text.times import TimeParser

_MAX_LISTED_COLUMNS = 40
_KEY_CHECK_RECORDS = 100  # a key that none of this many records has gets a warning
_UNNAMED = re.compile(r"Unnamed: [0-9]+|__index_level_[0-9]+__")
_MAY_BE_SPACE = np.isin(np.arange(256), [*range(33), 0xA0, 0xC2])  # C2 A0 is a no-break space

#: Finds the objects in a table's columns. That may take a pass, so it is called only when needed.
ShapeFinder = Callable[[], Shape | None]


class ColumnMapping(NamedTuple):
    """The columns to read from one input, and the role of each."""

    columns: list[str]  # as the header spells them, or paths; the id is the first, if there is one
    time: int | None  # an index into `columns`
    attributes: list[list[int]]  # for each attribute, indices into `columns`
    has_id: bool

    @staticmethod
    def of(
        settings: Settings,
        stream: str,
        header: Sequence[str],
        open_ended: bool = False,
        numbered: bool = False,
        shape: ShapeFinder = Shape,
    ) -> "ColumnMapping":
        """Raises `InputError` if a column is not in the header, unless ``open_ended`` is set.

        The rows of a ``numbered`` stream have no id column.
        """
        names = _Header(stream, header, open_ended, shape)
        id_name, time_name = None if numbered else names.id(settings), names.time(settings)
        pooled = []
        for attribute in attributes_of(settings):
            found: list[str] = []
            for name in columns_of(attribute, stream):
                is_all = name == ALL_COLUMNS
                found += (
                    names.other_columns(settings) if is_all else [names.find(name, "an attribute")]
                )
            pooled.append(list(dict.fromkeys(found)) or [names.find(ALL_COLUMNS, "an attribute")])
        used = [*filter(None, [id_name, time_name]), *(name for pool in pooled for name in pool)]
        indices = {name: index for index, name in enumerate(dict.fromkeys(used))}
        attributes = [[indices[name] for name in pool] for pool in pooled]
        time = indices[time_name] if time_name else None
        return ColumnMapping(list(indices), time, attributes, not numbered)

    @property
    def expects_distinct_ids(self) -> bool:
        return self.has_id

    def compared(self, chunk: Chunk) -> list[Texts]:
        """Those of a chunk's columns that attributes are made of."""
        return [chunk.columns[c] for pool in self.attributes for c in pool]

    def rows(self, table: pa.Table, nested: NestedColumns, ids: Texts | None = None) -> Rows:
        """The records of an in-memory table, in order. A bad record raises `InputError`."""
        header = set(table.column_names)
        columns = [texts_of(table[n]) if n in header else nested.texts(n) for n in self.columns]
        chunk = Chunk(np.arange(table.num_rows) + 1, columns)
        self.check_table(chunk, "record")
        return self.check(chunk, refuse, ids=ids)[0]

    def absent_from(self, header: Sequence[str]) -> list[str]:
        """The columns that a record is expected to have, but this header has not."""
        return [name for name in self.columns if name not in header]

    def check_table(self, chunk: Chunk, place: str) -> None:
        """Raise for a row that makes its whole table unusable. ``place`` goes before its line."""

    def check(
        self,
        chunk: Chunk,
        reject: Reject,
        time_parser: TimeParser | None = None,
        ids: Texts | None = None,
    ) -> tuple[Rows, Array]:
        """The valid records of a chunk of `columns`, and their lines. Rejects the others.

        ``ids`` are those of a stream without an id column.
        """
        ids = _strip(chunk.columns[0]) if ids is None else ids
        reasons = dict.fromkeys(_rows_where(ids.starts[1:] == ids.starts[:-1]), "it has no id")
        for name, (starts, data) in zip(self.columns, chunk.columns, strict=True):
            if len(data) > MAX_CELL_BYTES:
                reason = f"its {name!r} is over the limit of {in_mebibytes(MAX_CELL_BYTES)} a cell"
                reasons |= dict.fromkeys(_rows_where(np.diff(starts) > MAX_CELL_BYTES), reason)
        times = None
        if self.time is not None:
            texts = chunk.columns[self.time]
            times, errors = (time_parser or TimeParser(all_times=texts.to_list)).read_all(texts)
            reasons = {row: str(error) for row, error in errors.items()} | reasons
        rows = Rows(ids, times, [[chunk.columns[c] for c in pool] for pool in self.attributes])
        if not reasons:
            return rows, chunk.lines
        for row in sorted(reasons):
            reject(int(chunk.lines[row]), reasons[row])
        good = np.delete(np.arange(chunk.size), list(reasons))
        return rows.take(good), chunk.lines[good]


class RecordReader:
    """Builds `Rows` from one stream's dicts, whose keys may differ from record to record.

    Args:
        blanks: Is shown every record that can be decoded.
    """

    def __init__(
        self,
        settings: Settings,
        stream: str,
        time_format: str | None = None,
        blanks: BlankRecords | None = None,
    ) -> None:
        self._blanks = blanks
        self._settings = settings
        self._stream = stream
        self._time_parser = TimeParser(time_format)
        self._header: list[str] = []
        self._mapping = ColumnMapping.of(settings, stream, self._header, open_ended=True)
        self._keys: dict[str, str] = {}  # of the first records, by their `column_key`
        self._shape = Shape()  # of the first records
        self._count = 0
        self._has_checked_keys = False

    def rows(self, records: Sequence[Mapping[str, Any]], ids: Texts | None = None) -> Rows:
        """All the records, with these ``ids`` if they have none. A bad one raises `InputError`."""
        return self.check(records, range(1, len(records) + 1), refuse, ids)[0]

    def check(
        self,
        records: Sequence[Mapping[str, Any]],
        lines: Sequence[int],
        reject: Reject,
        ids: Texts | None = None,
    ) -> tuple[Rows, Array]:
        """The valid records, and their entries in ``lines``. Rejects the others."""
        header, numbered = keys_of(records), ids is not None
        if header != self._header or numbered == self._mapping.has_id:
            self._mapping = ColumnMapping.of(
                self._settings, self._stream, header, open_ended=True, numbered=numbered
            )
            self._header = header
        if not self._has_checked_keys:
            self._keys |= {column_key(key): key for key in header}
            self._count += len(records)
            for record in records:
                self._shape.add(record)
        columns = self._mapping.columns
        chunk = chunk_of(records, lines, columns, reject, paths=columns)
        if self._blanks:
            self._blanks.add(
                self._mapping.compared(chunk),
                lambda row: leaf_keys(records[lines.index(chunk.lines[row])]),
            )
        return self._mapping.check(chunk, reject, self._time_parser, ids)

    def check_messages(self, messages: Texts, reject: Reject) -> tuple[Rows, Array]:
        """`check` for messages that should each be a JSON object. Their lines count from 0."""
        if (columns := flat_columns(messages, self._header, self._mapping.columns)) is None:
            return self.check(*decode_messages(enumerate(messages.to_bytes()), reject), reject)
        self._count += messages.size
        chunk = Chunk(np.arange(messages.size), columns)
        if self._blanks:
            self._blanks.add(
                self._mapping.compared(chunk),
                lambda row: keys_of(decode_messages([(row, messages.at(row))], ignore)[0]),
            )
        return self._mapping.check(chunk, reject, self._time_parser)

    def missing_key_warnings(self) -> list[str]:
        """A warning for each needed key that no record has had.

        The warnings are returned once, when enough records have been read to tell.
        """
        if self._has_checked_keys or self._count < _KEY_CHECK_RECORDS:
            return []
        self._has_checked_keys, keys = True, list(self._keys.values())
        return [
            f"none of the first {self._count:,} records of stream {self._stream!r} has the key "
            f"{name!r}. {column_choices(name, keys, self._shape.paths())}"
            for name in self._mapping.columns
            if column_key(name) not in self._keys and not self._shape.has(name)
        ]


def id_column(settings: Settings, stream: str) -> str:
    """The name of a stream's id column, as the settings spell it."""
    return _for_stream(settings.id, stream) or "id"


def lacks_id(settings: Settings, stream: str, header: Iterable[str]) -> bool:
    """Whether the settings name no id for a stream, and its header has no column ``id``."""
    return not _for_stream(settings.id, stream) and "id" not in map(column_key, header)


def time_column(settings: Settings, stream: str) -> str | None:
    """The name of a stream's time column, if it has one."""
    return _for_stream(settings.time, stream)


def other_columns(settings: Settings, stream: str, header: Sequence[str]) -> list[str]:
    """The columns that ``*`` stands for."""
    return _Header(stream, header).other_columns(settings)


def column_choices(wrong: str, header: Sequence[str], paths: Sequence[str]) -> str:
    """End an error with the columns and paths that exist or, of too many paths, the nearest."""
    names = list(dict.fromkeys([*header, *paths]))
    if paths and len(names) > _MAX_LISTED_COLUMNS:
        names = difflib.get_close_matches(wrong, names, _MAX_LISTED_COLUMNS, cutoff=0)
    return choices(wrong, names[:_MAX_LISTED_COLUMNS])


def is_unnamed(column: str) -> bool:
    """Whether a name is one that pandas makes up, mostly for its row numbers."""
    return bool(_UNNAMED.fullmatch(column))


def resolve_attributes(settings: Settings, headers: Mapping[str, Sequence[str]]) -> Settings:
    """Fill in the default attributes: the columns that all streams share, except ids and times.

    The attributes are spelled and ordered as in the stream whose name sorts first.
    """
    if settings.attributes:
        return settings
    available = {s: _Header(s, headers[s]).other_columns(settings) for s in sorted(headers)}
    keys = [set(map(column_key, names)) for names in available.values()]
    first = next(iter(available.values()), [])
    shared = [
        name for name in first if all(column_key(name) in stream_keys for stream_keys in keys)
    ]
    if not shared:
        listed = "".join(f" {s!r} has: {_listed(headers[s])}." for s in available)
        raise InputError(
            f"the streams share no column to compare, beside the id and the time.{listed} Name "
            "the attributes with --attributes or, where their columns differ, in a --config file."
        )
    return replace(settings, attributes=shared)


class _Header:
    """Finds columns by name: by exact spelling if possible, or else ignoring case and spacing.

    A name that is no column may be a path. Without ``shape``, any name with a dot passes for one.
    """

    def __init__(
        self,
        stream: str,
        names: Sequence[str],
        open_ended: bool = False,
        shape: ShapeFinder | None = None,
    ) -> None:
        self._shape = shape
        self._stream = stream
        self._names = [name for name in names if name.strip()]
        self._open_ended = open_ended
        self._spellings: dict[str, list[str]] = {}
        for name in self._names:
            self._spellings.setdefault(column_key(name), []).append(name)

    def find(self, name: str, purpose: str, fix: str = "") -> str:
        alike = self._spellings.get(column_key(name), [])
        found = [spelling for spelling in alike if spelling == name] or alike
        if len(found) == 1 or self._open_ended:
            return found[0] if found else name
        if found:
            raise InputError(
                f"stream {self._stream!r} has {len(found)} columns called {name!r}. Rename one."
            )
        shape = self._shape() if self._shape else None
        if "." in name and (self._shape is None or (shape and shape.has(name))):
            return name
        known = column_choices(name, self._names, shape.paths() if shape else [])
        raise InputError(
            f"stream {self._stream!r} has no column {name!r} to use as {purpose}. {fix}{known}"
        )

    def id(self, settings: Settings) -> str:
        fix = self._fix("id")
        if isinstance(settings.id, Mapping) and self._stream not in settings.id:
            fix = f"The settings name the ids of {', '.join(map(repr, settings.id))} only. {fix}"
        return self.find(id_column(settings, self._stream), "its id", fix)

    def time(self, settings: Settings) -> str | None:
        time = time_column(settings, self._stream)
        return time and self.find(time, "its time", self._fix("time"))

    def _fix(self, flag: str) -> str:
        return (
            f"Name it with --{flag} COLUMN or, for this stream alone, "
            f"--{flag} {self._stream}=COLUMN. "
        )

    def other_columns(self, settings: Settings) -> list[str]:
        """Every named column but the id and the time."""
        has_id = not lacks_id(settings, self._stream, self._names)
        taken = self.id(settings) if has_id else None, self.time(settings)
        names = [name for name in self._names if name not in taken and not is_unnamed(name)]
        return [self.find(name, "an attribute") for name in names]


def _for_stream(setting: str | Mapping[str, str] | None, stream: str) -> str | None:
    return setting.get(stream) if isinstance(setting, Mapping) else setting


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MAX_LISTED_COLUMNS])


def _rows_where(mask: Array) -> list[int]:
    return mask.nonzero()[0].tolist()


def _strip(texts: Texts) -> Texts:
    """The texts without surrounding white space. Few have any, so a quick check comes first."""
    if len(texts.data):
        edges = texts.data.take([texts.starts[:-1], texts.starts[1:] - 1], mode="clip")
        if _MAY_BE_SPACE[edges].any():
            return Texts.of(map(str.strip, texts.to_list()))
    return texts
