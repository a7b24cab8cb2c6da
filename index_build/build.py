"""Builds a snapshot from rows, or brings one up to date with changed rows (section 5.5)."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from msgspec.structs import replace

from terids.core.batch import Rows
from terids.core.errors import InputError, InputWarning, choices
from terids.core.ragged import Texts
from terids.core.settings import FOLDING, Settings, attributes_of
from terids.imputation.repository import Repository, extend, fingerprints
from terids.imputation.row_groups import RepositoryLookup
from terids.imputation.rules import Condition, MiningLimits, Rule, describe, radii_of
from terids.imputation.snapshot import Snapshot
from terids.imputation.snapshot_checks import is_rule
from terids.index_build.confidence import measure_rules, with_confidence
from terids.index_build.deletes import Deletes
from terids.index_build.mining import MinedRules, Miner, choose_max_distances
from terids.index_build.trees import PivotSpace, index_rows, index_rules
from terids.similarity.measure import Measure
from terids.similarity.pivot_selection import choose_pivots, even_sample
from terids.text.tokens import Tokeniser

#: Rows by the name of their stream, or the rows of a single stream, which is named "repository".
Sources = Mapping[str, Iterable[Rows]] | Iterable[Rows]
#: A callback that takes the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]

_PANEL_ROWS = 2048
_SMALL_UPDATE = 0.05
NO_ROWS = "there are no rows to index. Give a repository that has records."


def build(
    rows: Sources,
    settings: Settings,
    mining: MiningLimits | None = None,
    progress: Progress | None = None,
) -> Snapshot:
    """Mine the rules of a repository. ``settings`` must name the attributes."""
    mining, progress = mining or MiningLimits(), progress or (lambda share: None)
    repository, settings = _read(Repository.empty(attributes_of(settings)), rows, settings)
    progress(0.4)
    return _mined(repository, settings, mining, progress)


def _mined(
    repository: Repository, settings: Settings, mining: MiningLimits, progress: Progress
) -> Snapshot:
    attributes = attributes_of(settings)
    tolerances = Measure.of(attributes).tolerances
    max_distances = choose_max_distances(repository, tolerances, mining)
    miner = Miner(RepositoryLookup(repository, tolerances, max_distances), max_distances, mining)
    progress(0.5)
    miner.discover(even_sample(np.arange(repository.size), _PANEL_ROWS), range(len(attributes)))
    progress(0.9)
    if not miner.mined.rules:
        warnings.warn(
            "no rule holds on this repository, so the index will impute nothing. Add rows or "
            "attributes, or lower --min-confidence.",
            InputWarning,
            stacklevel=2,
        )
    return _assemble(repository, settings, (mining, max_distances), miner.mined)


def build_with_rules(rows: Sources, settings: Settings, rules: Sequence[Rule[str]]) -> Snapshot:
    """A snapshot of these rules and no others, with their support and confidence measured."""
    attributes = attributes_of(settings)
    repository, settings = _read(Repository.empty(attributes), rows, settings)
    numbered = [_numbered(rule, settings, repository) for rule in rules]
    tolerances = Measure.of(attributes).tolerances
    lookup = RepositoryLookup(repository, tolerances, radii_of(numbered, len(attributes)))
    statistics = measure_rules(lookup, numbered)
    limits = MiningLimits(), choose_max_distances(repository, tolerances, MiningLimits())
    mined = MinedRules(list(map(with_confidence, numbered, statistics)), statistics)
    return _assemble(repository, settings, limits, mined)


def extended(
    old: Snapshot,
    rows: Sources,
    nulls: Sequence[str] = (),
    folding: int | None = None,
    deletes: Deletes | None = None,
) -> Snapshot:
    """Add rows, whose columns are in the snapshot's order, and bring the rules up to date.

    A rule that the new rows break is widened, or else dropped and narrower rules are sought in its
    place. If the new rows are few, other new rules are proposed from a panel of the new rows alone.

    If ``deletes`` remove any row, all is mined afresh, as rules, pivots and trees may all hold
    something of its values.
    """
    nulls = tuple(dict.fromkeys([*old.nulls, *nulls]))
    settings = Settings(attributes=old.attributes, nulls=nulls, folding=old.folding or folding)
    repository, settings = _read(old.repository, rows, settings, deletes)
    if deletes and (is_removed := deletes.removed_rows(repository, old.size)).any():
        if is_removed.all():
            raise InputError(
                f"this would remove all {repository.size:,} rows, and an index cannot be empty. "
                "Delete its file instead."
            )
        left = repository.take(np.flatnonzero(~is_removed))
        return _mined(left, settings, old.mining, lambda share: None)
    if repository.size == old.size:
        return old
    width, tolerances = len(old.attributes), Measure.of(old.attributes).tolerances
    is_small = repository.size - old.size < _SMALL_UPDATE * repository.size
    max_distances = (
        old.max_distances if is_small else choose_max_distances(repository, tolerances, old.mining)
    )
    lookup = RepositoryLookup(
        repository, tolerances, list(map(max, max_distances, radii_of(old.rules, width)))
    )
    miner = Miner(lookup, max_distances, old.mining)
    nearby = lookup.near_rows_from(old.size) if is_small else lookup
    dropped = miner.keep(old.rules, old.statistics + measure_rules(nearby, old.rules, old.size))
    all_rows = np.arange(repository.size)
    to_mine = sorted({rule.dependent for rule in dropped}) if is_small else range(width)
    miner.discover(even_sample(all_rows, _PANEL_ROWS), to_mine)
    if is_small:
        miner.discover(even_sample(all_rows[old.size :], _PANEL_ROWS // 8), range(width), nearby)
    mined, space = miner.mined, PivotSpace(repository, old.pivots, tolerances)
    trees = index_rules(space, mined.rules), index_rows(space, old.row_index)
    limits = old.mining, max_distances
    return Snapshot(
        old.attributes, nulls, *limits, repository, old.pivots, *mined, *trees, settings.folding
    )


def _read(
    old: Repository, rows: Sources, settings: Settings, deletes: Deletes | None = None
) -> tuple[Repository, Settings]:
    """Add rows. The settings that come back have a folding if the rows' tokens depend on it."""
    tokeniser, folding = Tokeniser.of(settings), settings.folding

    def watched(chunks: Iterable[Rows]) -> Iterator[Rows]:
        nonlocal folding
        for chunk in chunks:
            if folding is None and tokeniser.depends_on_folding(chunk.columns):
                folding = FOLDING
            yield chunk

    named = rows if isinstance(rows, Mapping) else {"repository": rows}
    if deletes:
        named = deletes.taken_from(named)
    repository = extend(old, {name: watched(named[name]) for name in named}, tokeniser)
    if repository.size == old.size and not (deletes and deletes.count):
        raise InputError(NO_ROWS)
    return repository, settings.replace(folding=folding)


