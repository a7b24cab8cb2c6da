"""The pairs that a person has settled with a yes or a no."""

import hashlib
import itertools
from collections.abc import Iterable
from functools import cached_property

import msgspec
import numpy as np
from msgspec import Struct

from terids.core.batch import Keys
from terids.core.pairs import connected_components, pair_codes
from terids.core.ragged import Array
from terids.io.pair_files import Pair, Record

#: The number of a record that no decision names.
UNNAMED = -1


class Decisions(Struct, frozen=True, dict=True):
    """Settled pairs. The records that they name are numbered, for use in arrays."""

    streams: list[str]  # all those of the run, sorted
    yes: list[Pair]  # sorted
    no: list[Pair]

    @property
    def checksum(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self)).hexdigest()[:16]

    def numbers(self, keys: Keys) -> Array:
        """The number of each record, or UNNAMED. Records that repeat an id share its number."""
        records = zip(
            map(self.streams.__getitem__, keys.stream.tolist()), keys.ids.to_list(), strict=True
        )
        return np.array([self._numbers.get(record, UNNAMED) for record in records], np.int64)

    def are_yes(self, numbers: Array) -> Array:
        """For each pair of record numbers, whether it has a yes."""
        return _holds(self._yes_codes, pair_codes(numbers))

    def are_no(self, numbers: Array) -> Array:
        return _holds(self._no_codes, pair_codes(numbers))

    @cached_property
    def partners(self) -> dict[int, list[int]]:
        """For each record that has a yes, the records that it has one with."""
        partners: dict[int, list[int]] = {}
        for one, other in self._numbered(self.yes).tolist():
            partners.setdefault(one, []).append(other)
            partners.setdefault(other, []).append(one)
        return partners

    @cached_property
    def components(self) -> Array:
        """For each record, the least number among those that chains of yeses connect it to.

        A last item makes UNNAMED its own component.
        """
        components = connected_components(self._numbered(self.yes), len(self._numbers))
        return np.append(components, UNNAMED)

    @cached_property
    def separated(self) -> Array:
        """For each no, the components of its two records."""
        return self.components[self._numbered(self.no)]

    @cached_property
    def _numbers(self) -> dict[Record, int]:
        records = dict.fromkeys(itertools.chain(*self.yes, *self.no))
        return {record: number for number, record in enumerate(records)}

    @cached_property
    def _yes_codes(self) -> Array:
        return np.sort(pair_codes(self._numbered(self.yes)))

    @cached_property
    def _no_codes(self) -> Array:
        return np.sort(pair_codes(self._numbered(self.no)))

    def _numbered(self, pairs: Iterable[Pair]) -> Array:
        numbers = [self._numbers[record] for pair in pairs for record in pair]
        return np.array(numbers, np.int64).reshape(-1, 2)


def _holds(sorted_codes: Array, codes: Array) -> Array:
    return np.searchsorted(sorted_codes, codes, "right") > np.searchsorted(sorted_codes, codes)
