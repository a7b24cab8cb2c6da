"""Writes the table of ``dedupe`` or ``link`` in the format that the file's name asks for."""

from collections.abc import Callable, Sequence
from pathlib import Path

from terids.core.errors import InputError
from terids.io.atomic import atomic_file
from terids.io.table_writers import TABLE_WRITERS
from terids.io.typed_columns import Column
from terids.io.workbook import Sheet, write_workbook

WORKBOOK = ".xlsx"


def check_format(out: str) -> None:
    if Path(out).suffix.lower() not in (WORKBOOK, *TABLE_WRITERS):
        raise InputError(f"--out {out} must end in .xlsx, .csv, .parquet or .jsonl.")


def write_table(out: str, columns: Sequence[Column], sheets: Callable[[], list[Sheet]]) -> None:
    """Write the columns or, to a workbook, the sheets."""
    with atomic_file(out) as file:
        if (suffix := Path(out).suffix.lower()) == WORKBOOK:
            write_workbook(file, out, sheets())
        else:
            TABLE_WRITERS[suffix](file, columns)
