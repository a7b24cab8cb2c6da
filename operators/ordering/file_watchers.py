"""The two files through which a user changes a running job: its commands and its snapshot."""

import zlib
from pathlib import Path

from msgspec import Struct

from terids.core.errors import InputError
from terids.core.settings import Settings, attributes_of
from terids.imputation.snapshot import Snapshot
from terids.imputation.snapshot_loading import read_snapshot_file, unpack_snapshot
from terids.io.rejects import Rejection
from terids.matching.folding import with_folding
from terids.operators.messages.batches import SourceBatch
from terids.operators.messages.commands import parse_command


class ControlState(Struct):
    offset: int = 0
    lines: int = 0


def read_control(path: Path, state: ControlState, is_whole: bool = False) -> SourceBatch:
    """The commands that were added since the last call.

    Args:
        is_whole: Nothing more will be written, so a last line that is cut short is rejected.
    """
    source_batch = SourceBatch()
    size = path.stat().st_size if path.exists() else 0
    if size < state.offset:  # the file was emptied or replaced
        state.offset = state.lines = 0
    if size > state.offset:
        with path.open("rb") as file:
            file.seek(state.offset)
            for line in file:
                try:
                    source_batch.commands += [parse_command(line)] if line.strip() else []
                except InputError as error:
                    if not (is_whole or line.endswith(b"\n")):  # the line is still being written
                        break
                    rejection = Rejection(file=str(path), line=state.lines + 1, reason=str(error))
                    source_batch.rejections.append(rejection)
                state.offset += len(line)
                state.lines += line.endswith(b"\n")
    return source_batch


class SnapshotState(Struct):
    number: int = 0  # 1 for the first, and one more at each swap
    checksum: int | None = None


class SnapshotWatcher:
    """Notices when the index file has been replaced."""

    def __init__(self, path: str, settings: Settings, state: SnapshotState) -> None:
        self._path, self._settings, self._state = Path(path), settings, state
        self._last_stat: tuple[int, ...] | None = None

    def poll(self) -> tuple[bytes, Snapshot] | None:
        """The snapshot, if it has changed. Raises `InputError`, once, if it cannot be used."""
        try:
            status = self._path.stat()
            stat: tuple[int, ...] = status.st_ino, status.st_size, status.st_mtime_ns
        except OSError:
            stat = ()
        if stat == self._last_stat:
            return None
        self._last_stat = stat
        data = read_snapshot_file(self._path)
        if (checksum := zlib.crc32(data)) == self._state.checksum:
            return None
        snapshot = unpack_snapshot(data, str(self._path))
        snapshot.places_in(attributes_of(self._settings))
        with_folding(Settings(), snapshot, saved=self._settings.folding)
        self._state.number += 1
        self._state.checksum = checksum
        return data, snapshot
