"""Streams long enough that the window is compacted and the postings are rebuilt."""

import random

import numpy as np
import pytest
from msgspec.structs import asdict, replace

from support.records import batch_of, cells_of
from terids.core.envelope import StoredFormat
from terids.core.errors import InputError
from terids.core.settings import Query, Settings
from terids.core.ticks import merge
from terids.matching import window
from terids.matching.backfill import backfill
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.shard import Shard
from terids.matching.window import Segment

SETTINGS = Settings(attributes=["a", "b", "c"], window=40)
QUERIES = [Query(), Query("strict", ["w0", "w3"], threshold=0.6)]


def batches(lengths=(6000, 6000, 900), size=700):
    draw = random.Random(7)

    def text():
        return " ".join(f"w{int(draw.expovariate(0.3))}" for _ in range(draw.randrange(4)))

    def split(whole):
        return (
            whole.take(rows) for rows in np.array_split(np.arange(whole.size), whole.size // size)
        )

    rows = [[(text(), text(), text()) for _ in range(length)] for length in lengths]
    return list(merge([split(batch_of(s, cells_of(some))) for s, some in enumerate(rows)]))


BATCHES = batches()


def new_shard(settings=SETTINGS):
    return Shard(settings, "abc", PivotsAndIdf.chosen_from(BATCHES[0].cells, settings, {}))


def listed(found):
    return sorted(
        (p.query, *row)
        for p in found
        for row in zip(*p.earlier[:2], *p.later[:2], p.similarity, strict=True)
    )


def run(shard, some=BATCHES, stored=lambda batch: None, queries=QUERIES):
    return [pairs for b in some for pairs in shard.process(b, queries, stored(b)).pairs]


@pytest.fixture(scope="module")
def scanned():
    found = listed(run(new_shard(replace(SETTINGS, search="scan"))))
    assert sum(row[0] == "strict" for row in found) > 100
    return found


@pytest.mark.parametrize("search", ["tokens", "grid"])
def test_a_search_finds_what_a_scan_does_and_accounts_for_every_pair(search, scanned):
    shard = new_shard(replace(SETTINGS, search=search))
    assert listed(run(shard)) == scanned
    removed = sum(count for name, count in asdict(shard.counts).items() if "_by_" in name)
    assert removed + shard.counts.refined == shard.counts.pairs
    assert shard.size == 3 * 40


def test_a_window_of_too_many_tokens_is_refused(monkeypatch):
    monkeypatch.setattr(window, "MAX_TOKENS", 30_000)
    assert run(new_shard())  # a short window drops expired rows in time
    with pytest.raises(InputError, match="over 30,000 tokens, the limit for one shard"):
        run(new_shard(replace(SETTINGS, window="all")), BATCHES, queries=[])


def test_shards_find_each_pair_once(scanned):
    shards = [new_shard() for _ in range(3)]
    found = [
        pairs
        for k, shard in enumerate(shards)
        for pairs in run(shard, stored=lambda batch, k=k: batch.keys.seq % 3 == k)
    ]
    assert listed(found) == scanned
    assert sum(shard.size for shard in shards) == 3 * 40


def test_a_shard_goes_on_from_its_unexpired_segments(scanned):
    state, first, found, kept = StoredFormat("segment", 1, Segment), new_shard(), [], []
    for batch in BATCHES[:8]:
        pairs, segment, _ = first.process(batch, QUERIES)
        found += pairs
        kept = [
            s for s in [*kept, segment] if (first.last_positions(s) >= first.window_start).any()
        ]
    assert len(kept) <= 3
    second = new_shard()
    second.restore([state.unpack(state.pack(segment)) for segment in kept], first.window_start)
    assert listed(found + run(second, BATCHES[8:])) == scanned


def test_backfill_gives_the_pairs_still_in_the_window():
    settings = replace(SETTINGS, window=400)
    shards = [new_shard(settings), new_shard(settings)]
    found = run(shards[0], stored=lambda b: b.keys.seq % 2 == 0)
    found += run(shards[1], stored=lambda b: b.keys.seq % 2 == 1)
    oldest = shards[0].window_start
    current = [r for r in listed(found) if r[2] >= oldest[r[1]] and r[4] >= oldest[r[3]]]
    pivots_and_idf = PivotsAndIdf.chosen_from(BATCHES[0].cells, settings, {})
    late, counts, _ = backfill(
        [shard.live() for shard in shards], QUERIES[1], settings, "abc", pivots_and_idf
    )
    assert listed(late) == [row for row in current if row[0] == "strict"] != []
    assert counts.records == 0 < len(listed(late)) == counts.matches <= counts.refined
