"""Reads durations, and the length of a window."""

import re
from typing import Literal, NamedTuple

from terids.core.errors import InputError

_MICROSECONDS = {"ms": 10**3, "s": 10**6, "m": 60 * 10**6, "h": 3600 * 10**6, "d": 86400 * 10**6}
_LONGEST_WINDOW = 2**60


class WindowSpan(NamedTuple):
    """The length of a window: ``size`` records, ``size`` microseconds, or unbounded."""

    kind: Literal["count", "time", "all"]
    size: int


def parse_duration(text: str) -> int | None:
    """The microseconds in a duration, or None if the text is not one.

    >>> parse_duration("1.5s")
    1500000
    """
    found = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]{1,9})?) ?(ms|s|m|h|d)", text.strip())
    if not found:
        return None
    return min(round(float(found[1]) * _MICROSECONDS[found[2]]), _LONGEST_WINDOW)


def parse_window(window: int | str) -> WindowSpan:
    """Read a window given as a count, a duration or ``all``."""
    text = str(window).strip()
    if text.lower() == "all":
        return WindowSpan("all", 0)
    if re.fullmatch(r"[0-9]{1,18}", text) and int(text) > 0:
        return WindowSpan("count", int(text))
    if duration := parse_duration(text):
        return WindowSpan("time", duration)
    raise InputError(
        "window must be a count of at least 1, a duration such as 10m (ms, s, m, h, d) "
        f"or 'all', not {window!r}."
    )
