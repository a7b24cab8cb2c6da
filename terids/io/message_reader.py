"""Builds `Rows` from a stream's Kafka messages: plain records, tombstones and change events."""

from collections.abc import Callable
from typing import Any

import numpy as np

from terids.core.batch import Rows
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings, upserts
from terids.io.blank_records import BlankRecords
from terids.io.columns import id_column
from terids.io.deletes import DELETED
from terids.io.formats.debezium import ChangeEvents, format_hint, needs_format, without_unavailable
from terids.io.formats.json_reader import decode_message, decode_messages
from terids.io.formats.message_keys import MessageKeys
from terids.io.formats.table import Reject, ignore
from terids.io.read_options import ReadOptions
from terids.io.record_reader import RecordReader


class MessageReader:
    """Reads one stream's messages. ``notify`` gets what the user should know about the stream."""

    def __init__(
        self, settings: Settings, stream: str, options: ReadOptions, notify: Callable[[str], None]
    ) -> None:
        self._stream, self._notify = stream, notify
        self._id = id_column(settings, stream)
        self._keys = MessageKeys(self._id) if upserts(settings, stream) else None
        self._events = ChangeEvents(settings, stream) if options.is_debezium(stream) else None
        blanks = BlankRecords(settings, stream, notify)
        self._reader = RecordReader(settings, stream, options.time_format, blanks)
        self._has_hinted = False

    def check(
        self, values: Texts, keys: Texts, is_tombstone: Array, reject: Reject
    ) -> tuple[Rows, Array]:
        """The records, and the number of the message that gave each. Rejects the bad messages."""
        if self._events:
            messages = values.to_bytes()
            for row in np.flatnonzero(is_tombstone).tolist():
                messages[row] = b"null"
            records, lines = self._events.decode(enumerate(messages), reject, keys.to_bytes())
            checked = self._reader.check(records, lines, reject, usable=without_unavailable)
        else:
            if is_tombstone.any():
                checked = self._check_with_tombstones(values, keys, is_tombstone, reject)
            else:
                checked = self._reader.check_messages(values, reject)
            self._hint_at_format(values)
        for warning in self._reader.missing_key_warnings():
            self._notify(warning)
        return checked

    def _check_with_tombstones(
        self, values: Texts, keys: Texts, is_tombstone: Array, reject: Reject
    ) -> tuple[Rows, Array]:
        records, lines = [], []
        for line, (value, key) in enumerate(zip(values.to_bytes(), keys.to_bytes(), strict=True)):
            try:
                records.append(self._delete(key) if is_tombstone[line] else decode_message(value))
                lines.append(line)
            except ValueError as error:
                reject(line, str(error))
        return self._reader.check(records, lines, reject)

    def _delete(self, key: bytes) -> dict[str, Any]:
        if self._keys is None:
            raise ValueError("it is a tombstone, which deletes a record only under --upsert")
        if (id_ := self._keys.id_in(key)) is None:
            raise ValueError(f"it is a tombstone, but {self._keys.describe(key)}")
        return {self._id: id_, DELETED: True}

    def _hint_at_format(self, values: Texts) -> None:
        """Look at the first message of a batch, until one is an envelope."""
        if self._has_hinted:
            return
        first = values.take(np.flatnonzero(np.diff(values.starts))[:1]).to_bytes()
        if any(map(needs_format, decode_messages(enumerate(first), ignore)[0])):
            self._has_hinted = True
            self._notify(format_hint(f"stream {self._stream!r}", self._stream))
