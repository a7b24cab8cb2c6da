"""A snapshot as the Python API shows it."""

import os
from collections.abc import Mapping
from typing import Any

from terids.core.errors import InputError
from terids.core.settings import Attribute, Settings, given_settings
from terids.imputation.snapshot import Snapshot
from terids.imputation.snapshot_loading import load_snapshot, unpack_snapshot
from terids.index_build.build import NO_ROWS, build
from terids.io.atomic import Location
from terids.io.columns import resolve_attributes
from terids.io.dataframes import as_tables, headers_of, in_batches, read_table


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
    tables = tables if isinstance(tables, Mapping) else {"repository": tables}
    arrow = as_tables(tables)
    if not (headers := headers_of(arrow)):
        raise InputError(NO_ROWS)
    settings = resolve_attributes(given_settings(settings), headers)
    rows = {s: in_batches(read_table(arrow[s], tables[s], settings, s)) for s in headers}
    return Index(build(rows, settings))


def load_index(path: Location) -> Index:
    """Read a snapshot file. Raises `InputError` if it is absent, damaged or too new."""
    return Index(load_snapshot(path))


def given_snapshot(index: Index | Location | None) -> Snapshot | None:
    """The snapshot of an ``index`` argument, which is an `Index`, a path or None."""
    if index is None:
        return None
    if isinstance(index, str | os.PathLike):
        return load_snapshot(index)
    if not isinstance(index, Index):
        raise InputError(f"index must be an Index or its path, not {type(index).__name__}.")
    return index._snapshot
