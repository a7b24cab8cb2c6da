"""Finds a record's id in the key of a Kafka message."""

import contextlib
import re
from typing import Any

import msgspec

from terids.io.formats.connect_json import Payloads
from terids.io.formats.paths import ABSENT, value_at

_STRUCT = re.compile(r"Struct\{(.*)\}")  # as Kafka Connect's StringConverter writes a key
_NEXT_FIELD = re.compile(r",(?=\w+=)")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")  # in Avro, Protobuf and binary numbers
_JSON = re.compile(r'\{\s*["}]|["\[]|null$')  # not numbers: an id such as 12e3 stays as it is


class MessageKeys:
    """Reads the keys of one stream.

    >>> keys = MessageKeys("id")
    >>> [keys.id_in(key) for key in (b"007", b'"a"', b'{"ID": 4}', b"Struct{id=5}", b'{"no": 6}')]
    ['007', 'a', 4, '5', None]
    """

    def __init__(self, id_column: str) -> None:
        self._id_column = id_column
        self._payloads = Payloads()

    def id_in(self, key: bytes) -> Any:
        """The id column of a key that has columns, or else the key itself. None if it has no id."""
        content = self._content(key)
        if isinstance(content, dict):
            # Where the values have an envelope and no --format, the id's path leads through it.
            paths = self._id_column, self._id_column.removeprefix("payload.")
            found = (value_at(content, path) for path in paths)
            content = next((value for value in found if value is not ABSENT), None)
        is_blank = isinstance(content, str) and not content.strip()
        return None if is_blank or isinstance(content, list) else content

    def has_columns(self, key: bytes) -> bool:
        return isinstance(self._content(key), dict)

    def describe(self, key: bytes) -> str:
        """Say why a key gives no id, and what to do."""
        name = self._id_column
        if not key:
            return f"it has no key. Give each message its {name!r} as its key"
        if isinstance(content := self._content(key), dict):
            return (
                f"its key has no {name!r}, only {', '.join(map(repr, content))[:200] or '{}'}. "
                f"Name the key's column with --id, or put {name!r} in the key"
            )
        shown = key[:40].decode(errors="backslashreplace")
        return f"its key {shown!r} is no id. Write the id as text, or as JSON that holds {name!r}"

    def _content(self, key: bytes) -> Any:
        with contextlib.suppress(ValueError, RecursionError):
            text = key.decode().removeprefix("\ufeff").strip()
            if struct := _STRUCT.fullmatch(text):
                return dict(field.split("=", 1) for field in _NEXT_FIELD.split(struct[1]))
            if _JSON.match(text):
                return self._payloads.of(msgspec.json.decode(text))
            if not _CONTROL.search(key.decode()):
                return text
        return None
