"""Checks a run's settings, streams and snapshot before it starts, on either engine."""

import warnings
from collections.abc import Collection, Sequence

from msgspec.structs import replace

from terids.core.errors import InputError, InputWarning
from terids.core.settings import Settings, attributes_of, is_numeric, parse_window
from terids.imputation.snapshot import Snapshot
from terids.io.columns import time_column
from terids.matching.pivots_and_idf import load_weights
from terids.similarity.keywords import check_topics


def check_run(
    settings: Settings,
    streams: Sequence[str],
    snapshot: Snapshot | None,
    timestamped: Collection[str] = (),
) -> None:
    """Raise `InputError` unless the settings, the streams and the snapshot are compatible.

    Args:
        timestamped: The streams that have times even without a time column, as Kafka's do.
    """
    check_streams(settings, streams, timestamped)
    _warn_of_absent_streams(settings, streams)
    check_topics(settings.topics)
    _check_blocking(settings)
    if snapshot is not None:
        snapshot.places_in(attributes_of(settings))
    if snapshot is None or settings.idf_file:  # weights from a snapshot need no check
        load_weights(settings, None)


def check_streams(
    settings: Settings, streams: Sequence[str], timestamped: Collection[str] = ()
) -> None:
    """Raise `InputError` unless there is something to compare, and one kind of time for all."""
    if not streams:
        raise InputError("no streams were given. Name two, or one with --dedupe.")
    if len(streams) == 1 and not settings.dedupe:
        raise InputError(
            f"nothing to compare {streams[0]!r} with. Add a second stream, or --dedupe to compare "
            "its records with each other. For a file with its duplicates marked, use "
            "`terids dedupe`."
        )
    untimed = [s for s in streams if s not in timestamped and not time_column(settings, s)]
    if untimed and settings.time:
        raise InputError(
            f"stream {untimed[0]!r} needs a time column, as other streams are given one. "
            f"Name it: --time {untimed[0]}=COLUMN."
        )
    if untimed and not timestamped and parse_window(settings.window).kind == "time":
        raise InputError(
            f"window {settings.window} is a duration, and stream {untimed[0]!r} has no times. "
            "Name their column with --time, or give the window as a count."
        )


def with_attributes(settings: Settings, snapshot: Snapshot | None) -> Settings:
    """The settings for records without a header. Attributes default to the snapshot's."""
    if settings.attributes:
        return settings
    if snapshot is None:
        raise InputError(
            "there is no header to take the columns from. Name them with --attributes or "
            "Settings(attributes=[...]), or give an index."
        )
    return replace(settings, attributes=snapshot.attributes)


def _check_blocking(settings: Settings) -> None:
    """Refuse an evidence model under which no pair can be a candidate."""
    attributes = attributes_of(settings)
    if settings.prior is not None and all(map(is_numeric, attributes)):
        raise InputError(
            "an evidence model scores only pairs that share a token, and numbers have none. "
            "Add an attribute that is not a number, or drop the prior and the evidence."
        )
    if settings.blocking and not any(attribute.idf for attribute in attributes):
        raise InputError(
            f"no pair can reach blocking = {settings.blocking:g}, since tokens have a rarity only "
            "with IDF. Give some attributes idf = true, or drop blocking."
        )


def _warn_of_absent_streams(settings: Settings, streams: Sequence[str]) -> None:
    """Warn if a config has columns for a stream that the run lacks.

    A tuned config names its streams, and a stream under another name would get the default columns.
    """
    for attribute in attributes_of(settings):
        if set(streams) - set(attribute.stream_columns):
            for name in sorted(set(attribute.stream_columns) - set(streams)):
                message = (
                    f"attribute {attribute.name!r} has columns for a stream {name!r}, and this run "
                    f"has {', '.join(streams)}. To use those columns, give a stream that name: "
                    f"{name}=FILE."
                )
                warnings.warn(message, InputWarning, stacklevel=1)
