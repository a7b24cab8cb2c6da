"""Finds the first id that a file repeats, in bounded memory."""

import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from terids.core.ragged import Texts
from terids.io.disk_full import explain_full_temp_disk
from terids.io.external_sort import RUN_BYTES, ExternalSort, KeyedRows
from terids.io.formats.table import Chunk
from terids.io.limits import MAX_CELL_BYTES

_SPAN_RADIX = MAX_CELL_BYTES + 1


class RepeatedIds:
    """Finds repeated ids by sorting their 64-bit hashes. No id may be empty."""

    def __init__(self, run_bytes: int = RUN_BYTES) -> None:
        self._sorter = ExternalSort(run_bytes)
        self._texts = tempfile.SpooledTemporaryFile(run_bytes, prefix="terids-")  # noqa: SIM115
        weakref.finalize(self, self._texts.close)

    def add(self, ids: Texts) -> None:
        # A span packs an id's offset in the file of texts and its length. Spans increase in input
        # order, so they serve as the sorter's line numbers.
        spans = (self._texts.tell() + ids.starts[:-1]) * _SPAN_RADIX + np.diff(ids.starts)
        with explain_full_temp_disk():
            self._texts.write(ids.data.tobytes())
        self._sorter.add(KeyedRows(ids.hashes().view(np.int64), Chunk(spans, [])))

    def first(self) -> str | None:
        """The id whose repeat comes first, or None. Call it after all ids are added."""
        if (span := min(self._repeated(), default=None)) is None:
            return None
        self._texts.seek(span // _SPAN_RADIX)
        return self._texts.read(span % _SPAN_RADIX).decode()

    def _repeated(self) -> Iterator[int]:
        """For each slice of the sorted hashes, the earliest span of a repeated id."""
        previous_key = None
        for keys, (spans, _) in self._sorter.sorted() if self._sorter.has_ties() else ():
            repeats = spans[np.append(keys[0] == previous_key, keys[1:] == keys[:-1])]
            previous_key = keys[-1]
            if len(repeats):
                yield int(repeats.min())
