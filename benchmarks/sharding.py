"""The work and state of the busiest shard at each parallelism, counted rather than timed."""

from collections.abc import Iterator

import numpy as np

from benchmarks.timing import SONG_COLUMNS, Bench, Figure
from terids.core.envelope import StoredFormat
from terids.core.settings import Query, Settings
from terids.io.inputs import Inputs
from terids.io.sources import parse_sources
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.shard import Shard
from terids.matching.window import Segment

_SEGMENT = StoredFormat("segment", 1, Segment)


def measure(bench: Bench) -> Iterator[Figure]:
    settings = Settings(id="tid", attributes=SONG_COLUMNS, window=10_000)
    with Inputs(parse_sources(map(str, bench.musicbrainz)), settings) as inputs:
        batches = list(inputs.batches())
    pivots_and_idf = PivotsAndIdf.chosen_from(batches[0].cells, settings, {})
    for parallelism in 1, 2, 4, 8:
        loads = []
        for number in range(parallelism):
            shard, written = Shard(settings, inputs.streams, pivots_and_idf), 0
            for batch in batches:
                stored = batch.keys.seq % parallelism == number
                written += len(_SEGMENT.pack(shard.process(batch, [Query()], stored).segment))
            candidates = shard.counts.pairs - shard.counts.pruned_by_search
            loads.append((shard.size, written / 1e6, candidates))
        held, megabytes, candidates = np.max(loads, axis=0)
        yield Figure(
            f"Parallelism {parallelism}, w = 10,000",
            f"{sum(batch.size for batch in batches):,} probes, {candidates:,.0f} candidates, "
            f"{held:,.0f} records held, {megabytes:.1f} MB of segments made",
        )
