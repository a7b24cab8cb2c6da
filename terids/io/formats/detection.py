"""Opens any input as a `Table`, detecting the format from the content."""

import re
from typing import Literal

from terids.core.errors import InputError
from terids.io.formats.byte_source import ByteSource
from terids.io.formats.csv_reader import CsvTable
from terids.io.formats.json_reader import JsonTable
from terids.io.formats.table import Table
from terids.io.formats.text_source import TextSource
from terids.io.read_options import ReadOptions
from terids.io.sources import Source

_JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
_JSON_LINES = re.compile(rb'(?:#[^\r\n]*+\s++)*\{\s*["}]')  # perhaps below comments
_PARQUET, _ZIP = b"PAR1", b"PK\x03\x04"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV",
    b"BZh9": "compressed with bzip2. Unpack it, or use gzip",
    b"\xfd7zX": "compressed with xz. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"%PDF": "a PDF. Export the table as CSV",
}


class LoadedSource(Source):
    """A source whose table is in memory. It stands wherever a file can."""

    table: Table

    @staticmethod
    def of(name: str, table: Table) -> "LoadedSource":
        source = LoadedSource(name, table.place)
        source.table = table
        return source

    @property
    def kind(self) -> Literal["file"]:
        return "file"


def open_source(source: Source, options: ReadOptions, key: str | None = None) -> Table:
    """`open_table`, unless the source is in memory."""
    if isinstance(source, LoadedSource):
        return source.table
    return open_table(source.location, options, key)


def open_table(location: str, options: ReadOptions, key: str | None = None) -> Table:
    """Open a file, or ``-``, and read its header. ``key`` is a column that marks the header."""
    content = ByteSource(location)
    magic = next(content.buffers(peek=True))[:4]
    if magic in _UNSUPPORTED:
        raise InputError(f"{content.place} is {_UNSUPPORTED[magic]}.")
    if magic in (_PARQUET, _ZIP):
        return _open_binary(content, magic, key)
    text = TextSource(content, options.encoding)
    start = start_of(text)
    if is_json_array(start) or is_json_lines(start, content):
        return JsonTable(text, one_per_line=not is_json_array(start), key=key)
    return CsvTable(text, key, options.delimiter)


def is_json_array(start: bytes) -> bool:
    """Whether a text starts as an array of objects does, or an object of several lines."""
    return bool(re.match(rb"\[\s*[{\]]|\{[ \t]*[\r\n]", start))


def is_json_lines(start: bytes, content: ByteSource) -> bool:
    is_named_json = _JSON_SUFFIXES.intersection(s.lower() for s in content.path.suffixes[-2:])
    return bool(_JSON_LINES.match(start) or is_named_json or (content.is_pipe and not start))


def is_binary(content: ByteSource) -> bool:
    return next(content.buffers(peek=True))[:4] in (_PARQUET, _ZIP, *_UNSUPPORTED)


def _open_binary(content: ByteSource, magic: bytes, key: str | None) -> Table:
    if content.is_pipe:
        raise InputError(f"{content.place}: Parquet and xlsx cannot be piped. Name the file.")
    # Both modules take longer to import than a small CSV file takes to read.
    if magic == _PARQUET:
        from terids.io.formats.parquet_reader import ParquetTable

        return ParquetTable(content)
    from terids.io.formats.xlsx_reader import XlsxTable

    return XlsxTable(content, key)


def start_of(text: TextSource) -> bytes:
    """The text from its first visible character to at least its second."""
    start = b""
    for data in text.buffers(peek=True):
        start = (start[:2] + data).lstrip()
        if start[1:].strip():
            break
    return start
