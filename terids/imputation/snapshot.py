"""A snapshot: a repository, the rules mined from it and their two indexes, stored as one file."""

import functools
from collections.abc import Sequence

from msgspec import Struct

from terids.core.attribute import Attribute
from terids.core.envelope import StoredFormat
from terids.core.errors import InputError
from terids.core.ragged import Array
from terids.imputation.repository import MISSING, Repository
from terids.imputation.row_groups import RepositoryLookup
from terids.imputation.rules import Condition, MiningLimits, Rule, radii_of
from terids.imputation.trees import RowIndex
from terids.io.atomic import Location, atomic_file
from terids.io.formats.table import column_key
from terids.io.limits import in_mebibytes
from terids.similarity.artree import Tree
from terids.similarity.measure import Measure
from terids.similarity.pivots import Pivots
from terids.text.token_kinds import token_kind

MAX_SNAPSHOT_BYTES = 1 << 30


class Snapshot(
    Struct,
    frozen=True,
    eq=False,
    dict=True,
    rename={"max_distances": "reach", "statistics": "evidence"},
):
    """The repository, rules and indexes that imputation uses. The file holds these fields."""

    attributes: tuple[Attribute, ...]
    nulls: tuple[str, ...]
    mining: MiningLimits
    max_distances: list[float]  # for each attribute, the widest interval that mining may use
    repository: Repository
    pivots: Pivots
    rules: list[Rule[int]]
    statistics: Array  # float64 [rule, STATISTICS]: the sums that an update adds to
    rule_tree: Tree  # the CDD-index
    row_index: RowIndex  # the DR-index
    folding: int | None  # None if both foldings give the repository the same tokens

    @property
    def size(self) -> int:
        """How many rows the repository has."""
        return self.repository.size

    @functools.cached_property
    def named_rules(self) -> list[Rule[str]]:
        """The rules, with names for attributes and texts for constants."""
        return list(map(self._named, self.rules))

    @functools.cached_property
    def lookup(self) -> RepositoryLookup:
        radii = radii_of(self.rules, len(self.attributes))
        return RepositoryLookup(self.repository, Measure.of(self.attributes).tolerances, radii)

    def places_in(self, attributes: Sequence[Attribute]) -> list[int]:
        """Each snapshot attribute's position among a run's. Both must have the same attributes."""
        wanted = ours = [attribute.name for attribute in self.attributes]
        given = theirs = [attribute.name for attribute in attributes]
        if set(ours) != set(theirs):
            wanted, given = list(map(column_key, ours)), list(map(column_key, theirs))
        if not len(wanted) == len(set(wanted)) == len(given) or set(wanted) != set(given):
            raise InputError(
                f"the index has the attributes {','.join(ours)}, and this run has "
                f"{','.join(theirs)}. Build the index with the run's --attributes or --config, or "
                "run with the index's."
            )
        places = [given.index(key) for key in wanted]
        for attribute, place in zip(self.attributes, places, strict=True):
            held, asked = token_kind(attribute), token_kind(attributes[place])
            if held != asked:
                raise InputError(
                    f"the index holds attribute {attribute.name!r} as {held}, and this "
                    f"run as {asked}. Build it with the run's --config."
                )
        return places

    def row(self, row: int) -> tuple[str, str, dict[str, str]]:
        """A row's stream, its id, and its observed values, each in its smallest spelling."""
        streams, stream, ids, table, domains = self.repository
        cells = zip(self.attributes, domains, table[:, row], strict=True)
        values = {a.name: domain.spellings.at(at) for a, domain, at in cells if at != MISSING}
        return streams[stream[row]], ids.at(row), values

    def to_bytes(self) -> bytes:
        data = SNAPSHOT_FORMAT.pack(self)
        check_snapshot_size(len(data), "the snapshot")
        return data

    def save(self, path: Location) -> None:
        with atomic_file(path) as file:
            file.write(self.to_bytes())

    def _named(self, rule: Rule[int]) -> Rule[str]:
        names = [attribute.name for attribute in self.attributes]
        domains = self.repository.domains
        conditions = tuple(
            Condition(
                names[c.attribute],
                c.interval,
                None if c.constant is None else domains[c.attribute].spellings.at(c.constant),
            )
            for c in rule.conditions
        )
        return Rule(conditions, names[rule.dependent], rule.interval, rule.support, rule.confidence)


SNAPSHOT_FORMAT = StoredFormat("snapshot", 2, Snapshot)


def check_snapshot_size(size: int, place: str) -> None:
    if size > MAX_SNAPSHOT_BYTES:
        raise InputError(
            f"{place} has more than {in_mebibytes(MAX_SNAPSHOT_BYTES)}, which is the limit for a "
            "snapshot. Index fewer rows or attributes."
        )
