"""The answers as pairs of rows."""

import warnings
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from terids.core.errors import InputWarning
from terids.core.pairs import pair_codes
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.io.pair_files import Pair, Record
from terids.matching.decision_file import read_decisions
from terids.tuning.records import Schema


class Answers(NamedTuple):
    ends: Array  # sorted, and each pair once
    is_yes: Array

    @staticmethod
    def of(labels: Mapping[Pair, bool], rows: Mapping[Record, int], dedupe: bool) -> "Answers":
        """The answers about pairs that are compared."""
        usable = sorted(
            (*sorted([rows[a], rows[b]]), is_yes)
            for (a, b), is_yes in labels.items()
            if a in rows and b in rows and a != b and (dedupe or a[0] != b[0])
        )
        table = np.array(usable, np.int64).reshape(-1, 3)
        return Answers(table[:, :2].copy(), table[:, 2] == 1)

    @property
    def size(self) -> int:
        return len(self.is_yes)

    @property
    def are_all_alike(self) -> bool:
        return bool(self.is_yes.all() or not self.is_yes.any())

    def take(self, chosen: Array | slice) -> "Answers":
        return Answers(self.ends[chosen], self.is_yes[chosen])

    def applied(self, ends: Array, probabilities: Array) -> Array:
        """The match probabilities of some pairs, with 0 or 1 for those that are answered."""
        codes, answered = pair_codes(ends), pair_codes(self.ends)
        is_yes = np.isin(codes, answered[self.is_yes])
        return np.where(np.isin(codes, answered), is_yes, probabilities)


def decided_pairs(settings: Settings, schema: Schema) -> dict[Pair, bool]:
    """The yeses and noes in the file of decisions, if there is one."""
    if settings.decisions is None:
        return {}
    decisions = read_decisions(settings.decisions, schema.streams)
    return dict.fromkeys(decisions.yes, True) | dict.fromkeys(decisions.no, False)


def warn_of_unknown_ids(place: str, pairs: Collection[Pair], known: Collection[Record]) -> None:
    lacking = [[record for record in pair if record not in known] for pair in pairs]
    if unknown := [records[0] for records in lacking if records]:
        stream, id_ = unknown[0]
        warnings.warn(
            f"{place}: no record has an id of {len(unknown):,} of its {len(pairs):,} decisions, "
            f"such as {id_[:100]!r} of stream {stream!r}, so those are not used. Check --id. If "
            "the ids are row numbers, the other decisions may name the wrong records too: row "
            "numbers change when a file is re-sorted, or gains or loses rows.",
            InputWarning,
            stacklevel=1,
        )
