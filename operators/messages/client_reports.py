"""The reports that the operators of a local run leave for its client, in a shared folder."""

from pathlib import Path

from msgspec import Struct

from terids.core.envelope import StoredFormat
from terids.core.jit import on_compile
from terids.io.rejects import Rejection
from terids.matching.counts import Counts

COMPILING = "compiling"


class ClientReport(Struct):
    """The report of `Emit` on one batch, for the client of a local run."""

    counts: Counts  # so far
    rejected: int  # so far
    events: list[bytes]  # Arrow record batches
    rejections: list[Rejection]
    notices: list[str]
    is_last: bool
    late: int = 0  # late records so far that were given the current tick
    withheld: int = 0  # events so far
    newly_late: int = 0  # the part of `late` that is from this batch
    group: int = 0  # the key group whose totals these are


CLIENT_REPORT = StoredFormat("report", 1, ClientReport)


def mark_compiling_in(outbox: str | None) -> None:
    """Leave a marker file when a kernel compiles, so that the client can explain the pause."""
    if outbox is not None:
        on_compile.append(Path(outbox, COMPILING).touch)
