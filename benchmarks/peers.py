"""terids with an unbounded window, against Splink and SetSimilaritySearch."""

import json
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from SetSimilaritySearch import SearchIndex

from benchmarks.timing import (
    SPLINK,
    TERIDS,
    Bench,
    Figure,
    alternate,
    as_process,
    in_process,
    speedup,
)
from terids.core.settings import Settings
from terids.evaluation.scoring import read_matches, score
from terids.evaluation.truth.reading import StreamHints, read_ids, read_truth
from terids.io.inputs import Inputs
from terids.io.sources import parse_sources

_EMBEDDED = ["--window", "all", "--engine", "embedded"]


def measure(bench: Bench) -> Iterator[Figure]:
    papers = [bench.data / "dblp-acm" / name for name in ("DBLP2.csv", "ACM.csv")]
    yield from _splink(bench, papers, papers, "DBLP-ACM_perfectMapping.csv", "id")
    yield from _splink(bench, bench.musicbrainz, bench.workload, "ground_truth.txt", "tid")
    yield _set_search(bench, bench.musicbrainz[:2])


def _splink(
    bench: Bench, files: Sequence[Path], workload: Sequence[object], truth_file: str, id_column: str
) -> Iterator[Figure]:
    """Whole processes, without labels: our defaults, and Splink's training and prediction."""
    name, outs = files[0].parent.name, [bench.scratch / f"{who}.csv" for who in ("we", "they")]
    ours = [*TERIDS, "run", *workload, *_EMBEDDED, "--out", outs[0]]
    theirs = [*SPLINK, name, *files, "--out", outs[1]]
    as_process(ours)
    times = alternate(bench.rounds, lambda: as_process(ours), lambda: as_process(theirs))
    ids = read_ids(parse_sources(map(str, files)), Settings(id=id_column))
    truth = read_truth(str(files[0].parent / truth_file), StreamHints(ids=ids))
    f_ours, f_theirs = (score(read_matches(str(out)), truth).f_score for out in outs)
    yield speedup(f"{name}: defaults (F {f_ours:.1f}) beside Splink (F {f_theirs:.1f})", *times, 1)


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
