"""Reads Parquet files."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from terids.core.errors import InputError
from terids.core.ragged import Texts
from terids.io.formats.byte_source import BUFFER_BYTES, ByteSource
from terids.io.formats.cell_text import texts_of
from terids.io.formats.nested_columns import NestedColumns, blank_of
from terids.io.formats.paths import Shape, is_inside
from terids.io.formats.table import CHUNK_BYTES, CHUNK_ROWS, Chunk, Contents, Reject, Table
from terids.io.limits import MAX_EXPANSION, is_bomb


class ParquetTable(Table):
    """A table of typed columns. A row's number serves as its line number."""

    def __init__(self, content: ByteSource) -> None:
        with _explain_read_errors(content.place), pq.ParquetFile(content.path) as file:
            super().__init__(content, file.schema_arrow.names)
            self._schema = file.schema_arrow

    @property
    def shape(self) -> Shape:
        return Shape([{field.name: blank_of(field.type) for field in self._schema}])

    def chunks(self, columns: Sequence[str], reject: Reject) -> Iterator[Chunk]:
        done, path = 0, self.content.path
        paths = set(columns) - set(self.header)
        outer = [name for name in self.header if any(is_inside(p, name) for p in paths)]
        read = list(dict.fromkeys([*(name for name in columns if name not in paths), *outer]))
        with (
            _explain_read_errors(self.place),
            pq.ParquetFile(path, buffer_size=BUFFER_BYTES) as file,
        ):
            for group in range(file.num_row_groups):
                size = self._rows_per_chunk(file, group, read)
                for batch in file.iter_batches(size, [group], read, use_threads=False):
                    batch.validate(full=True)
                    lines, done = done + 1 + np.arange(batch.num_rows), done + batch.num_rows
                    self.content.bytes_read = (
                        (self.content.size or 0) * done // file.metadata.num_rows
                    )
                    nested = NestedColumns([(name, batch[name]) for name in outer])
                    texts = [nested.texts(n) if n in paths else texts_of(batch[n]) for n in columns]
                    yield Chunk(lines, texts)

    def contents(self, reject: Reject) -> Contents:
        with _explain_read_errors(self.place), pq.ParquetFile(self.content.path) as file:
            for group in range(file.num_row_groups):
                self._rows_per_chunk(file, group, self.header)  # refuses a decompression bomb
            table = file.read()
            table.validate(full=True)
        texts = Chunk(1 + np.arange(table.num_rows), list(map(texts_of, table.columns)))
        return Contents(self.header, texts, table.columns)

    def _rows_per_chunk(self, file: pq.ParquetFile, number: int, columns: Sequence[str]) -> int:
        """How many rows of a row group fit in a chunk, even if all use the longest entries.

        A dictionary-encoded column is small on disk, but each row may expand to its longest entry.
        """
        group = file.metadata.row_group(number)
        parts = [group.column(c) for c in range(group.num_columns)]
        paths = {
            *columns,
            *(p.path_in_schema for p in parts if p.path_in_schema.split(".")[0] in columns),
        }
        parts = [part for part in parts if part.path_in_schema in paths]
        unpacked = sum(max(part.total_uncompressed_size, part.num_values) for part in parts)
        if is_bomb(self.content.size or 0, unpacked):
            raise InputError(
                f"{self.place} unpacks to over {MAX_EXPANSION} times its size, which is the limit. "
                "If you trust it, write it again with smaller row groups."
            )
        row_bytes = 1 + unpacked // max(1, group.num_rows)
        dictionary_encoded = [
            p.path_in_schema
            for p in parts
            if p.physical_type == "BYTE_ARRAY" and p.has_dictionary_page
        ]
        with pq.ParquetFile(
            self.content.path,
            metadata=file.metadata,
            read_dictionary=dictionary_encoded,
            buffer_size=BUFFER_BYTES,
        ) as probe:
            for first in itertools.islice(probe.iter_batches(1, [number], columns), 1):
                row_bytes += sum(map(_longest_entry, first.columns))
        return max(1, min(CHUNK_ROWS, 4 * CHUNK_BYTES // row_bytes))


def _longest_entry(column: pa.Array) -> int:
    if not pa.types.is_dictionary(column.type) or column.type.value_type not in (
        pa.string(),
        pa.binary(),
    ):
        return 0
    return int(np.diff(Texts.from_arrow(column.dictionary).starts).max(initial=0))


@contextlib.contextmanager
def _explain_read_errors(place: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, OverflowError, RecursionError, UnicodeError) as error:
        raise InputError(f"{place} cannot be read as Parquet: {error}") from error
