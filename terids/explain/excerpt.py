"""Reads a run's files repeatedly: to match them, and to extract a few records with their texts."""

from collections.abc import Callable, Iterator, Sequence, Set
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from msgspec.structs import replace

from terids.core.batch import Batch, Keys
from terids.core.errors import InputError
from terids.core.ragged import Array
from terids.core.settings import Settings, parse_window
from terids.core.ticks import first_window_start, window_starts
from terids.embedded.engine import Engine
from terids.imputation.snapshot import Snapshot
from terids.io.inputs import Inputs
from terids.io.read_options import ReadOptions
from terids.io.sources import Source
from terids.matching.checks import check_run
from terids.matching.counts import Counts
from terids.matching.folding import with_folding

#: Records, each by (stream, id) or by (stream, seq).
Wanted = Set[tuple[str, str | int]]


class RecordName(NamedTuple):
    """Identifies one record. An id may repeat within a stream, but a ``seq`` does not."""

    stream: str
    seq: int
    id: str

    def __str__(self) -> str:
        return f"{self.stream} {self.id}"

    def is_among(self, wanted: Wanted) -> bool:
        return (self.stream, self.seq) in wanted or (self.stream, self.id) in wanted


RecordPair = tuple[RecordName, RecordName]


class Excerpt(NamedTuple):
    """Selected records of a run, in order of arrival."""

    names: list[RecordName]
    batch: Batch
    window_start: Array  # by record and stream: where that stream's window starts at its tick


def names_of(keys: Keys, streams: Sequence[str]) -> list[RecordName]:
    columns = keys.stream.tolist(), keys.seq.tolist(), keys.ids.to_list()
    return [RecordName(streams[s], seq, id_) for s, seq, id_ in zip(*columns, strict=True)]


def scored_pairs(events: pa.Table) -> Iterator[tuple[float, RecordPair]]:
    """The similarity and the two records of each match event."""
    left, right = (
        map(RecordName, *(events[f"{side}_{field}"].to_pylist() for field in RecordName._fields))
        for side in ("left", "right")
    )
    return zip(events["similarity"].to_pylist(), zip(left, right, strict=True), strict=True)


class RepeatableRun:
    """A run that can read its files repeatedly. It makes the same checks as ``terids run``.

    Attributes:
        names: The names of the streams, sorted.
        settings: The run's settings, with the attributes filled in, and with changelog and
            entities off.
        counts: The counts of the last complete pass of `match_events`.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        settings: Settings,
        options: ReadOptions,
        snapshot: Snapshot | None,
    ) -> None:
        if piped := [source.name for source in sources if source.kind == "stdin"]:
            raise InputError(f"stream {piped[0]!r} has to be read twice. Save it to a file first.")
        settings = with_folding(settings, snapshot)
        self.inputs = Inputs(sources, replace(settings, entities=False, changelog=False), options)
        self.names, self.snapshot = self.inputs.streams, snapshot
        self.settings = self.inputs.settings
        self.counts = Counts()

    def __enter__(self) -> Self:
        try:
            check_run(self.settings, self.names, self.snapshot)
        except InputError as error:
            self.__exit__(type(error), error, None)
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.inputs.__exit__(*error)

    def match_events(self, show: Callable[[float | None], None]) -> Iterator[pa.Table]:
        """Yield the match events, from the embedded engine. ``show`` is told the share done."""
        engine = Engine(self.settings, self.names, self.snapshot)
        for batch in self.inputs.batches():
            yield engine.step(batch)
            show(self.inputs.progress())
        yield engine.finish()
        self.counts = engine.counts

    def excerpt(self, wanted: Wanted) -> Excerpt | None:
        """The wanted records that exist, or None if none does."""
        span, last_starts = parse_window(self.settings.window), first_window_start(len(self.names))
        parts, part_starts = [], []
        for batch in self.inputs.batches(with_texts=True):
            starts = window_starts(batch.keys, span, last_starts)
            last_starts = starts[-1]
            names = names_of(batch.keys, self.names)
            if len(rows := np.flatnonzero([name.is_among(wanted) for name in names])):
                parts.append(batch.take(rows))
                part_starts.append(starts[rows])
        if not parts:
            return None
        batch = Batch.concat(parts)
        return Excerpt(names_of(batch.keys, self.names), batch, np.concatenate(part_starts))
