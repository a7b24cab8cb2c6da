"""The options that say how files are read."""

from collections.abc import Collection, Sequence

from msgspec import Struct

from terids.core.errors import InputError, choices
from terids.io.formats.csv_dialect import check_delimiter
from terids.io.formats.text_source import check_encoding
from terids.text.times import check_time_format

DEBEZIUM = "debezium"


class ReadOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How inputs are read, where that cannot be detected from their content.

    Args:
        encoding: The encoding of text files that are not UTF-8 and have no byte-order mark.
        delimiter: The delimiter of CSV and similar files: one character, or ``"tab"``.
        time_format: A `strptime` format, ``"seconds"``, ``"milliseconds"`` or ``"excel"``.
        strict: Stop at the first bad row.
        rejects: A JSON Lines file in which to list the bad rows.
        format: ``"debezium"`` for all streams, or ``"NAME=debezium"`` for each that has it.
    """

    encoding: str | None = None
    delimiter: str | None = None
    time_format: str | None = None
    strict: bool = False
    rejects: str | None = None
    format: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.delimiter is not None:
            check_delimiter(self.delimiter)
        if self.time_format is not None:
            check_time_format(self.time_format)
        for text in self.format:
            if (name := text.rpartition("=")[2]) != DEBEZIUM:
                raise InputError(
                    f"--format {text}: there is no format {name!r} to name. "
                    f"{choices(name, [DEBEZIUM])} CSV, JSON, Parquet and xlsx are detected."
                )

    def is_debezium(self, stream: str) -> bool:
        return DEBEZIUM in self.format or f"{stream}={DEBEZIUM}" in self.format

    def check_streams(self, streams: Collection[str]) -> None:
        """Refuse a format for a stream that does not exist."""
        for text in self.format:
            name, is_named, _ = text.rpartition("=")
            if is_named and name not in streams:
                raise InputError(f"--format {text} names no stream. {choices(name, streams)}")
