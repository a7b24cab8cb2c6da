"""Settles the pairs and entities of a finished input, best pair first.

A stream must place each record as it arrives, before its better pairs may have come. With all
pairs at hand, the same rules can take them in order of rank.
"""

from collections.abc import Sequence
from typing import NamedTuple

from terids.core.batch import Cells, Keys, Pairs
from terids.core.ragged import Array
from terids.core.settings import Settings, default_query
from terids.core.window_span import WindowSpan
from terids.core.windows import Windows
from terids.entities.groups import JoinRules
from terids.entities.query_results import QueryResults, QueryResultsState
from terids.entities.record_table import RecordTable, RecordTableState
from terids.matching.decisions import Decisions


class Settled(NamedTuple):
    pairs: Pairs  # those that a run reports: under one-to-one, only the kept ones
    entities: Array  # for each record, the first row of its entity


def settle(
    settings: Settings,
    streams: Sequence[str],
    keys: Keys,
    cells: Cells | None,
    pairs: Sequence[Pairs],
    decisions: Decisions | None,
) -> Settled:
    """Apply one-to-one and the rules of entities to all records, under ``--window all``.

    Args:
        keys: Every record, in order of tick.
        cells: Those that `cells_for_ledger` gives.
    """
    state = RecordTableState.empty(len(streams), 0 if cells is None else cells.width)
    records = RecordTable(Windows([WindowSpan("all", 0)] * len(streams)), 0, state, decisions)
    leaving = records.append(keys, None, cells)
    rules = JoinRules.of(settings, streams, decisions)
    results = QueryResults(settings, rules, records, QueryResultsState.empty(len(streams), 0))
    results.step(Pairs.concat(pairs) if pairs else None, leaving)
    results.finish()
    kept = results.current()
    query, has_model = default_query(settings).name, settings.prior is not None
    return Settled(
        results.edges.take(kept).pairs(query, records, has_model), results.best_first(kept)
    )
