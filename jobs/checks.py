"""Refuses a Flink job whose sources, sinks and options do not go together, before a JVM starts."""

import os
import warnings
from pathlib import Path

from terids.core.errors import InputError, InputWarning
from terids.core.settings import span_of, window_of
from terids.core.windows import Windows
from terids.entities.event_fields import is_revised
from terids.io.columns import time_column
from terids.jobs.connectors.kafka_address import canonical, is_kafka, parse_address
from terids.jobs.job import Job, is_sink
from terids.jobs.local.jvm import is_submitted


def check_job(job: Job) -> None:
    for address in job.topics:
        parse_address(address)
    _check_sources(job)
    _check_clocks(job)
    _check_outputs(job)
    if is_submitted():
        _check_for_cluster(job)
    if job.options.control and not job.is_live and is_kafka(job.options.control):
        raise InputError("a control topic needs live streams. With files, --control takes a file.")
    settings, streams = job.settings, sorted({source.name for source in job.sources})
    is_held = settings.one_to_one and not is_revised(settings)
    if job.is_live and is_held and Windows.of(settings, streams).are_unbounded:
        raise InputError(
            "one-to-one decides a pair as it leaves the window, so with window 'all' live streams "
            "would never give a match. Give --window a count or a duration, or --no-one-to-one. "
            "Under --upsert, a pair is reported at once, and retracted if a better one comes."
        )


def _check_sources(job: Job) -> None:
    if "stdin" in job.kinds and job.is_live:
        raise InputError(
            "standard input goes with files only, not with a watched directory or Kafka. "
            "Write its records into a watched directory instead."
        )
    if "stdin" in job.kinds and job.options.state_dir:
        raise InputError(
            "standard input cannot be read again, so it cannot resume: drop --state-dir."
        )
    for source in job.sources:
        if source.kind in ("directory", "kafka"):
            if sum(other.name == source.name for other in job.sources) > 1:
                raise InputError(f"stream {source.name!r} is live, so it can have only one source.")
            if source.kind == "directory" and not Path(source.location).is_dir():
                raise InputError(f"{source.location}: no such directory. Make it first.")


def _check_clocks(job: Job) -> None:
    """A file without times counts its rows from 0, which is 1970 on Kafka's clock."""
    settings = job.settings
    sources = [source for source in job.sources if source.name not in settings.reference]
    topics = [source.name for source in sources if source.kind == "kafka"]
    for name in sorted({source.name for source in sources if source.kind == "file"}):
        if not topics or time_column(settings, name):
            continue
        fix = (
            f"If it is a table to match against, give --reference {name}. If its rows have times, "
            f"give --time {name}=COLUMN."
        )
        clocks = f"stream {name!r} has row numbers and {topics[0]!r} has Kafka's times"
        if (span := span_of(settings, name)).kind == "time":
            raise InputError(
                f"{clocks}, so their records can never meet in a window of "
                f"{window_of(settings, name)}. {fix}"
            )
        if span.kind == "count":
            message = f"{clocks}, so only its last {span.size:,} rows will meet any message. {fix}"
            warnings.warn(message, InputWarning, stacklevel=2)


def _check_outputs(job: Job) -> None:
    if job.is_live and job.out not in (None, "-") and not job.sink:
        raise InputError(
            f"live streams never end, so {job.out} could never be finished. Name a directory "
            "(with a / at its end) or a Kafka topic, or leave out --out."
        )
    taken = {canonical(source.location): "is also an input" for source in job.sources}
    for name, location in ("--out", job.out), ("--rejects", job.read.rejects):
        if location and location not in ("-", os.devnull):
            if reason := taken.get(canonical(location)):
                raise InputError(f"{name} {location} {reason}. Name another place.")
            taken[canonical(location)] = f"is also {name}"
    watched = {canonical(source.location) for source in job.sources if source.kind == "directory"}
    for location in filter(None, [job.read.rejects, job.options.control, job.index]):
        if not is_sink(location) and canonical(str(Path(location).parent)) in watched:
            raise InputError(f"{location} is in a watched directory, and would be read as records.")


def _check_for_cluster(job: Job) -> None:
    if "stdin" in job.kinds:
        raise InputError("a job on a cluster cannot read standard input. Name a file or a topic.")
    if not job.sink:
        raise InputError("a job on a cluster needs --out with a directory or a Kafka topic.")
    if job.is_live and job.read.rejects and not job.rejects_sink:
        raise InputError("on a cluster, --rejects of live streams takes a directory or a topic.")
    if not job.is_live and not job.options.state_dir:
        raise InputError(
            "files reach a cluster through --state-dir. Name a folder that the TaskManagers share."
        )


def check_needs_no_flink(job: Job) -> None:
    needs = {
        "--control": job.options.control,
        "--ui": job.options.ui,
        f"--out {job.out}": job.sink,
        f"--rejects {job.read.rejects}": job.rejects_sink,
        "flink run": is_submitted(),
    }
    for feature, is_used in needs.items():
        if is_used:
            raise InputError(f"{feature} needs the flink engine. Drop it, or use --engine flink.")
