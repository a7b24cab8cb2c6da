"""Writes sheets as an Excel workbook. A text is never turned into a number, date or formula."""

import datetime
import decimal
import functools
import math
import re
import tempfile
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import xlsxwriter
from rich.cells import cell_len
from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from terids.core.errors import InputError
from terids.core.ragged import Array
from terids.io.formats.cell_text import SheetCell
from terids.io.formats.paths import ABSENT
from terids.io.typed_columns import Column, as_text

_MAX_ROWS, _MAX_COLUMNS, _MAX_CHARACTERS = (1 << 20) - 1, 1 << 14, (1 << 15) - 1
_OTHER_FORMAT = "Write a .csv or .parquet file."
_DIGITS = 15  # a spreadsheet's numbers have no more
_FIRST_DAY = datetime.date(1900, 3, 1)  # spreadsheets disagree about earlier ones
_DATE_FORMATS = {
    datetime.date: "yyyy-mm-dd",
    datetime.datetime: "yyyy-mm-dd hh:mm:ss",
    datetime.time: "hh:mm:ss",
}
_SAMPLED_ROWS, _MIN_WIDTH, _MAX_WIDTH = 1000, 8, 50
_LINE_HEIGHT, _MAX_LINES = 15, 20  # in points, and for one row
_MAX_HELD_CELLS = 2_000_000  # a larger workbook is written row by row, which takes less memory
_SHADE, _MARK, _HEADER, _ADDED_HEADER = "#E8F0FA", "#B3261E", "#E3E3E3", "#BFD5F0"
_LAYOUTS: dict[str, dict[str, Any]] = {
    "text": {},
    "lines": {"text_wrap": True},
    "number": {"align": "right", "indent": 1},  # or it would touch the text of the next cell
    "centre": {"align": "center"},
}


class Sheet(NamedTuple):
    title: str
    columns: Sequence[Column]
    added: Sequence[int] = ()  # the columns whose header stands out
    shaded: Array | None = None  # a mask of rows
    marked: Array | None = None  # a mask of rows by columns, for the cells whose text is red
    centred: Sequence[int] = ()  # columns


def check_size(place: str, rows: int, columns: int) -> None:
    if rows > _MAX_ROWS or columns > _MAX_COLUMNS:
        raise InputError(
            f"{place} would have {rows:,} rows and {columns:,} columns, and a sheet holds "
            f"{_MAX_ROWS:,} and {_MAX_COLUMNS:,}. {_OTHER_FORMAT}"
        )


def write_workbook(file: BinaryIO, place: str, sheets: Sequence[Sheet]) -> None:
    """Raises `InputError` rather than cut what a sheet cannot hold."""
    cells = sum(len(column.values) for sheet in sheets for column in sheet.columns)
    with tempfile.TemporaryDirectory(prefix="terids-") as folder:
        options = {"constant_memory": cells > _MAX_HELD_CELLS, "tmpdir": folder, "use_zip64": True}
        workbook = xlsxwriter.Workbook(file, options)

        @functools.cache
        def style(number_format: str, is_shaded: bool, is_marked: bool, layout: str) -> Any:
            colours = {"bg_color": _SHADE} if is_shaded else {}
            colours |= {"font_color": _MARK} if is_marked else {}
            properties = {"num_format": number_format, "valign": "top", **_LAYOUTS[layout]}
            return workbook.add_format(properties | colours)

        for sheet in sheets:
            page = workbook.add_worksheet(sheet.title)
            values = [column.to_list() for column in sheet.columns]
            check_size(place, len(values[0]), len(values))
            _write_header(workbook, page, sheet, values)
            _write_rows(page, sheet, values, style)
        try:
            workbook.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError, such as for a full disk


