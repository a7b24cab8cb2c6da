"""terids with an unbounded window, against SetSimilaritySearch."""

import json
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from SetSimilaritySearch import SearchIndex

from benchmarks.timing import (
    Bench,
    Figure,
    alternate,
    in_process,
    speedup,
)
from terids.core.settings import Settings
from terids.io.inputs import Inputs
from terids.io.sources import parse_sources

_EMBEDDED = ["--window", "all", "--engine", "embedded"]


def measure(bench: Bench) -> Iterator[Figure]:
    yield _set_search(bench, bench.musicbrainz[:2])


def _set_search(bench: Bench, files: Sequence[Path]) -> Figure:
    """The peer is handed our token sets ready made. Our time runs from file to file."""
    out, found = bench.scratch / "titles.jsonl", set()
    left, right = _token_sets(files)

    def search() -> None:
        rows = list(left)
        index = SearchIndex(list(left.values()), "jaccard", 0.5)
        for row, tokens in right.items():
            found.update(
                (rows[at], row) for at, similarity in index.query(tokens) if similarity > 0.5
            )

    arguments = "run", *files, "--id", "tid", "--attributes", "title", *_EMBEDDED, "--out", out
    in_process(*arguments)
    times = alternate(bench.rounds, lambda: in_process(*arguments), search)
    events = map(json.loads, out.read_text().splitlines())
    if found != {(event["left_seq"], event["right_seq"]) for event in events}:
        raise RuntimeError("SetSimilaritySearch found other pairs")
    return speedup(
        f"Titles alone beside SetSimilaritySearch, same {len(found):,} pairs", *times, 20
    )


def _token_sets(files: Sequence[Path]) -> list[dict[int, list[int]]]:
    """For each of two streams, the tokens of each title by its record's position."""
    sets: list[dict[int, list[int]]] = [{}, {}]
    with Inputs(parse_sources(map(str, files)), Settings(id="tid", attributes=["title"])) as inputs:
        for keys, cells, *_ in inputs.batches():
            rows = (~cells.missing()[:, 0]).nonzero()[0]
            for row, (begin, end) in zip(rows, pairwise(cells.values.starts), strict=True):
                sets[keys.stream[row]][int(keys.seq[row])] = cells.values.tokens[begin:end].tolist()
    return sets
