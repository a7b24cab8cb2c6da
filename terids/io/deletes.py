"""Reads tables of changes, in which a row whose ``__deleted`` is true deletes the row of its id."""

from collections.abc import Sequence

import numpy as np

from terids.core.batch import Rows
from terids.core.errors import InputError
from terids.core.ragged import Array
from terids.core.settings import Attribute, Settings, attributes_of, columns_of
from terids.io.columns import ColumnMapping, ShapeFinder
from terids.io.formats.paths import Shape
from terids.io.formats.table import Chunk, column_key

DELETED = "__deleted"

_TRUE, _FALSE = ("true", "1"), ("false", "0", "", "null")


class ChangeMapping(ColumnMapping):
    """A mapping whose `Rows` have one more attribute, last, which `split_deletes` takes off.

    A table needs the columns of the attributes only if it has a row that is no delete.
    """

    _marker: int | None = None  # an index into `columns`
    _lacking = ""  # the error for such a row, if the table lacks a column

    @staticmethod
    def of(
        settings: Settings,
        stream: str,
        header: Sequence[str],
        open_ended: bool = False,
        numbered: bool = False,
        shape: ShapeFinder = Shape,
    ) -> "ChangeMapping":
        markers = [name for name in header if column_key(name) == DELETED]
        marker = markers[0] if markers else DELETED if open_ended else None
        attributes = attributes_of(settings)
        if not any(column_key(c) == DELETED for a in attributes for c in columns_of(a, stream)):
            header = [name for name in header if name != marker]  # so that `*` leaves it out
        lacking = ""
        try:
            found = ColumnMapping.of(settings, stream, header, open_ended, numbered, shape)
        except InputError as error:
            if marker is None:
                raise
            stand_ins = [Attribute(attribute.name, [marker]) for attribute in attributes]
            only_ids = Settings(id=settings.id, time=settings.time, attributes=stand_ins)
            header = list(dict.fromkeys([*header, marker]))
            found = ColumnMapping.of(only_ids, stream, header, open_ended, numbered, shape)
            lacking = str(error)
        columns = list(dict.fromkeys([*found.columns, *filter(None, [marker])]))
        last = [columns.index(marker)] if marker else []
        mapping = ChangeMapping(columns, found.time, [*found.attributes, last], found.has_id)
        mapping._marker, mapping._lacking = next(iter(last), None), lacking
        return mapping

    @property
    def expects_distinct_ids(self) -> bool:
        return self.has_id and self._marker is None  # a row is replaced by deleting it first

    def absent_from(self, header: Sequence[str]) -> list[str]:
        if DELETED in map(column_key, header):  # a delete needs nothing but its id
            return []
        return [name for name in super().absent_from(header) if name != DELETED]

    def check_table(self, chunk: Chunk, place: str) -> None:
        if self._marker is not None:
            texts = chunk.columns[self._marker].to_list()
            for line, text in zip(chunk.lines.tolist(), texts, strict=True):
                if problem := self._problem(text):
                    raise InputError(f"{place} {line}: {problem}")

    def _problem(self, text: str) -> str:
        folded = text.strip().casefold()
        if folded in _FALSE:
            return self._lacking and f"it is no delete, and {self._lacking}"
        if folded not in _TRUE:
            return f"its {DELETED} is {text[:40]!r}. Write true or false."
        if self.has_id:
            return ""
        return "it is a delete, but there is no column 'id' to say of what. Name one with --id."


def split_deletes(rows: Rows) -> tuple[Rows, Array]:
    """The rows of a `ChangeMapping` without their last attribute, and a mask of the deletes."""
    *columns, markers = rows.columns
    is_delete = np.zeros(rows.size, bool)
    for marker in markers:
        is_delete |= [text.strip().casefold() in _TRUE for text in marker.to_list()]
    return rows._replace(columns=columns), is_delete
