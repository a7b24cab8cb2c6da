"""The input of a job on files or standard input: the batches that its client has staged."""

from terids.operators.messages.batches import SOURCE_BATCH, SourceBatch
from terids.operators.messages.spool import SpoolDirectory
from terids.operators.ordering.input_state import InputState
from terids.operators.plan import JobPlan


class StagedInput:
    """Source batches that the client has merged by tick. The last is the one without records."""

    held = late = 0
    is_polled = True

    def __init__(self, plan: JobPlan, folder: str, state: InputState) -> None:
        self.read = 0
        self.has_more = False
        self._spool = SpoolDirectory(folder, SOURCE_BATCH)
        self._is_finite = plan.is_finite
        self._state = state

    def poll(self, waited: int) -> SourceBatch | None:
        if self._state.has_ended:
            self.has_more = False
            return None
        source_batch = self._spool.get(self._state.staged, keep=self._is_finite)
        self.has_more = source_batch is not None
        if source_batch is not None:
            self._state.staged += 1
            self._state.has_ended = source_batch.batch is None
            self.read += _records_read(source_batch)
        elif self._is_finite:
            raise RuntimeError(
                f"cannot read the batches in {self._spool.folder}. On a cluster, --state-dir "
                "must be a folder that every TaskManager shares."
            )
        return source_batch

    def close(self) -> None:
        """Nothing to do, as the staged batches mark their own end."""


def _records_read(source_batch: SourceBatch) -> int:
    return (
        (source_batch.batch.size if source_batch.batch else 0)
        + source_batch.rejected
        + len(source_batch.rejections)
    )