def _assemble(
    repository: Repository,
    settings: Settings,
    limits: tuple[MiningLimits, list[float]],
    mined: MinedRules,
) -> Snapshot:
    attributes = attributes_of(settings)
    sample = repository.cells(even_sample(np.arange(repository.size), _PANEL_ROWS))
    pivots = choose_pivots(sample, Measure.of(attributes))
    space = PivotSpace(repository, pivots, Measure.of(attributes).tolerances)
    trees = index_rules(space, mined.rules), index_rows(space)
    nulls = tuple(settings.nulls)
    # Evidence is invalid without a prior, which a snapshot does not have.
    kept = tuple(replace(attribute, evidence={}) for attribute in attributes)
    return Snapshot(kept, nulls, *limits, repository, pivots, *mined, *trees, settings.folding)


def _numbered(rule: Rule[str], settings: Settings, rows: Repository) -> Rule[int]:
    attributes = attributes_of(settings)
    names = [attribute.name for attribute in attributes]
    if unknown := {*rule.determinants, rule.dependent} - set(names):
        name = min(unknown)
        raise InputError(
            f"rule {describe(rule)}: there is no attribute {name!r}. {choices(name, names)}"
        )
    conditions = []
    for condition in rule.conditions:
        x = names.index(condition.attribute)
        if condition.constant is None:
            conditions.append(Condition(x, condition.interval))
            continue
        tokenise = Tokeniser([attributes[x]], (), settings.folding)
        wanted = tokenise([[Texts.of([condition.constant])]]).values
        found = np.flatnonzero(np.isin(fingerprints(rows.domains[x].values), fingerprints(wanted)))
        if not len(found):
            raise InputError(f"rule {describe(rule)}: no row has {condition.constant!r}.")
        conditions.append(Condition(x, constant=int(found[0])))
    numbered = Rule(tuple(conditions), names.index(rule.dependent), rule.interval)
    if not is_rule(numbered, rows):
        raise InputError(
            f"rule {describe(rule)}: give one or two determinants other than the dependent, and "
            "intervals within [0, 1]."
        )
    return numbered
