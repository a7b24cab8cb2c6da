"""``--state-dir`` on the embedded engine: each run goes on from the records of those before."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec import Struct, field

from terids.core.batch import Batch
from terids.core.envelope import StoredFormat
from terids.core.errors import InputError, InputWarning
from terids.core.settings import Settings, upserts
from terids.core.ticks import Clock
from terids.embedded.engine import EngineState
from terids.io.atomic import atomic_file
from terids.io.sources import Source
from terids.matching.checks import is_timed
from terids.matching.decision_file import load_decisions
from terids.matching.state_settings import StateSettings, state_settings

STATE_FILE = "embedded"


class RunState(Struct):
    settings: Settings  # with the attributes and the folding resolved
    fixed: StateSettings
    clock: Clock
    engine: EngineState
    #: For each stream, the checksums of the files that it has had.
    files: dict[str, list[str]] = field(default_factory=dict)

    @staticmethod
    def load(path: Path) -> "RunState | None":
        if not path.exists():
            return None
        try:
            return _FORMAT.unpack(path.read_bytes(), str(path))
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}.") from error

    def save(self, path: Path) -> None:
        for draft in path.parent.glob(f".{path.name}.*.tmp"):  # of a run that was killed
            draft.unlink()
        with atomic_file(path) as file:
            file.write(_FORMAT.pack(self))

    def check_streams(self, sources: Sequence[Source], place: str) -> None:
        known = self.clock.streams
        for name, location in (source for source in sources if source.name not in known):
            likely = next((s for s in known if s not in self.settings.reference), known[0])
            raise InputError(
                f"{place} has the streams {', '.join(map(repr, known))}, and not {name!r}. Say "
                f"which stream the file continues, as in {likely}={location}."
            )


_FORMAT = StoredFormat("embedded", 1, RunState)


def fixed_settings(settings: Settings, streams: Sequence[str], has_index: bool) -> StateSettings:
    """What all runs on one state share. The id and time columns may differ from file to file."""
    more = {"id": None, "time": "given" if is_timed(settings, streams) else None, "search": None}
    index = "given" if has_index else None
    return state_settings(
        settings, streams, load_decisions(settings, streams), more | {"index": index}
    )


def checksums(sources: Sequence[Source], settings: Settings) -> dict[Source, str]:
    """The files that would add their records twice if they came again. Changes would not."""
    plain = (source for source in sources if not upserts(settings, source.name))
    return {source: checksum for source in plain if (checksum := source.checksum())}


class KnownIds:
    """Warns, once for each stream, if a record repeats the id of one that an earlier run stored."""

    def __init__(self, state: RunState | None) -> None:
        self._hashes = {}
        if state and state.engine.window:
            self._streams, keys = state.clock.streams, state.engine.window[1].keys
            self._hashes = {
                number: np.sort(keys.ids.hashes()[keys.stream == number])
                for number, stream in enumerate(self._streams)
                if not upserts(state.settings, stream) and (keys.stream == number).any()
            }

    def checked(self, batch: Batch) -> Batch:
        keys = batch.keys
        for stream, known in list(self._hashes.items()):
            ids = keys.ids.take(np.flatnonzero(keys.stream == stream))
            hashes = ids.hashes()
            for row in np.flatnonzero(
                known.take(known.searchsorted(hashes), mode="clip") == hashes
            )[:1]:
                del self._hashes[stream]
                message = (
                    f"stream {self._streams[stream]!r} repeats ids of an earlier run, first "
                    f"{ids.at(row)[:100]!r}. Each row is a record of its own. For a row to replace "
                    "the earlier one, start afresh with --upsert."
                )
                warnings.warn(message, InputWarning, stacklevel=2)
        return batch
