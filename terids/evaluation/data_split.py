"""Splits a data set into streams and repositories, and scores matches against its true pairs.

A third of the records are held out, by whole entities, and the rest are streamed. The *disjoint*
repository is drawn from the held-out records. The *overlapping* one is drawn from the streamed
entities, unmasked, so it holds the very values that masking hides. Both repositories are used with
the same streams.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from terids.core.batch import Batch, Keys, Pairs, Rows
from terids.core.errors import InputError
from terids.core.pairs import connected_components
from terids.core.ragged import Array, starts_of
from terids.core.settings import Settings, attributes_of, default_query
from terids.core.ticks import (
    TickAssigner,
    interleave,
)
from terids.core.windows import Windows
from terids.entities.one_to_one import one_to_one
from terids.evaluation.scoring import Truth
from terids.imputation.imputer import Imputer
from terids.io.pair_files import Pair
from terids.matching.counts import Counts
from terids.matching.folding import with_folding
from terids.matching.pivots_and_idf import PivotsAndIdf, load_weights
from terids.matching.shard import Shard
from terids.similarity.idf import by_position, count_idf
from terids.similarity.keywords import keywords_of, records_on_topic
from terids.similarity.measure import Measure
from terids.similarity.summary import summarise
from terids.text.batch_maker import BatchMaker

REPOSITORIES = ("disjoint", "overlapping")

_HELD_OUT = 1 / 3  # enough for the paper's largest repository: half as many rows as the streams


class Accuracy(NamedTuple):
    """Precision, recall and F-score, in %. The F-score uses ``recall``, not ``recall_of_all``."""

    precision: float
    recall: float  # of the true pairs that share a window and a topic
    recall_of_all: float  # of all the true pairs among the streamed records
    f_score: float
    true_pairs: int  # how many share a window and a topic


class StreamedRecords(NamedTuple):
    """The streamed records, in tick order."""

    batch: Batch
    numbers: Array  # each record's position in the data set, counted stream by stream
    rows: list[Array]  # for each stream, the batch's row of each seq

    def rows_of(self, keys: Keys) -> Array:
        firsts = starts_of(list(map(len, self.rows)))
        return np.concatenate(self.rows)[firsts[keys.stream] + keys.seq]

    def ends(self, pairs: Sequence[Pairs]) -> Array:
        """The rows of each pair's earlier and later record."""
        found = [np.stack([self.rows_of(p.earlier), self.rows_of(p.later)], axis=1) for p in pairs]
        return np.concatenate([np.empty((0, 2), np.int64), *found])


