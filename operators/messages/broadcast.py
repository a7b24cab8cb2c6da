"""The payloads that every subtask keeps in broadcast state: snapshots, pivots and IDF, commands.

A broadcast element cannot touch keyed state, and may arrive before or after the batches around it.
So it only delivers a numbered payload. Each ordered batch names the numbers that it needs, and
waits for them.
"""

from collections.abc import Iterator
from typing import Any

from pyflink.common import Row, Types
from pyflink.datastream.state import MapStateDescriptor

from terids.operators.plan import JobPlan
from terids.operators.state.packed import bytes_type

CHUNK_BYTES = 2**20
SNAPSHOT, PIVOTS_AND_IDF, COMMAND = "snapshot", "basis", "command"
CLEANUP = "sweep"


def command_kind(plan: JobPlan, key: int) -> str:
    """Each key group takes its commands at a tick of its own, so it numbers them itself."""
    return f"{COMMAND} of {key}" if plan.is_partitioned else COMMAND


def payload_state() -> MapStateDescriptor:
    """``KIND/NUMBER`` holds a payload's count of chunks, and ``KIND/NUMBER/INDEX`` each chunk."""
    return MapStateDescriptor("payloads", Types.STRING(), bytes_type())


def payload_type() -> Any:
    return Types.ROW([Types.STRING(), bytes_type()])


def payload_chunks(kind: str, number: int, data: bytes) -> Iterator[Row]:
    """A payload as broadcast elements. The count is sent last, so it marks the payload complete."""
    starts = range(0, len(data), CHUNK_BYTES)
    for index, start in enumerate(starts):
        yield Row(f"{kind}/{number}/{index}", data[start : start + CHUNK_BYTES])
    yield Row(f"{kind}/{number}", str(len(starts)).encode())


def cleanup_element() -> Row:
    """The element that lets subtasks delete old snapshots. Only a broadcast element may write."""
    return Row(CLEANUP, b"")


def read_payload(context: Any, kind: str, number: int) -> bytes | None:
    """A payload, or None if it has not come yet."""
    state = context.get_broadcast_state(payload_state())
    count = state.get(f"{kind}/{number}")
    if count is None:
        return None
    return b"".join(state.get(f"{kind}/{number}/{index}") for index in range(int(count)))
