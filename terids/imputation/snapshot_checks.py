"""Checks every array of a snapshot that was read from a file, so that kernels can trust it."""

import itertools
from collections.abc import Iterator

import numpy as np

from terids.core.attribute import is_numeric, type_of
from terids.core.batch import Values
from terids.core.ragged import Array, Texts
from terids.core.settings import FOLDING, MAX_ATTRIBUTES
from terids.imputation.repository import MISSING, Domain, Repository, fingerprints
from terids.imputation.rules import MAX_DETERMINANTS, STATISTICS, Rule
from terids.imputation.snapshot import Snapshot
from terids.imputation.trees import RULE_FEATURES
from terids.similarity.artree import FEATURES, Tree
from terids.similarity.pivots import MAX_PIVOTS, Pivots
from terids.text.typed.layout import BODY, LENGTH, WORD_BITS


def damaged_part(snapshot: Snapshot) -> str | None:
    """The name of the first part of the snapshot that fails a check, if any does."""
    return next((part for part, is_sound in _checks(snapshot) if not is_sound), None)


def _checks(snapshot: Snapshot) -> Iterator[tuple[str, bool]]:
    """Yield a part's name and whether it passed. Each check may rely on the checks before it."""
    width, repository = len(snapshot.attributes), snapshot.repository
    names = {attribute.name for attribute in snapshot.attributes}
    yield "attributes", 0 < len(names) == width <= MAX_ATTRIBUTES
    yield "attributes", len(snapshot.max_distances) == len(repository.domains) == width
    yield "attributes", all(0 <= distance <= 0.5 for distance in snapshot.max_distances)
    numeric = list(map(is_numeric, snapshot.attributes))
    yield "folding", snapshot.folding in (None, 1, FOLDING)
    yield "values", all(map(_is_domain, repository.domains, numeric))
    for attribute, domain in zip(snapshot.attributes, repository.domains, strict=True):
        type_ = type_of(attribute)
        yield "values", type_ in (None, "number") or _have_fields(domain.values, type_)
    yield "rows", _are_texts(repository.ids) and _are_rows(repository)
    yield "pivots", _are_pivots(snapshot.pivots, numeric)
    yield "rules", all(is_rule(rule, repository) for rule in snapshot.rules)
    statistics = snapshot.statistics
    yield "rules", _is_array(statistics, np.float64, len(snapshot.rules), STATISTICS)
    yield "rules", bool((abs(statistics) <= repository.size + 1).all())
    rule_tree, (row_tree, signatures) = snapshot.rule_tree, snapshot.row_index
    yield "CDD-index", _is_tree(rule_tree, len(snapshot.rules), (width, RULE_FEATURES))
    yield "CDD-index", _is_rule_tree(rule_tree, snapshot.rules)
    yield "DR-index", _is_tree(row_tree, repository.size, (width, FEATURES))
    entries = repository.size + len(row_tree.starts) - 1
    yield "DR-index", len(row_tree.roots) == 1 and _is_array(signatures, np.uint64, entries, width)


def _is_array(array: Array, dtype: type, *shape: int) -> bool:
    return array.dtype == dtype and array.shape == shape


def _are_in_range(array: Array, least: int, limit: int) -> bool:
    return bool(array.size == 0 or (least <= array.min() and array.max() < limit))


def _are_starts(starts: Array, dtype: type, items: int) -> bool:
    return (
        _is_array(starts, dtype, max(starts.size, 1))
        and (starts[0], starts[-1]) == (0, items)
        and bool((starts[1:] >= starts[:-1]).all())
    )


def _are_texts(texts: Texts) -> bool:
    starts, data = texts
    if not (_is_array(data, np.uint8, data.size) and _are_starts(starts, np.int64, data.size)):
        return False
    try:
        str(data.data, "utf-8")
    except UnicodeDecodeError:
        return False
    # No text may start in the middle of a character.
    return not (data[starts[starts < data.size]] & 0xC0 == 0x80).any()


