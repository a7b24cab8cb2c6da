"""The operators of a job and the edges between them. Savepoints depend on every uid here.

::

    messages -> Batch -> Parse -> Order by tick -> Impute -> Match -> Emit events -> sink
                                       |             ^        ^          ^
                                       |-- payloads -+--------'          |
                                       '-- manifests --------------------'

Under partition_by, all from Order on is keyed by key group. Otherwise there is one group, whose
window is divided among shards.
"""

from typing import Any, NamedTuple

from pyflink.common import Types
from pyflink.datastream import DataStream, KeyedStream, OutputTag
from pyflink.java_gateway import get_gateway

from terids.jobs import java_classes
from terids.jobs.options import MAX_PARALLELISM
from terids.operators.emit import Emit
from terids.operators.impute import Impute
from terids.operators.match import Match
from terids.operators.messages.broadcast import payload_state
from terids.operators.messages.raw_batches import CONTROL
from terids.operators.order import Order
from terids.operators.parse import Parse
from terids.operators.plan import JobPlan
from terids.operators.state.packed import keyed_type
from terids.operators.state.release_1_buffer import release_1_keys


class Outputs(NamedTuple):
    events: DataStream
    rejects: DataStream | None


def batch(entries: DataStream, plan: JobPlan, stream: int) -> DataStream:
    """Pack one stream's entries into the raw batches that `parse` takes."""
    keys_to_flush = release_1_keys(stream)
    keys = keys_to_flush[:1] if stream == CONTROL else plan.shard_keys
    #: A user's DataStream has watermarks that matter, both to `Order` and downstream of the events.
    is_user_stream = not plan.sources
    batcher = java_classes.classes(entries.get_execution_environment()).Batcher(
        stream,
        java_classes.int_array(keys),
        java_classes.int_array(keys_to_flush),
        is_user_stream,
        len(plan.group_keys),
    )
    return transform(entries, batcher, keyed_type())


def transform(stream: DataStream, operator: Any, output_type: Any) -> DataStream:
    """Add an operator that is written in Java."""
    java_type = output_type.get_java_type_info()
    return DataStream(stream._j_data_stream.transform("", java_type, operator))


def parse(batches: DataStream, plan: JobPlan, control_topic: str | None = None) -> DataStream:
    """Parse raw batches into the source batches that `resolve` takes."""
    source_batches = keyed(batches).process(Parse(plan, control_topic), keyed_type())
    return named(source_batches, "Parse", len(plan.shard_keys))


def resolve(source_batches: KeyedStream, plan: JobPlan) -> Outputs:
    """Add the operators that turn source batches, or heartbeats, into events."""
    order, emit, shards = Order(plan), Emit(plan), len(plan.shard_keys)
    groups = plan.group_parallelism
    ordered = named(source_batches.process(order, keyed_type()), "Order by tick", groups)
    payloads = _side_output(ordered, order.payloads).broadcast(payload_state())
    manifests = _side_output(ordered, order.manifests)
    if plan.has_impute_operator:
        ordered = keyed(ordered).connect(payloads).process(Impute(plan), keyed_type())
        named(ordered, "Impute", shards)
    results = keyed(ordered).connect(payloads).process(Match(plan), keyed_type())
    named(results, "Match", shards)
    event_type = None if plan.events_as == "dicts" else Types.STRING()
    events = named(keyed(results.union(manifests)).process(emit, event_type), "Emit events", groups)
    return Outputs(events, _side_output(events, emit.rejects) if plan.rejects_as else None)


def named(stream: DataStream, name: str, parallelism: int = 1) -> DataStream:
    """Give a stream's last operator its name, its parallelism, and a uid derived from the name."""
    name_transformation(stream._j_data_stream.getTransformation(), name, parallelism)
    return stream


def uid_of(name: str) -> str:
    return f"terids: {name}"


def name_transformation(transformation: Any, name: str, parallelism: int = 1) -> None:
    transformation.setName(name)
    transformation.setDescription(name)
    transformation.setUid(uid_of(name))
    transformation.setParallelism(parallelism)
    transformation.setMaxParallelism(MAX_PARALLELISM)


def keyed(rows: DataStream, chained: bool = False) -> KeyedStream:
    """Key ``Row(key, value)`` by its first field.

    ``key_by`` would send every element through one more Python operator, only to make such a row.

    Args:
        chained: Both ends have one subtask, so they can be chained without network buffers.
    """
    jvm, source = get_gateway().jvm, rows._j_data_stream
    selector, key_type = jvm.KeyByKeySelector(), Types.ROW([Types.INT()]).get_java_type_info()
    if chained:
        utilities = jvm.org.apache.flink.streaming.api.datastream.DataStreamUtils
        return KeyedStream(
            utilities.reinterpretAsKeyedStream(source, selector, key_type), None, rows
        )
    return KeyedStream(source.keyBy(selector, key_type), None, rows)


def _side_output(stream: DataStream, tag: OutputTag) -> DataStream:
    """A side output, without the Python operator that ``get_side_output`` would add."""
    return DataStream(stream._j_data_stream.getSideOutput(tag.get_java_output_tag()))
