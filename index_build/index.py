"""A snapshot as the Python API shows it."""

import os
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from terids.core.attribute import ALL_COLUMNS, Attribute
from terids.core.errors import InputError
from terids.core.settings import Settings, attributes_of, for_repository, given_settings
from terids.imputation.snapshot import Snapshot
from terids.imputation.snapshot_loading import load_snapshot, unpack_snapshot
from terids.index_build.build import NO_ROWS, build, extended
from terids.index_build.deletes import Deletes
from terids.io.atomic import Location
from terids.io.columns import resolve_attributes
from terids.io.dataframes import as_tables, headers_of, in_batches, read_table
from terids.matching.folding import with_folding


class Index:
    """A repository and its imputation rules. `build_index` and `load_index` make one."""

    def __init__(self, snapshot: Snapshot, /) -> None:
        if not isinstance(snapshot, Snapshot):
            raise InputError("an Index comes from terids.build_index or terids.load_index.")
        self._snapshot = snapshot

    def __repr__(self) -> str:
        names = ", ".join(attribute.name for attribute in self.attributes)
        return f"<Index of {self.size:,} rows and {len(self._snapshot.rules)} rules over {names}>"

    def __getstate__(self) -> bytes:
        return self._snapshot.to_bytes()

    def __setstate__(self, data: bytes) -> None:
        self._snapshot = unpack_snapshot(data)

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        """The attributes that the index was built on. A run that uses it must have the same."""
        return self._snapshot.attributes

    @property
    def size(self) -> int:
        """How many rows its repository has."""
        return self._snapshot.size

    def update(self, tables: Any, settings: Settings | None = None) -> "Index":
        """A new index with these rows added, as by ``terids index --update``.

        A row whose ``__deleted`` is true removes the rows of its id instead. The arguments are
        those of `build_index`.

        >>> index = build_index([{"id": n, "zip": n, "town": f"t{n}"} for n in range(3)])
        >>> index.update([{"id": 1, "__deleted": True}]).size
        2
        """
        old, tables = self._snapshot, _by_name(tables)
        arrow, settings = as_tables(tables), settings_for(old, given_settings(settings))
        changes = settings.replace(upsert=True)
        rows = {
            s: in_batches(read_table(arrow[s], tables[s], changes, s)) for s in headers_of(arrow)
        }
        deletes = Deletes(old.repository.streams)
        return Index(extended(old, rows, settings.nulls, settings.folding, deletes))

    def save(self, path: Location) -> None:
        """Write the snapshot file, whole or not at all."""
        self._snapshot.save(path)


def build_index(tables: Any, settings: Settings | None = None) -> Index:
    """Mine imputation rules from a repository of records.

    Args:
        tables: An Arrow table, a DataFrame or a list of dicts, or several of them by name.
        settings: Only the attributes, the id, the time and the nulls matter here.

    >>> towns = [{"id": 1, "zip": "0150", "town": "Oslo"}, {"id": 2, "zip": "8006", "town": "Bodø"}]
    >>> build_index(towns)
    <Index of 2 rows and 2 rules over zip, town>
    """
    tables = _by_name(tables)
    arrow = as_tables(tables)
    if not (headers := headers_of(arrow)):
        raise InputError(NO_ROWS)
    settings = resolve_attributes(for_repository(given_settings(settings)), headers)
    rows = {s: in_batches(read_table(arrow[s], tables[s], settings, s)) for s in headers}
    return Index(build(rows, settings))


def load_index(path: Location) -> Index:
    """Read a snapshot file. Raises `InputError` if it is absent, damaged or too new."""
    return Index(load_snapshot(path))


def settings_for(snapshot: Snapshot | None, settings: Settings) -> Settings:
    """Settings to read rows in file order, with the attributes in the snapshot's order, if any."""
    settings = for_repository(settings)
    if snapshot is not None:
        # Imputing uses no IDF weights.
        settings = with_folding(replace(settings, idf_file=None), snapshot)
        given = attributes_of(settings) or snapshot.attributes
        settings = replace(settings, attributes=[given[at] for at in snapshot.places_in(given)])
    pooled = [
        column
        for attribute in attributes_of(settings)
        for columns in (attribute.columns, *attribute.stream_columns.values())
        for column in columns
    ]
    # The time column matters only where it would otherwise be taken for an attribute.
    is_time_unused = settings.attributes and ALL_COLUMNS not in pooled
    return replace(settings, time=None) if is_time_unused else settings


def given_snapshot(index: Index | Location | None) -> Snapshot | None:
    """The snapshot of an ``index`` argument, which is an `Index`, a path or None."""
    if index is None:
        return None
    if isinstance(index, str | os.PathLike):
        return load_snapshot(index)
    if not isinstance(index, Index):
        raise InputError(f"index must be an Index or its path, not {type(index).__name__}.")
    return index._snapshot


def _by_name(tables: Any) -> Mapping[str, Any]:
    return tables if isinstance(tables, Mapping) else {"repository": tables}
