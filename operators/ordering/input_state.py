"""What `Order` stores of its input, whether that is staged or live."""

from msgspec import Struct, field

from terids.operators.ordering.event_time_sorter import SorterState
from terids.operators.ordering.polled_files import PolledFilesState


class InputState(
    Struct, rename={"polled_files": "feeds", "has_release_1_messages": "has_leftovers"}
):
    sorter: SorterState
    polled_files: dict[int, PolledFilesState] = field(default_factory=dict)
    staged: int = 0  # how many of the client's batches have been read
    has_ended: bool = False
    has_release_1_messages: bool = False  # whether `Parse` may still hold some in its state
