"""The unparsed messages that `Parse` may hold in a savepoint of release 1.

Such a savepoint may lack the timer that flushes them. So whenever a job starts, each key of
release 1 is sent an empty batch, which flushes its messages.
"""

import numpy as np
from pyflink.common import Types
from pyflink.datastream import RuntimeContext
from pyflink.datastream.state import ListStateDescriptor

from terids.core.ragged import Texts, starts_of
from terids.operators.messages.raw_batches import HEADER, MESSAGE, RawBatch
from terids.operators.state.packed import bytes_type

_KEYS_PER_STREAM = 16


def release_1_keys(stream: int) -> range:
    """The keys over which release 1 spread a stream's partitions."""
    return range(stream * _KEYS_PER_STREAM, (stream + 1) * _KEYS_PER_STREAM)


class Release1Buffer:
    def __init__(self, context: RuntimeContext) -> None:
        # Stream, partition, offset, timestamp and value.
        types = [Types.INT(), Types.INT(), Types.LONG(), Types.INSTANT(), bytes_type()]
        # PyFlink asks a JVM for the field names of an unnamed row, and a worker has no JVM.
        row = Types.ROW_NAMED([f"f{index}" for index in range(len(types))], types)
        self._state = context.get_list_state(ListStateDescriptor("messages", row))

    def take(self) -> RawBatch | None:
        """Remove and return the messages of the current key."""
        if not (rows := list(self._state.get())):
            return None
        self._state.clear()
        values = [row[4] or b"" for row in rows]
        headers = np.array(
            [(MESSAGE, row[1], row[2], row[3].to_epoch_milli(), 0) for row in rows], HEADER
        )
        data = np.frombuffer(bytearray().join(values), np.uint8)
        texts = Texts(starts_of(list(map(len, values)), np.int64), data)
        return RawBatch(rows[0][0], headers, texts, headers[:0])
