"""Writes the table of ``dedupe`` or ``link`` in the format that the file's name asks for."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from terids.core.errors import InputError
from terids.core.ragged import Array
from terids.io.atomic import atomic_file
from terids.io.formats.cell_text import SheetCell
from terids.io.table_writers import TABLE_WRITERS
from terids.io.typed_columns import NO_ROW, Column
from terids.io.whole_tables import WholeTable
from terids.io.workbook import Sheet, write_workbook
from terids.tables.duplicates import AllRows
from terids.tables.links import Links

WORKBOOK = ".xlsx"


def check_format(out: str) -> None:
    if Path(out).suffix.lower() not in (WORKBOOK, *TABLE_WRITERS):
        raise InputError(f"--out {out} must end in .xlsx, .csv, .parquet or .jsonl.")


def check_writable(location: str) -> None:
    """Fail now, rather than once the work is done."""
    path = Path(os.path.realpath(location))
    if path.is_dir():
        raise InputError(f"cannot write {location}: it is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {location}: its folder does not exist.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {location}: it is read-only, or its folder is.")


def write_table(out: str, columns: Sequence[Column], sheets: Callable[[], list[Sheet]]) -> None:
    """Write the columns or, to a workbook, the sheets."""
    with atomic_file(out) as file:
        if (suffix := Path(out).suffix.lower()) == WORKBOOK:
            write_workbook(file, out, sheets())
        else:
            TABLE_WRITERS[suffix](file, columns)


def duplicate_sheets(rows: AllRows, entities: Array, merged: list[Column] | None) -> list[Sheet]:
    """The table, and then the duplicates alone, with the rows of each entity together."""
    columns, is_duplicate = rows.with_entities(entities), np.bincount(entities)[entities] > 1
    width = len(rows.columns)
    if merged is None:
        first = Sheet("Rows", columns, range(width, len(columns)), is_duplicate)
    else:
        first = Sheet("Entities", merged, (width, width + 1), np.bincount(entities)[1:] > 1)
    order = np.flatnonzero(is_duplicate)
    order = order[np.argsort(entities[order], kind="stable")]
    added = [*columns[-2:], *columns[width:-2]]
    together = [column.take(order) for column in [*added, *columns[:width]]]
    shaded = np.unique(entities[order], return_inverse=True)[1] % 2 == 0
    marked = np.pad(rows.differences(entities)[order], ((0, 0), (len(added), 0)))
    return [
        first._replace(centred=first.added),
        Sheet("Duplicates", together, range(len(added)), shaded, marked, centred=(0, 1)),
    ]


def link_sheets(columns: list[Column], left_width: int, links: Links) -> list[Sheet]:
    *sides, score = columns
    scores = [s if s is None else SheetCell(s, "0.000", str(s)) for s in score.to_list()]
    added, shown = range(left_width, len(columns)), [*sides, Column(score.name, scores)]
    return [Sheet("Links", shown, added, links.partners != NO_ROW, centred=added[-1:])]


def bad_row_sheets(tables: Sequence[WholeTable]) -> list[Sheet]:
    """A sheet that lists the rows that could not be read, if there are any."""
    rows = [(t.source.location, line, reason) for t in tables for line, reason in t.bad_rows]
    columns = map(Column, ("file", "line", "reason"), map(list, zip(*rows, strict=True)))
    return [Sheet("Left out", list(columns))] if rows else []
