import numpy as np
import pytest
from msgspec.structs import replace

from support.cases import random_case
from support.indexes import books, cells_of, masked, rows_of
from support.product import index_of, settings_of
from support.records import batch_of
from terids import Settings
from terids.core.batch import Pairs
from terids.core.settings import Query, default_query
from terids.imputation.imputer import Imputer
from terids.index_build import trees
from terids.index_build.build import build
from terids.matching.pivots_and_idf import PivotsAndIdf, load_weights
from terids.matching.searches import join
from terids.matching.shard import Shard

BOOKS = Settings(attributes=["title", "author", "country", "year"], dedupe=True, search="join")

pytestmark = pytest.mark.filterwarnings("ignore::terids.InputWarning")


@pytest.fixture(autouse=True)
def _small_batches_and_nodes(monkeypatch):
    monkeypatch.setattr(join.JoinSearch, "max_probes", 8)
    monkeypatch.setattr(trees, "_ROW_FANOUT", 2)


def matches(cells, settings, index, queries, own_pivots=False):
    imputer, weights = Imputer(index, settings), load_weights(settings, index)
    pivots_and_idf = PivotsAndIdf.of(imputer.pivots, weights)
    if own_pivots:  # as after a swap of snapshots
        pivots_and_idf = PivotsAndIdf.chosen_from(cells, settings, weights)
    pairs = (
        Shard(settings, ["a"], pivots_and_idf)
        .process(batch_of(0, cells), queries, imputer=imputer)
        .pairs
    )
    return sorted(found for some in pairs for found in listed(some))


def listed(pairs: Pairs):
    columns = pairs.earlier.seq, pairs.later.seq, pairs.probability, pairs.similarity
    return ((pairs.query, *found) for found in zip(*columns, strict=True))


@pytest.mark.parametrize("own_pivots", [False, True])
def test_the_join_finds_what_a_scan_does(own_pivots):
    count = 0
    for seed in range(40):
        case = random_case(seed, imputed=True, timed=False, dedupe=True)
        index, settings = index_of(case), settings_of(case, search="join")
        cells = cells_of([row for some in case.streams.values() for row in some], settings)
        queries = [default_query(settings), Query("other", ["red"], 0.7, 0)][: 1 + seed % 2]
        scanned = matches(cells, replace(settings, search="scan"), index, queries)
        assert matches(cells, settings, index, queries, own_pivots) == scanned
        count += len(scanned)
    assert count > 1000


@pytest.mark.parametrize("query", [Query(threshold=0.7), Query(topics=["land3"], threshold=0.3)])
def test_cells_close_level_by_level_before_the_value_is_known(query, monkeypatch):
    newly_closed, narrow = [], join._Narrowing.narrow

    def watched(self, tree_queries, frontiers):
        before = self.closed.sum()
        narrow(self, tree_queries, frontiers)
        at_the_roots = (frontiers.rows.items == index.row_index.tree.roots).any()
        newly_closed.append(0 if at_the_roots else self.closed.sum() - before)

    monkeypatch.setattr(join._Narrowing, "narrow", watched)
    rows = books(40, copies=2)
    index, cells = build(rows_of(rows, BOOKS), BOOKS), cells_of(masked(rows, 0.6), BOOKS)
    scanned = matches(cells, replace(BOOKS, search="scan"), index, [query])
    assert scanned and matches(cells, BOOKS, index, [query]) == scanned
    assert np.count_nonzero(newly_closed) > 5


def test_ten_attributes_with_several_gaps():
    wide = [
        {f"a{j}": f"{text} v{j}" for j, text in enumerate([*row.values()] * 3) if j < 10}
        for row in books(30, copies=2)
    ]
    settings = replace(BOOKS, attributes=list(wide[0]))
    index = build(rows_of(wide, settings), settings)
    cells = cells_of(masked(masked(masked(wide, 1, 1), 1, 2), 1, 3), settings)
    query = [Query(threshold=0.8)]
    scanned = matches(cells, replace(settings, search="scan"), index, query)
    assert len(scanned) >= 20 and matches(cells, settings, index, query) == scanned
