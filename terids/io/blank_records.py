"""Notices when a live stream's records have no value for any attribute."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from terids.core.attribute import Attribute, columns_of
from terids.core.settings import Settings, attributes_of
from terids.io.columns import ColumnMapping
from terids.io.deletes import is_true
from terids.io.formats.table import Chunk

_LEAST_BLANKS = 10  # among the last `_SPAN` records; a stray blank record is no news
_SPAN = 20
_RECOVERY = 100  # after this many records with values in a row, blank ones are news again
_REPEAT_SECONDS = 3600
_MAX_LISTED = 40
_MAX_NAME_LENGTH = 80


class BlankRecords:
    """Watches one stream for as long as it is read. It keeps nothing in a job's state."""

    def __init__(self, settings: Settings, stream: str, notify: Callable[[str], None]) -> None:
        self._stream, self._notify = stream, notify
        self._attributes = [_described(a, stream) for a in attributes_of(settings)]
        self._count = self._blank_count = 0
        self._latest = deque[int](maxlen=_LEAST_BLANKS)  # the positions of blank records
        self._quiet_until = -math.inf

    def add(
        self, mapping: ColumnMapping, chunk: Chunk, keys_of: Callable[[int], Sequence[str]]
    ) -> None:
        """Take the next records. ``keys_of`` gives a row's keys."""
        columns = mapping.compared(chunk)
        ends = sum((column.starts for column in columns[1:]), columns[0].starts)
        first, self._count = self._count, self._count + columns[0].size
        for row in np.flatnonzero(ends[1:] == ends[:-1]).tolist():
            if mapping.marker is not None and is_true(chunk.columns[mapping.marker].at(row)):
                continue  # a delete needs no values
            if self._latest and first + row - self._latest[-1] > _RECOVERY:
                self._quiet_until = -math.inf
            self._latest.append(first + row)
            self._blank_count += 1
            is_run = len(self._latest) == _LEAST_BLANKS and first + row - self._latest[0] < _SPAN
            if is_run and time.monotonic() >= self._quiet_until:
                self._quiet_until = time.monotonic() + _REPEAT_SECONDS
                self._notify(self._notice(keys_of(row)))

    def _notice(self, keys: Sequence[str]) -> str:
        shown = _listed([repr(key[:_MAX_NAME_LENGTH]) for key in keys])
        return (
            f"records of stream {self._stream!r} have no value for any attribute, so they match "
            f"nothing ({self._blank_count:,} so far). The attributes are: "
            f"{_listed(self._attributes)}. The latest such record has the keys: {shown}. If its "
            "fields were renamed, mend the producer, or name the new ones in a --config file."
        )


def _described(attribute: Attribute, stream: str) -> str:
    name, columns = attribute.name, list(columns_of(attribute, stream))
    return repr(name) if columns == [name] else f"{name!r} (from {' + '.join(columns)})"


def _listed(names: Sequence[str]) -> str:
    return (", ".join(names[:_MAX_LISTED]) or "none") + ", ..." * (len(names) > _MAX_LISTED)
