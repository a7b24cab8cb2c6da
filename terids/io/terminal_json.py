"""Keeps the texts in JSON from controlling a terminal. JSON itself escapes only the C0 controls."""

import re
from typing import BinaryIO

# DEL, the C1 controls, and those that change the direction of writing.
_CONTROL = re.compile("[\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def write_json(file: BinaryIO, encoded: bytes) -> None:
    """Write JSON. A terminal gets the same values, with all control characters escaped."""
    if file.isatty():
        encoded = _CONTROL.sub(lambda found: f"\\u{ord(found[0]):04x}", encoded.decode()).encode()
    file.write(encoded)
