"""The state directory: checkpoints, and what else the same command needs to resume.

::

    job            the settings that the state depends on
    checkpoints/   Flink's, with a folder for each run
    savepoints/    for ``flink stop -p``
    batches/       input files, read and merged by tick; called draft/ until they are checked
    outbox/        reports, which hold the events that are bound for a file or standard output
    ending         a marker: a completed checkpoint has covered the end of the input
    finished       a marker: the job has ended
    embedded       in place of Flink's, the state of the embedded engine
    lock, jvm-lock held by the run that uses the folder, and by its JVM
"""

import contextlib
import fcntl
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec import Struct

from terids.core.envelope import StoredFormat
from terids.core.errors import InputError
from terids.embedded.run_state import STATE_FILE
from terids.io.atomic import atomic_file
from terids.matching.state_settings import StateSettings, check_state_settings


class _SavedJob(Struct):
    settings: StateSettings
    folding: int | None  # None if nothing asked for one


_JOB = StoredFormat("job", 2, _SavedJob)
#: A run may overwrite or believe these, so a folder that has one but no lock file is refused.
_OWN_ENTRIES = {"job", "batches", "draft", "outbox", "ending", "finished", STATE_FILE}
_OTHER_ENGINE = "{} holds the state of the other engine. Use --engine {}, or an empty folder."


class Workspace:
    def __init__(self, folder: Path, is_persistent: bool) -> None:
        self.folder, self.is_persistent = folder, is_persistent
        self.checkpoints = folder / "checkpoints"
        self.batches, self.outbox = folder / "batches", folder / "outbox"
        self.end_marker = folder / "ending"
        self.outbox.mkdir(exist_ok=True)

    def new_draft_folder(self) -> Path:
        """An empty folder in which to stage batches, until `claim` has checked them."""
        shutil.rmtree(self.folder / "draft", ignore_errors=True)
        (self.folder / "draft").mkdir()
        return self.folder / "draft"

    def saved_folding(self) -> int | None:
        """The folding that the job in this folder was started with."""
        saved = self._saved_job()
        return saved.folding if saved else None

    def claim(self, state_settings: StateSettings, folding: int | None = None) -> None:
        """Take the folder for this job. Raises `InputError` if it holds another job's state."""
        settings_file, draft = self.folder / "job", self.folder / "draft"
        try:
            if (self.folder / STATE_FILE).exists():
                raise InputError(_OTHER_ENGINE.format(self.folder, "embedded"))
            if saved := self._saved_job():
                check_state_settings(saved.settings, state_settings, f"the state in {self.folder}")
            else:
                for stale in (self.batches, self.outbox):
                    shutil.rmtree(stale, ignore_errors=True)
                self.outbox.mkdir()
                with atomic_file(settings_file) as file:
                    file.write(_JOB.pack(_SavedJob(state_settings, folding)))
            if draft.exists() and not self.batches.exists() and not self.has_finished():
                draft.rename(self.batches)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def claim_for_embedded(self) -> Path:
        """The file in which the embedded engine keeps its state."""
        if self._saved_job():
            raise InputError(_OTHER_ENGINE.format(self.folder, "flink"))
        return self.folder / STATE_FILE

    def _saved_job(self) -> _SavedJob | None:
        if not (self.latest_checkpoint() or self.has_finished()):
            return None
        return _JOB.unpack((self.folder / "job").read_bytes(), str(self.folder / "job"))

    def latest_checkpoint(self) -> Path | None:
        """The newest complete checkpoint or savepoint."""
        found = []
        for pattern in ("checkpoints/*/chk-*", "checkpoints/savepoint-*", "savepoints/*"):
            for metadata in self.folder.glob(f"{pattern}/_metadata"):
                with contextlib.suppress(FileNotFoundError):  # a running job deletes old ones
                    found.append((metadata.stat().st_mtime_ns, metadata.parent))
        return max(found)[1] if found else None

    def keep_only(self, savepoint: str) -> None:
        """Delete everything in the checkpoints folder except this savepoint."""
        for path in self.checkpoints.iterdir():
            if path.name != savepoint:
                shutil.rmtree(path, ignore_errors=True)

    def mark_finished(self) -> None:
        (self.folder / "finished").touch()
        for obsolete in (self.checkpoints, self.batches):
            shutil.rmtree(obsolete, ignore_errors=True)

    def has_finished(self) -> bool:
        """Whether the job has run to its end.

        Flink deletes its checkpoints, though no savepoint, once all output is committed. So the end
        marker without a checkpoint counts too.
        """
        reached_end = self.end_marker.exists() and not any(
            self.checkpoints.glob("*/chk-*/_metadata")
        )
        return reached_end or (self.folder / "finished").exists()

    def lock_for_jvm(self, jvm: Any) -> Any:
        """Wait for the JVM of any killed client, as that JVM may yet complete a checkpoint.

        Returns the locked Java file. Until it is closed, the next run waits for this JVM in turn.
        """
        file = jvm.java.io.RandomAccessFile(str(self.folder / "jvm-lock"), "rw")
        file.getChannel().lock()
        return file


@contextlib.contextmanager
def open_workspace(state_dir: str | None) -> Iterator[Workspace]:
    """The user's state directory, locked, or else a temporary one."""
    if state_dir is None:
        with tempfile.TemporaryDirectory(prefix="terids-", ignore_cleanup_errors=True) as scratch:
            yield Workspace(Path(scratch), is_persistent=False)
        return
    if "://" in state_dir:
        raise InputError(
            f"--state-dir takes a folder, not {state_dir}. For other storage, set Flink's "
            "execution.checkpointing.dir and restore with `flink run -s`."
        )
    folder = Path(state_dir).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        taken = _OWN_ENTRIES & {path.name for path in folder.iterdir()}
        if any(folder.glob("checkpoints/*")):  # which a run deletes. An empty one can stay.
            taken.add("checkpoints")
        if taken and not (folder / "lock").exists():
            raise InputError(
                f"--state-dir {state_dir} holds {min(taken)!r}, which terids did not write. "
                "Name an empty folder."
            )
        lock = (folder / "lock").open("wb")
    except OSError as error:
        raise InputError(f"cannot use --state-dir {state_dir}: {error.strerror}.") from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is using --state-dir {state_dir}. Stop it first."
            ) from None
        yield Workspace(folder, is_persistent=True)