class DataSplit:
    """One seeded split of a data set.

    Args:
        truth: If None, the matches on unmasked data are taken as true, and a record is in one
            entity with its best match in each other stream.
    """

    def __init__(
        self, rows: Mapping[str, Sequence[Rows]], settings: Settings, truth: Truth | None, seed: int
    ) -> None:
        settings = with_folding(settings, None)
        self.settings, self.truth = settings, truth
        self._rows = {stream: rows[stream] for stream in sorted(rows)}
        self._count = sum(chunk.size for chunks in rows.values() for chunk in chunks)
        if not all(any(chunk.size for chunk in chunks) for chunks in rows.values()):
            raise InputError("an experiment needs records in every stream.")
        whole = self._streams(np.ones(self._count, bool))
        attributes = attributes_of(settings)
        idf = count_idf(whole.batch.cells, attributes)
        self._weights = by_position(idf, attributes)
        if settings.idf_file:
            self._weights = load_weights(settings, None)

        links = self._best_matches(whole) if truth is None else _pair_rows(truth.pairs, whole, rows)
        entities = connected_components(whole.numbers[links], self._count)
        self._entity_ranks = np.random.default_rng(seed).permutation(self._count)[entities]
        self._held_out = self._draw(np.ones(self._count, bool), self._count * _HELD_OUT)
        if self._held_out.all():
            raise InputError("the records are too few, or all of one entity, to hold some out.")
        self.streams = self._streams(~self._held_out)
        # The true pairs. With a truth they depend on no threshold, and their key is None.
        self._true_by_threshold: dict[float | None, Array] = {}
        self._labelled: Array | None = None  # the labelled pairs, if the truth is a sample
        if truth is not None:
            self._true_by_threshold[None] = _pair_rows(truth.pairs, self.streams, rows)
            if truth.labelled is not None:
                self._labelled = _pair_rows(truth.labelled, self.streams, rows)

    def repository(self, kind: str, ratio: float) -> dict[str, list[Rows]]:
        """The rows of a repository: about ``ratio`` (η) times as many as the streams have."""
        pool = self._held_out if kind == "disjoint" else ~self._held_out
        return self._take(self._draw(pool, ratio * self.streams.batch.size))

    def match(
        self, batch: Batch, settings: Settings, imputer: Imputer | None = None
    ) -> tuple[list[Pairs], Counts]:
        if imputer:
            pivots_and_idf = PivotsAndIdf.of(imputer.pivots, self._weights)
        else:
            pivots_and_idf = PivotsAndIdf.chosen_from(batch.cells, settings, self._weights)
        shard = Shard(settings, sorted(self._rows), pivots_and_idf)
        return shard.process(batch, [default_query(settings)], imputer=imputer).pairs, shard.counts

    def windows(self, settings: Settings) -> Windows:
        return Windows.of(settings, sorted(self._rows))

    def on_topic(self, settings: Settings) -> Array:
        """A mask of the streamed records that hold a keyword before masking."""
        cells, measure = self.streams.batch.cells, Measure.of(attributes_of(settings))
        summary = summarise(cells, PivotsAndIdf.chosen_from(cells, settings, {}).pivots, measure)
        return records_on_topic(
            cells, summary, keywords_of(tuple(settings.topics), self.settings.folding)
        )

    def accuracy(self, pairs: Sequence[Pairs], settings: Settings) -> Accuracy:
        keys, windows = self.streams.batch.keys, self.windows(settings)
        true = self._true_pairs(settings)
        earlier, later = true.T
        window_start = windows.starts(keys, windows.first_start())[later, keys.stream[earlier]]
        is_on_topic = self.on_topic(settings)
        eligible = (windows.positions(keys)[earlier] >= window_start) & (
            is_on_topic[earlier] | is_on_topic[later]
        )

        found = self.streams.ends(pairs) @ [keys.size, 1]
        if self._labelled is not None:
            found = found[np.isin(found, self._labelled @ [keys.size, 1])]
        is_found = np.isin(true @ [keys.size, 1], found)
        precision, recall = (
            _percent(is_found.sum(), len(found)),
            _percent((is_found & eligible).sum(), eligible.sum()),
        )
        f_score = 2 * precision * recall / (precision + recall or 1)
        recall_of_all = _percent(is_found.sum(), len(true))
        return Accuracy(precision, recall, recall_of_all, f_score, int(eligible.sum()))

    def _true_pairs(self, settings: Settings) -> Array:
        """The true pairs of streamed records that a run could compare, whatever its window."""
        key = None if self.truth is not None else settings.threshold
        if key not in self._true_by_threshold:
            self._true_by_threshold[key] = self.streams.ends(
                self._unmasked_matches(self.streams, settings)
            )
        true, stream = self._true_by_threshold[key], self.streams.batch.keys.stream
        return true[settings.dedupe | (stream[true[:, 0]] != stream[true[:, 1]])]

    def _unmasked_matches(self, streams: StreamedRecords, settings: Settings) -> list[Pairs]:
        unlimited = replace(settings, window="all", topics=(), search="tokens")
        return self.match(streams.batch, unlimited)[0]

    def _best_matches(self, whole: StreamedRecords) -> Array:
        pairs = self._unmasked_matches(whole, self.settings)
        if not pairs:
            raise InputError("nothing matches on the unmasked data. Lower --threshold.")
        ends, scores = whole.ends(pairs), (pairs[0].similarity, pairs[0].probability)
        return ends[one_to_one(ends, whole.batch.keys.stream, *scores)]

    def _draw(self, pool: Array, count: float) -> Array:
        """A mask of a pool's first ``count`` records in the seeded order, in whole entities."""
        order = np.sort(self._entity_ranks[pool])
        return pool & (self._entity_ranks <= order[min(max(round(count), 1), len(order)) - 1])

    def _take(self, chosen: Array) -> dict[str, list[Rows]]:
        taken: dict[str, list[Rows]] = {stream: [] for stream in self._rows}
        end = 0
        for stream, chunks in self._rows.items():
            for chunk in chunks:
                begin, end = end, end + chunk.size
                taken[stream].append(chunk.take(np.flatnonzero(chosen[begin:end])))
        return taken

    def _streams(self, chosen: Array) -> StreamedRecords:
        make_batch = BatchMaker(self.settings)
        batches = []
        for stream, chunks in enumerate(self._take(chosen).values()):
            assigner = TickAssigner(stream)
            batches += [make_batch(assigner.keys(p.ids, p.times), p) for p in chunks]
        batch = interleave(batches)
        rows = [np.flatnonzero(batch.keys.stream == stream) for stream in range(len(self._rows))]
        numbers = np.empty(batch.size, np.int64)
        numbers[np.concatenate(rows)] = np.flatnonzero(chosen)
        return StreamedRecords(batch, numbers, rows)


def _pair_rows(
    pairs: frozenset[Pair], streams: StreamedRecords, names: Mapping[str, object]
) -> Array:
    """The pairs whose records are both streamed, each as its earlier and its later row."""
    keys, ordered = streams.batch.keys, sorted(names)
    records = zip((ordered[s] for s in keys.stream), keys.ids.to_list(), strict=True)
    row = {record: position for position, record in reversed(list(enumerate(records)))}
    ends = [(row[one], row[other]) for one, other in pairs if one in row and other in row]
    return np.sort(np.array(ends, np.int64).reshape(-1, 2), axis=1)


def _percent(part: int, whole: int) -> float:
    return float(100 * part / max(whole, 1))
