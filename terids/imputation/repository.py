"""The data repository R: each attribute's distinct values, and which of them each row has."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from terids.core.attribute import Attribute
from terids.core.batch import Cells, Rows, Values
from terids.core.errors import InputError
from terids.core.jit import inline, kernel
from terids.core.ragged import Array, Texts, starts_of
from terids.core.settings import FOLDING
from terids.text.splitting import Splitter

if TYPE_CHECKING:  # so that a change to a type leaves the cached kernels valid
    from terids.text.tokens import Tokeniser

MISSING = -1

_MAX_TOKENS = 1 << 30


class Domain(NamedTuple):
    """An attribute's distinct token sets, in order of first appearance: dom(A)."""

    values: Values
    spellings: Texts  # each value's smallest spelling

    @property
    def size(self) -> int:
        return self.spellings.size


class Repository(NamedTuple):
    streams: list[str]
    stream: Array  # int32, each row's index into ``streams``
    ids: Texts
    table: Array  # int32 [attribute, row]: an index into the attribute's domain, or MISSING
    domains: list[Domain]

    @staticmethod
    def empty(attributes: Sequence[Attribute]) -> "Repository":
        none = Texts.of([])
        domain = Domain(Splitter((), FOLDING).column([none]).values, none)
        table = np.empty((len(attributes), 0), np.int32)
        return Repository([], np.empty(0, np.int32), none, table, [domain] * len(attributes))

    @property
    def size(self) -> int:
        return self.ids.size

    def take(self, rows: Array) -> "Repository":
        """Some of the rows, with no value that only the others had."""
        table, domains = self.table[:, rows].copy(), []
        for column, (values, spellings) in zip(table, self.domains, strict=True):
            observed = column != MISSING
            used, firsts, places = np.unique(
                column[observed], return_index=True, return_inverse=True
            )
            order = firsts.argsort()
            column[observed] = order.argsort()[places]
            kept = used[order].astype(np.int64)
            domains.append(Domain(values.take(kept), spellings.take(kept)))
        return Repository(self.streams, self.stream[rows], self.ids.take(rows), table, domains)

    def cells(self, rows: Array) -> Cells:
        """The tokens of some rows."""
        table = self.table[:, rows]
        observed = table != MISSING
        parts = [
            domain.values.take(column[seen].astype(np.int64))
            for domain, column, seen in zip(self.domains, table, observed, strict=True)
        ]
        places = (np.cumsum(observed) - 1).reshape(table.shape).T[observed.T]
        starts = starts_of(observed.T.ravel())
        return Cells(len(table), starts, Values.concat(parts).take(places), np.ones(len(places)))


def extend(
    old: Repository, rows: Mapping[str, Iterable[Rows]], tokenise: "Tokeniser"
) -> Repository:
    """Add the rows of some streams. Old rows and old values keep their numbers."""
    streams = [*old.streams, *sorted(rows.keys() - set(old.streams))]
    stream, ids, cells, spellings = [old.stream], [old.ids], [], []
    tokens = 0
    for name in sorted(rows):
        for some in rows[name]:
            stream.append(np.full(some.size, streams.index(name), np.int32))
            ids.append(some.ids)
            cells.append(tokenise(some.columns))
            spellings.append(tokenise.spellings(some.columns))
            tokens += len(cells[-1].values.tokens)
            if tokens > _MAX_TOKENS:
                raise InputError(f"the repository has over {_MAX_TOKENS:,} tokens. Use a sample.")
    if not cells:
        return old
    added, spelled = Cells.concat(cells), Texts.concat(spellings)
    table = np.hstack([old.table, np.full((added.width, added.size), MISSING, np.int32)])
    domains = []
    for j, observed in enumerate(~added.missing().T):
        at = np.flatnonzero(observed) * added.width + j
        more = Domain(added.values.take(added.starts[at].astype(np.int64)), spelled.take(at))
        domain, table[j, old.size :][observed] = _merged(old.domains[j], more)
        domains.append(domain)
    return Repository(streams, np.concatenate(stream), Texts.concat(ids), table, domains)


def fingerprints(values: Values) -> Array:
    """A hash of each token set. Tokens are hashes already, so their sum will do."""
    sums = np.zeros(len(values.tokens) + 1, np.uint64)
    np.cumsum(values.tokens * values.weights, out=sums[1:])
    return np.diff(sums[values.starts])


def _merged(old: Domain, more: Domain) -> tuple[Domain, Array]:
    """The domain with the values of ``more`` added, and the index of each added value in it."""
    values = Values.concat([old.values, more.values])
    spellings = Texts.concat([old.spellings, more.spellings])
    numbers, smallest = _distinct(fingerprints(values), spellings)
    return Domain(values.take(smallest), spellings.take(smallest)), numbers[old.size :]


@kernel
def _distinct(hashes: Array, spellings: Texts) -> tuple[Array, Array]:
    """Number the distinct hashes by first appearance.

    Returns each hash's number and, for each number, the index of its smallest spelling.
    """
    slot_count = 2 * len(hashes) + 1
    slots = np.full(slot_count, -1, np.int32)
    numbers, smallest = np.empty(len(hashes), np.int32), np.empty(len(hashes), np.int64)
    count = 0
    for at in range(len(hashes)):
        slot = np.int64(hashes[at] % np.uint64(slot_count))
        while slots[slot] >= 0 and hashes[smallest[slots[slot]]] != hashes[at]:
            slot = (slot + 1) % slot_count
        if slots[slot] < 0:
            slots[slot], smallest[count] = count, at
            count += 1
        elif precedes(spellings, at, smallest[slots[slot]]):
            smallest[slots[slot]] = at
        numbers[at] = slots[slot]
    return numbers, smallest[:count]


@inline
def precedes(texts: Texts, a: int, b: int) -> bool:
    """Whether text a sorts before text b."""
    i, k = texts.starts[a], texts.starts[b]
    while i < texts.starts[a + 1] and k < texts.starts[b + 1]:
        if texts.data[i] != texts.data[k]:
            return texts.data[i] < texts.data[k]
        i, k = i + 1, k + 1
    return k < texts.starts[b + 1]