def _write_header(workbook: Any, page: Any, sheet: Sheet, values: list[list[Any]]) -> None:
    for c, (column, cells) in enumerate(zip(sheet.columns, values, strict=True)):
        colour = _ADDED_HEADER if c in sheet.added else _HEADER
        style = workbook.add_format({"bold": True, "bg_color": colour, "num_format": "@"})
        if column.name:
            _write_text(page, 0, c, column.name, style)
        longest = max(map(_shown_width, cells[:: -1 - len(cells) // _SAMPLED_ROWS]), default=0)
        width = max(longest + 3, cell_len(column.name) + 5, _MIN_WIDTH)  # with the filter's button
        page.set_column(c, c, min(width, _MAX_WIDTH))
    last = len(values[0]), len(values) - 1
    page.freeze_panes(1, 0)
    page.autofilter(0, 0, *last)
    page.ignore_errors({"number_stored_as_text": xl_range(0, 0, *last)})
    page.set_landscape()
    page.fit_to_pages(1, 0)
    page.repeat_rows(0)


def _shown_width(cell: Any) -> int:
    """Roughly how wide a cell is, in characters. A number that does not fit is shown as ###."""
    if not isinstance(cell, SheetCell):
        return max(map(cell_len, as_text(cell)[:1000].split("\n")))
    pattern = re.sub(r'\[\$([^]-]*)[^]]*]|["\\]', r"\1", cell.number_format.split(";")[0])
    if isinstance(cell.value, int | float) and math.isfinite(cell.value) and pattern != "General":
        return len(f"{cell.value * (100 if '%' in pattern else 1):,.0f}") + len(pattern)
    with_names = re.sub("(?i)mmmm|dddd", "September", pattern)
    return max(len(cell.text), len(with_names) + 2)


def _write_rows(
    page: Any, sheet: Sheet, values: list[list[Any]], style: Callable[[str, bool, bool, str], Any]
) -> None:
    shape = len(values[0]), len(values)
    shaded = np.zeros(shape[0], bool) if sheet.shaded is None else sheet.shaded
    marked = np.broadcast_to(False, shape) if sheet.marked is None else sheet.marked
    for row, cells in enumerate(zip(*values, strict=True), 1):
        is_shaded, marks = bool(shaded[row - 1]), marked[row - 1].tolist()
        if breaks := max((cell.count("\n") for cell in cells if isinstance(cell, str)), default=0):
            page.set_row(row, _LINE_HEIGHT * min(1 + breaks, _MAX_LINES))
        for c, cell in enumerate(cells):
            value, number_format = _as_cell(cell)
            if value == "":
                if is_shaded:
                    page.write_blank(row, c, None, style("General", True, False, "text"))
            elif isinstance(value, str):
                layout = "lines" if "\n" in value else "text"
                _write_text(page, row, c, value, style(number_format, is_shaded, marks[c], layout))
            else:
                layout = "centre" if c in sheet.centred else "number"
                page.write(row, c, value, style(number_format, is_shaded, marks[c], layout))


def _write_text(page: Any, row: int, column: int, text: str, style: Any) -> None:
    length = len(text)
    if not text.isascii():
        text = text.encode(errors="replace").decode()
        length = len(text.encode("utf-16-le")) // 2  # an emoji counts twice
    if length > _MAX_CHARACTERS:
        raise InputError(
            f"cell {xl_rowcol_to_cell(row, column)} of the workbook would have {length:,} "
            f"characters, and a cell holds {_MAX_CHARACTERS:,}. {_OTHER_FORMAT}"
        )
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for its own XML
        page.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    else:
        page.write_string(row, column, text, style)


def _as_cell(value: Any) -> tuple[Any, str]:
    """A value and its number format. What a spreadsheet could not hold exactly becomes text."""
    if isinstance(value, str):
        return value, "@"
    if value is None or value is ABSENT:
        return "", "@"
    if isinstance(value, SheetCell):
        return value.value, value.number_format
    if isinstance(value, bool) or (isinstance(value, float) and math.isfinite(value)):
        return value, "General"
    if isinstance(value, int | decimal.Decimal):
        _, digits, exponent = decimal.Decimal(value).as_tuple()
        if len(digits) <= _DIGITS and isinstance(exponent, int):
            return float(value), "0" + "." * (exponent < 0) + "0" * -exponent
    if type(value) in _DATE_FORMATS and getattr(value, "tzinfo", None) is None:
        day = value.date() if isinstance(value, datetime.datetime) else value
        is_exact = getattr(value, "microsecond", 0) % 1000 == 0
        if is_exact and (isinstance(day, datetime.time) or day >= _FIRST_DAY):
            return value, _DATE_FORMATS[type(value)]
    return as_text(value), "@"
