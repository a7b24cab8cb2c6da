"""Turns Debezium's change events into rows and deletes. docs/debezium.md has a table of them."""

import base64
import hashlib
import uuid
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from terids.core.attribute import columns_of, type_of
from terids.core.settings import Settings, attributes_of
from terids.io.columns import id_column, time_column
from terids.io.deletes import DELETED, is_true
from terids.io.formats.cell_text import text_of
from terids.io.formats.connect_json import Payloads, guess_time, has_envelope, time_since_1970
from terids.io.formats.json_reader import NumberedRecords, decode_message
from terids.io.formats.message_keys import MessageKeys
from terids.io.formats.paths import ABSENT, is_inside, value_at
from terids.io.formats.table import Reject, column_key

Record = dict[str, Any]

UNAVAILABLE = "__debezium_unavailable_value"
_BYTES = UNAVAILABLE.encode()
#: How it is written in a column of text, bytes or hstore, and in an array.
_UNAVAILABLE_TEXTS = {
    UNAVAILABLE,
    base64.b64encode(_BYTES).decode(),
    _BYTES.hex(),
    f'{{"{UNAVAILABLE}":"{UNAVAILABLE}"}}',
}
_UNAVAILABLE_UUID = uuid.UUID(bytes=hashlib.md5(_BYTES, usedforsecurity=False).digest(), version=3)
_UNAVAILABLE_OTHERS = (
    *([text] for text in (*_UNAVAILABLE_TEXTS, str(_UNAVAILABLE_UUID))),
    list(_BYTES),
    {UNAVAILABLE: UNAVAILABLE},
)
_TIME_UNITS = {"ts_ms": 10**6, "ts_us": 10**3, "ts_ns": 1}  # in nanoseconds
_TRUNCATE = (
    "the table was truncated, and the event does not say which rows it had, so their records stay. "
    "Start afresh with an empty --state-dir from a new snapshot, and use DELETE instead of TRUNCATE"
)


class ChangeEvents:
    """Reads the events of one stream, in their order."""

    def __init__(self, settings: Settings, stream: str) -> None:
        self._id, self._time = id_column(settings, stream), time_column(settings, stream)
        self._keys, self._payloads = MessageKeys(self._id), Payloads()
        attributes = attributes_of(settings)
        self._dates = {
            column_key(c) for a in attributes if type_of(a) == "date" for c in columns_of(a, stream)
        }
        compared = (column for attribute in attributes for column in columns_of(attribute, stream))
        named = DELETED, self._id, self._time or "", *compared, *settings.include
        self._named = set(map(column_key, named))
        #: Whether the latest row was flattened without `DELETED`, so that only tombstones delete.
        self._needs_tombstones = False

    def decode(
        self,
        messages: Iterable[tuple[int, bytes]],
        reject: Reject,
        keys: Sequence[bytes] | None = None,
    ) -> NumberedRecords:
        """The records of numbered messages. Each gives none, one or two. ``null`` is a tombstone.

        Args:
            keys: The messages' Kafka keys, by their numbers.
        """
        records, lines = [], []
        for line, message in messages:
            try:
                event = None if message.strip() == b"null" else decode_message(message)
                found = self._records(event, keys[line] if keys else b"")
            except ValueError as error:
                reject(line, str(error))
            else:
                records += found
                lines += [line] * len(found)
        return records, lines

    def _records(self, message: Record | None, key: bytes) -> list[Record]:
        is_typed = message is not None and has_envelope(message) and bool(message["schema"])
        event = self._payloads.of(message)
        if event is None:
            return self._tombstone(key)
        if not isinstance(event, dict):
            raise ValueError(f"its payload is not a JSON object: {str(event)[:40]!r}")
        if _is_about_no_row(event):
            return []
        if not is_change_event(event):
            return [self._flattened(event, key, is_typed)]
        self._needs_tombstones = False
        operation, before, after = event["op"], event.get("before"), event.get("after")
        if operation == "t":
            raise ValueError(_TRUNCATE)
        if operation not in ("c", "r", "u", "d"):
            raise ValueError(f"its op is {str(operation)[:40]!r}. Debezium writes c, r, u or d")
        before = before if isinstance(before, dict) else {}
        if operation == "d":
            return [self._timed(self._delete(before, key), event, before)]
        if not isinstance(after, dict):
            raise ValueError(
                f"its after is {(_text(after) or 'null')[:40]!r}, and not a row. For MongoDB, "
                "flatten the events with ExtractNewDocumentState"
            )
        row = self._timed(self._row(after, before, key, is_typed), event, after)
        old_id = self._id_before(before, key) if before else None
        if old_id is None or _text(old_id) == _text(value_at(row, self._id)):
            return [row]
        return [self._timed(self._delete_of(old_id), event, after), row]

    def _tombstone(self, key: bytes) -> list[Record]:
        """It mostly repeats a delete, but compaction or a transformation may have dropped that."""
        if (id_ := self._keys.id_in(key)) is not None:
            return [self._delete_of(id_)]
        if self._needs_tombstones:
            raise ValueError(
                f"it is a tombstone, but {self._keys.describe(key)}. Or set "
                "delete.tombstone.handling.mode=rewrite in ExtractNewRecordState"
            )
        return []

    def _flattened(self, event: Record, key: bytes, is_typed: bool) -> Record:
        """A row from ExtractNewRecordState, less the fields that it adds and that nothing names."""
        self._needs_tombstones = DELETED not in event
        if is_true(_text(event.get(DELETED))):
            return self._delete(event, key)
        row = {k: v for k, v in event.items() if k[:2] != "__" or column_key(k) in self._named}
        if _text(row.get(DELETED)) == "false":
            del row[DELETED]
        return self._row(row, {}, key, is_typed)

    def _row(self, after: Record, before: Record, key: bytes, is_typed: bool) -> Record:
        row = dict(after)
        for name, value in after.items():
            if _is_unavailable(value):
                earlier = before.get(name)  # without REPLICA IDENTITY FULL it is null or blank
                is_known = earlier and not _is_unavailable(earlier)
                row[name] = value = earlier if is_known else UNAVAILABLE
            if self._dates and not is_typed and column_key(name) in self._dates:
                row[name] = guess_time(value)
        has_id = self._id in row or value_at(row, self._id) is not ABSENT
        if not has_id and self._keys.has_columns(key):
            row[self._id] = self._keys.id_in(key)
        return row

    def _delete(self, before: Record, key: bytes) -> Record:
        id_ = self._id_before(before, key)
        if id_ is None and (id_ := self._keys.id_in(key)) is None:
            raise ValueError(
                f"it is a delete, but neither its row nor its key has the id {self._id!r}. Name "
                "the primary key with --id, or set REPLICA IDENTITY FULL on the table"
            )
        return self._delete_of(id_)

    def _id_before(self, before: Record, key: bytes) -> Any:
        """The id in an old row, unless it is a stand-in for a column that was not logged."""
        id_ = value_at(before, self._id)
        if not _text(id_) or _is_unavailable(id_):
            return None
        is_outside_key = id_ == 0 and self._keys.has_columns(key) and self._keys.id_in(key) is None
        return None if is_outside_key else id_

    def _delete_of(self, id_: Any) -> Record:
        return ({self._time: None} if self._time else {}) | {self._id: id_, DELETED: True}

    def _timed(self, record: Record, event: Record, row: Record) -> Record:
        """The record with its time, if that is a field of the event rather than of the row."""
        name = self._time
        if not name or not (unit := _TIME_UNITS.get(name.removeprefix("source."))):
            return record
        if name in row:
            return record
        # A snapshot's rows may have 0 for the time of their change, so take that of their reading.
        time = value_at(event, name) or None
        time = time_since_1970(*((time, unit) if time else (event.get("ts_ms"), 10**6)))
        return record | {name: time}