def _are_values(values: Values, numeric: bool) -> bool:
    starts, tokens, weights, sizes = values
    if not (
        _is_array(tokens, np.uint64, tokens.size)
        and _is_array(weights, np.uint8, tokens.size)
        and _are_starts(starts, np.int32, tokens.size)
        and _is_array(sizes, np.int32, starts.size - 1)
        and _are_in_range(weights, 0, 2)
        and _are_in_range(sizes, 1, tokens.size + 1)
        and (starts[1:] > starts[:-1]).all()
    ):
        return False
    if numeric:
        return tokens.size == sizes.size == sizes.sum() == weights.sum() and bool(
            np.isfinite(tokens.view(np.float64)).all()
        )
    rising = tokens[1:] > tokens[:-1]
    rising[starts[1:-1] - 1] = True
    return bool(rising.all() and (np.add.reduceat(weights, starts[:-1], dtype=int) == sizes).all())


def _have_fields(values: Values, type_: str | None) -> bool:
    """Whether typed values are long enough for all the fields that their headers announce."""
    firsts, counts = values.starts[:-1], np.diff(values.starts)
    if (counts <= BODY).any():
        return False
    flags, length = np.divmod(values.tokens[firsts + LENGTH].astype(np.uint32), 1 << 16)
    further = flags >> WORD_BITS if type_ == "name" else 3 if type_ == "location" else 0
    return bool((BODY + (length + 1) // 2 + further < counts).all())


def _is_domain(domain: Domain, numeric: bool) -> bool:
    values, spellings = domain
    sound = _are_values(values, numeric) and _are_texts(spellings)
    return sound and len(values.sizes) == len(np.unique(fingerprints(values))) == spellings.size


def _are_rows(repository: Repository) -> bool:
    streams, stream, ids, table, domains = repository
    return (
        _is_array(stream, np.int32, ids.size)
        and _are_in_range(stream, 0, len(streams))
        and _is_array(table, np.int32, len(domains), ids.size)
        and all(domain.size <= ids.size for domain in domains)
        and all(_are_in_range(c, MISSING, d.size) for c, d in zip(table, domains, strict=True))
    )


def _are_pivots(pivots: Pivots, numeric: list[bool]) -> bool:
    starts, values = pivots
    return (
        _are_values(values, numeric=False)
        and _are_starts(starts, np.int32, len(values.sizes))
        and len(starts) == len(numeric) + 1
        and all(
            end - begin <= (0 if is_number else MAX_PIVOTS)
            for (begin, end), is_number in zip(itertools.pairwise(starts), numeric, strict=True)
        )
    )


def _is_tree(tree: Tree, item_count: int, features: tuple[int, int]) -> bool:
    """Whether each item is in one leaf, and each node has children that all precede the node."""
    items, starts, boxes = tree
    nodes = starts.size - 1
    return (
        _is_array(items, np.int32, item_count)
        and _are_in_range(items, 0, item_count)
        and bool(np.bincount(items, minlength=item_count).all())
        and _is_array(starts, np.int32, max(nodes, 0) + 1)
        and starts[0] == 0
        and item_count in starts
        and bool((starts[1:] > starts[:-1]).all())
        and bool((starts[1:] <= item_count + np.arange(nodes)).all())
        and all(_is_array(ends, np.float64, nodes, *features) for ends in boxes)
    )


def _is_rule_tree(tree: Tree, rules: list[Rule[int]]) -> bool:
    """Whether each rule has a leaf of its own, under the root of its dependent."""
    if tree.leaf_count != len(rules):
        return False
    entries = [rules[item].dependent for item in tree.items]
    for begin, end in itertools.pairwise(tree.starts.tolist()):
        if len(set(entries[begin:end])) > 1:
            return False
        entries.append(entries[begin])
    return entries[tree.starts[-1] :] == sorted({rule.dependent for rule in rules})


def is_rule(rule: Rule[int], repository: Repository) -> bool:
    """Whether a rule has one or two determinants, intervals within [0, 1], and known constants."""
    attributes = [*rule.determinants, rule.dependent]
    intervals = [rule.interval, *(condition.interval for condition in rule.conditions)]
    return (
        1 < len(set(attributes)) == len(attributes) <= MAX_DETERMINANTS + 1
        and all(0 <= attribute < len(repository.domains) for attribute in attributes)
        and all(0 <= interval.low <= interval.high <= 1 for interval in intervals)
        and all(
            condition.constant is None
            or 0 <= condition.constant < repository.domains[condition.attribute].size
            for condition in rule.conditions
        )
        and 0 <= rule.support <= repository.size
        and 0 <= rule.confidence <= 1
    )
