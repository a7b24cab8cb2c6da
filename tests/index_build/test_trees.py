import numpy as np
import pytest

from support.indexes import books, cells_of, masked, rows_of
from terids import Attribute, Settings
from terids.imputation.imputer import Imputer
from terids.imputation.rules import Condition, Interval, Rule
from terids.imputation.trees import INTERVAL, IS_USED
from terids.index_build.build import build, build_with_rules, extended
from terids.index_build.trees import PivotSpace

SETTINGS = Settings(
    attributes=["title", "author", "country", Attribute("year", tolerance=2)], search="grid"
)
ROWS = masked(books(600), 0.2)


def items_under(tree, entry):
    if entry < len(tree.items):
        return [tree.items[entry]]
    children = range(*tree.starts[entry - len(tree.items) :][:2])
    return [item for child in children for item in items_under(tree, child)]


@pytest.mark.parametrize("later", [0, 7])
def test_a_node_of_the_dr_index_bounds_exactly_its_rows(later):
    index = build(rows_of(ROWS[later:], SETTINGS), SETTINGS)
    index = extended(index, rows_of(ROWS[:later], SETTINGS)) if later else index
    repository, (tree, signatures) = index.repository, index.row_index
    space = PivotSpace(repository, index.pivots, index.lookup.tolerances)
    assert sorted(items_under(tree, len(ROWS) + tree.roots.item())) == list(range(len(ROWS)))
    for node in range(len(tree.starts) - 1):
        for j, column in enumerate(repository.table):
            features, bits = space.points(j, column[items_under(tree, len(ROWS) + node)])
            np.testing.assert_array_equal(tree.boxes.low[node, j], np.fmin.reduce(features))
            np.testing.assert_array_equal(tree.boxes.high[node, j], np.fmax.reduce(features))
            assert signatures[len(ROWS) + node, j] == np.bitwise_or.reduce(bits)


@pytest.fixture(scope="module")
def index():
    rules = [Rule((Condition("country", constant=f"land{n}"),), "year") for n in range(7)]
    rules += [
        Rule((Condition("title", Interval(0.1, 0.3)),), "year", Interval(0, 0.4)),
        Rule((Condition("title", Interval(0, 0.5)), Condition("author")), "year"),
        Rule((Condition("title", Interval(0, 0.2)),), "author"),
    ]
    return build_with_rules(rows_of(ROWS, SETTINGS), SETTINGS, rules)


def test_the_lattice_combines_the_groups_of_each_dependent(index):
    tree = index.rule_tree
    author, year = tree.roots
    assert items_under(tree, len(tree.items) + author) == [9]
    groups = range(*tree.starts[year : year + 2])
    assert sorted(sorted(items_under(tree, g)) for g in groups) == [list(range(7)), [7, 8]]
    assert tree.boxes.high[year, :, IS_USED].tolist() == [1, 1, 1, 0]
    assert tree.boxes.high[year, :, INTERVAL].tolist() == [0.5, 0, 0, 0.4]


def test_the_descent_leaves_out_rules_and_rows(index):
    imputer, tree = Imputer(index, SETTINGS), index.rule_tree
    title = next(row["title"] for row in ROWS if row["title"] and row["author"])
    records = [{"country": "land3"}, {"title": title, "year": "1999"}]
    incomplete = imputer.incomplete_records(cells_of(records, SETTINGS), np.arange(2))
    for_author, for_year = imputer.sample_lookup.tree_queries(incomplete)
    selected = tree.items[imputer.sample_lookup.select_rules(for_year).items].tolist()
    assert 3 in selected and len(selected) <= 4 and max(selected) < 7
    *_, leaves = imputer.sample_lookup.descend(for_author)
    without_title, with_title = np.diff(leaves.rows.starts)
    assert without_title == 0 < with_title < index.row_index.tree.leaf_count / 2
