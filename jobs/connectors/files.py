"""The sources that drive the reading of files, and the sink that writes a directory."""

from typing import Any

from pyflink.common import Row, Types
from pyflink.datastream import DataStream, KeyedStream, StreamExecutionEnvironment
from pyflink.java_gateway import get_gateway

from terids.jobs import graph, java_classes
from terids.jobs.flink_config import BATCHES_PER_BUNDLE, flink_path
from terids.operators.messages.batches import SOURCE_BATCH
from terids.operators.messages.spool import SpoolDirectory
from terids.operators.plan import SINGLE_KEY, JobPlan
from terids.operators.state.packed import keyed_type


def staged_batches(env: StreamExecutionEnvironment, plan: JobPlan) -> KeyedStream:
    """An empty element for each staged batch, so that checkpoints fall between batches.

    The elements are padded to more than one PyFlink bundle. The end-of-input timer, which the first
    element sets, is then registered before the last checkpoint.
    """
    jvm = get_gateway().jvm
    row = jvm.org.apache.flink.types.Row(2)
    row.setField(0, SINGLE_KEY)
    row.setField(1, b"")
    count = max(
        len(SpoolDirectory(str(plan.staged), SOURCE_BATCH).numbers()), BATCHES_PER_BUNDLE + 1
    )
    rows = jvm.java.util.Collections.nCopies(count, row)
    source = env._j_stream_execution_environment.fromData(rows, keyed_type().get_java_type_info())
    return graph.keyed(graph.named(DataStream(source), "Batches"), chained=True)


def heartbeat(env: StreamExecutionEnvironment, keys: list[int]) -> DataStream:
    """An empty element for each key and second. It starts the polling of files, and keeps it up."""
    datagen = get_gateway().jvm.org.apache.flink.streaming.api.functions.source.datagen
    source = datagen.DataGeneratorSource(datagen.RandomGenerator.booleanGenerator(), 1, None)
    booleans = Types.BOOLEAN().get_java_type_info()
    heartbeats = DataStream(env._j_stream_execution_environment.addSource(source, booleans))
    rows = graph.named(heartbeats, "Heartbeat").flat_map(
        lambda _: [Row(key, b"") for key in keys], keyed_type()
    )
    return graph.named(rows, "Key it")


def directory_sink(env: StreamExecutionEnvironment, location: str, prefix: str) -> Any:
    """A file sink in which each checkpoint commits the output since the last as one more file."""
    flink = get_gateway().jvm.org.apache.flink
    files = java_classes.classes(env).NumberedFiles(prefix, ".jsonl")
    policies = flink.streaming.api.functions.sink.filesystem.rollingpolicies
    return (
        flink.connector.file.sink.FileSink.forRowFormat(
            flink.core.fs.Path(flink_path(location)), files
        )
        .withBucketAssigner(files)
        .withRollingPolicy(policies.OnCheckpointRollingPolicy.build())
        .withOutputFileConfig(files)
        .build()
    )