def is_change_event(event: Any) -> bool:
    return (
        isinstance(event, Mapping)
        and "op" in event
        and ("after" in event or "before" in event or isinstance(event.get("source"), Mapping))
    )


def needs_format(message: Mapping[str, Any]) -> bool:
    """Whether a record that is read without ``--format`` is one of Debezium's envelopes."""
    if has_envelope(message):
        return "fields" in (message["schema"] or ()) or is_change_event(message["payload"])
    return is_change_event(message) and "source" in message and "after" in message


def format_hint(place: str, stream: str) -> str:
    return (
        f"{place} holds Debezium's change events. Read them with "
        f"`terids run --format {stream}=debezium`."
    )


def without_unavailable(
    records: Sequence[Any], lines: Sequence[int], columns: Sequence[str], reject: Reject
) -> NumberedRecords:
    """Reject the rows in which one of these columns or paths is `UNAVAILABLE`."""
    kept, kept_lines = [], []
    for record, line in zip(records, lines, strict=True):
        if UNAVAILABLE in record.values() and (name := _unavailable_among(record, columns)):
            reject(
                line,
                f"its {name!r} is {UNAVAILABLE}, as the database does not log a large value that "
                "has not changed. Set REPLICA IDENTITY FULL on the table, or add Debezium's "
                "ReselectColumnsPostProcessor",
            )
        else:
            kept.append(record)
            kept_lines.append(line)
    return kept, kept_lines


def _unavailable_among(record: Record, columns: Sequence[str]) -> str | None:
    for name in (name for name, value in record.items() if value == UNAVAILABLE):
        if any(column_key(c) == column_key(name) or is_inside(c, name) for c in columns):
            return name
    return None


def _is_unavailable(value: Any) -> bool:
    if type(value) is str:
        return value in _UNAVAILABLE_TEXTS
    return isinstance(value, list | dict) and value in _UNAVAILABLE_OTHERS


def _is_about_no_row(event: Record) -> bool:
    """Whether it is a heartbeat, a transaction's boundary, a schema change or a logical message."""
    if isinstance(event.get("source"), dict) and ("ddl" in event or event.get("op") == "m"):
        return True
    is_boundary = "data_collections" in event and event.get("status") in ("BEGIN", "END")
    return is_boundary or ("ts_ms" in event and event.keys() <= _TIME_UNITS.keys())


def _text(value: Any) -> str:
    try:
        return "" if value is ABSENT else text_of(value).strip()
    except RecursionError as error:
        raise ValueError(str(error)) from error
