"""Keyed Flink state that holds packed values, and the row type that carries such values."""

from collections.abc import Iterator
from typing import Any, Generic

from pyflink.common import Types
from pyflink.datastream import RuntimeContext
from pyflink.datastream.state import MapStateDescriptor, ValueStateDescriptor

from terids.core.envelope import Content, StoredFormat

#: An event-time timer at this time fires when bounded input has ended.
END_OF_TIME = 2**63 - 1


def bytes_type() -> Any:
    return Types.PRIMITIVE_ARRAY(Types.BYTE())


def keyed_type() -> Any:
    """The type of the elements between operators: ``Row(key, packed message)``."""
    return Types.ROW([Types.INT(), bytes_type()])


class PackedValueState(Generic[Content]):
    """One value for each key."""

    def __init__(self, context: RuntimeContext, stored_format: StoredFormat[Content]) -> None:
        self._state = context.get_state(ValueStateDescriptor(stored_format.kind, bytes_type()))
        self._format = stored_format

    def get(self) -> Content | None:
        data = self._state.value()
        return None if data is None else self._format.unpack(data)

    def put(self, content: Content) -> None:
        self._state.update(self._format.pack(content))


class PackedMapState(Generic[Content]):
    """Numbered values for each key, each written once and later removed."""

    def __init__(self, context: RuntimeContext, stored_format: StoredFormat[Content]) -> None:
        # Savepoints depend on this state name.
        descriptor = MapStateDescriptor(f"{stored_format.kind} shelf", Types.LONG(), bytes_type())
        self._state = context.get_map_state(descriptor)
        self._format = stored_format

    def __getitem__(self, number: int) -> Content:
        return self._format.unpack(self._state.get(number))

    def __setitem__(self, number: int, content: Content) -> None:
        self.put(number, content)

    def __delitem__(self, number: int) -> None:
        self._state.remove(number)

    def put(self, number: int, content: Content) -> int:
        """Store a value. Returns its packed size in bytes."""
        self._state.put(number, data := self._format.pack(content))
        return len(data)

    def items(self) -> Iterator[tuple[int, Content]]:
        """The current key's values, in order of number."""
        for number, data in sorted(self._state.items()):
            yield number, self._format.unpack(data)


class ReorderBuffer(Generic[Content]):
    """One key's messages that await processing. Only those left at `save` are written to state."""

    def __init__(self, state: PackedMapState[Content]) -> None:
        self._state = state
        self.waiting = dict(state.items())
        self._saved = set(self.waiting)

    def save(self) -> None:
        """Make state agree with `waiting`. A checkpoint may follow any element or timer."""
        for number in self.waiting.keys() - self._saved:
            self._state[number] = self.waiting[number]
        for number in self._saved - self.waiting.keys():
            del self._state[number]
        self._saved = set(self.waiting)
