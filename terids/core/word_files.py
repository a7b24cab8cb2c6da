"""The text files that a config may name for an attribute's stop words or synonyms."""

import re
from pathlib import Path

from terids.core.errors import InputError

_SEPARATOR = re.compile(r"[,;\t]")
_LARGEST_BYTES = 16 << 20


def read_stop_words(path: Path) -> list[str]:
    return [entry for _, entries in _lines(path) for entry in entries]


def read_synonyms(path: Path) -> list[list[str]]:
    """One group to a line."""
    lines = _lines(path)
    for number, entries in lines:
        if len(entries) < 2:
            raise InputError(
                f"{path}, line {number}: {entries[0][:60]!r} has no synonym. Write each group on "
                "one line, as in: william, bill, will"
            )
    return [entries for _, entries in lines]


def decode_text(data: bytes, path: Path) -> str:
    """A file's text, in UTF-8 or, after a byte order mark, UTF-16."""
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not UTF-8 at byte {error.start}. Save it as UTF-8.") from error


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    """The number and the entries of each line that is neither empty nor a comment."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', error)}. Keep it beside the config "
            "or, to give the words themselves, write them as a list."
        ) from error
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{path} is larger than 16 MiB. Name a list of words.")
    if "\0" in (text := decode_text(data, path)):
        raise InputError(f"{path} is not a text in UTF-8. Save it as one.")
    lines = (
        (number, [e for part in _SEPARATOR.split(line) if (e := part.strip().strip('"').strip())])
        for number, line in enumerate(text.splitlines(), 1)
        if not line.lstrip().startswith("#")
    )
    return [(number, entries) for number, entries in lines if entries]
