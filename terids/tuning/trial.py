"""Runs the engine on the records that are tuned on."""

import numpy as np

from terids.core.batch import Batch, Cells, Keys
from terids.core.pairs import pair_codes
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of, default_query
from terids.imputation.imputer import Imputer
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.shard import Shard
from terids.similarity.idf import Idf, by_position
from terids.tuning.records import TextRecords

_RECORDS_AT_A_TIME = 250


def trial_run(
    records: TextRecords,
    cells: Cells,
    settings: Settings,
    idf: Idf,
    most: int,
    imputer: Imputer | None = None,
) -> tuple[Array, Array]:
    """The sorted pairs that a run finds before one-to-one, and their weights or similarities.

    It stops once it has more than ``most``. Topics are ignored.
    """
    settings = settings.replace(window="all", topics=(), search="tokens", reference=(), best=False)
    weights = by_position(idf, attributes_of(settings))
    pivots_and_idf = PivotsAndIdf.chosen_from(cells, settings, weights)
    streams = list(map(str, range(records.streams.max() + 1)))
    shard = Shard(settings, streams, pivots_and_idf, stops_at_limit=False)
    rows = np.arange(records.size)
    order = np.random.default_rng(0).permutation(rows)
    keys = Keys(records.streams[order], rows, rows, rows * 0, records.ids.take(order))
    batch, found, scores = (
        Batch(keys, cells.take(order)),
        [np.empty((0, 2), np.int64)],
        [np.empty(0)],
    )
    for part in np.array_split(rows, records.size // _RECORDS_AT_A_TIME + 1):
        for pairs in shard.process(
            batch.take(part), [default_query(settings)], None, imputer
        ).pairs:
            found.append(np.column_stack([pairs.earlier.seq, pairs.later.seq]))
            scores.append(pairs.similarity if pairs.weight is None else pairs.weight)
        if sum(map(len, found)) > most:
            break
    ends = np.sort(order[np.concatenate(found)], axis=1)
    in_order = pair_codes(ends).argsort()
    return ends[in_order], np.concatenate(scores)[in_order]
