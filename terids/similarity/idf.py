"""Token weights that make rare tokens count for more, fixed before any record streams."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from terids.core.attribute import Attribute
from terids.core.batch import Cells, Values
from terids.core.envelope import StoredFormat
from terids.core.errors import InputError
from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.core.settings import FOLDING
from terids.text.token_kinds import token_kind

#: An IDF weight is this many times a natural logarithm. Weights are stored, so it cannot change.
STEPS_PER_NAT = 16


class TokenWeights(NamedTuple):
    """The weights of one attribute's tokens."""

    kind: str  # the attribute's `token_kind`
    tokens: Array  # uint64, sorted
    weights: Array  # uint8: one for each token, then one for any token that was never seen

    def is_sound(self) -> bool:
        """Whether a table read from a file has the types, shapes and order that kernels assume."""
        tokens, weights = self.tokens, self.weights
        return bool(
            (tokens.dtype, tokens.ndim, weights.dtype) == (np.uint64, 1, np.uint8)
            and weights.shape == (len(tokens) + 1,)
            and weights.all()
            and (tokens[1:] > tokens[:-1]).all()
        )


#: Token weights by attribute name.
Idf = dict[str, TokenWeights]


class IdfFile(Struct):
    weights: Idf
    folding: int


IDF_FORMAT = StoredFormat("idf file", 2, IdfFile)


def pack_idf(idf: Idf, folding: int | None) -> bytes:
    return IDF_FORMAT.pack(IdfFile(idf, folding or FOLDING))


def read_idf_file(path: Path) -> IdfFile:
    try:
        stored = IDF_FORMAT.unpack(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(
            f"cannot read idf_file {path}: {error.strerror}. Keep it beside its config file."
        ) from error
    if stored.folding not in (1, FOLDING):
        raise InputError(f"{path} is damaged in its folding. Copy or build it again.")
    return stored


def idf_weight(records: int, frequencies: Array) -> Array:
    """1 + 16·ln((records + 1) / (frequencies + 1)), rounded, and at most 255.

    Whole numbers add up to the same in any order, which keeps every score reproducible.
    """
    steps = np.rint(STEPS_PER_NAT * np.log((records + 1) / (frequencies + 1)))
    return np.minimum(1 + steps, 255).astype(np.uint8)


def count_idf(cells: Cells, attributes: Sequence[Attribute]) -> Idf:
    """Each attribute's token weights, from the records in which the attribute is observed."""
    idf, missing = {}, cells.missing()
    for j, attribute in enumerate(attributes):
        tokens, frequencies = token_frequencies(cells, j)
        weights = idf_weight(int(np.sum(~missing[:, j])), np.append(frequencies, 0))
        idf[attribute.name] = TokenWeights(token_kind(attribute), tokens, weights)
    return idf


def token_frequencies(cells: Cells, j: int) -> tuple[Array, Array]:
    """The sorted tokens of attribute j, and how many records hold each."""
    rows = np.flatnonzero(~cells.missing()[:, j])
    values = cells.values.take(cells.starts[rows * cells.width + j].astype(np.int64))
    return np.unique(values.tokens[values.weights > 0], return_counts=True)


def by_position(idf: Idf, attributes: Sequence[Attribute]) -> dict[int, TokenWeights]:
    """The weights of the attributes that use them."""
    return {j: idf[attribute.name] for j, attribute in enumerate(attributes) if attribute.idf}


def weigh_cells(cells: Cells, tables: Mapping[int, TokenWeights]) -> Cells:
    return cells._replace(values=weigh(cells.values, cells.starts, tables, cells.width))


def weigh(values: Values, starts: Array, tables: Mapping[int, TokenWeights], width: int) -> Values:
    """Apply weights to the values of cells, given the cells' starts and a table by attribute."""
    if not tables:
        return values
    values = values._replace(weights=values.weights.copy(), sizes=values.sizes.copy())
    for j, table in tables.items():
        _weigh(values, starts, (j, width), table.tokens, table.weights)
    return values


@kernel
def _weigh(
    values: Values, starts: Array, attribute: tuple[int, int], tokens: Array, weights: Array
) -> None:
    """Give one attribute's tokens their IDF weights, and update the sizes of its values.

    Tokens are hashes, so their top bits lead to a short range of the table. Finding those ranges
    is worth less the fewer tokens there are to look up.
    """
    (j, width), bits = attribute, 1
    while 1 << bits < min(2 * len(tokens), len(values.tokens) // width // 16):
        bits += 1
    shift, firsts = np.uint64(64 - bits), np.empty((1 << bits) + 1, np.int32)
    firsts[0] = longest = 0
    for top in range(1, 1 << bits):
        firsts[top] = _index_below(tokens, 0, len(tokens), (np.uint64(top) << shift) - np.uint64(1))
        longest = max(longest, firsts[top] - firsts[top - 1])
    length = min(max(longest + 1, len(tokens) - firsts[(1 << bits) - 1]), len(tokens))
    for cell in range(j, len(starts) - 1, width):
        for value in range(starts[cell], starts[cell + 1]):
            size = 0
            for at in range(np.uint64(values.starts[value]), np.uint64(values.starts[value + 1])):
                if values.weights[at]:
                    token = values.tokens[at]
                    first = min(firsts[token >> shift], len(tokens) - length)
                    place = _index_below(tokens, first, length, token)
                    place = place if length and tokens[np.uint64(place)] == token else len(tokens)
                    values.weights[at] = weights[np.uint64(place)]
                    size += values.weights[at]
            values.sizes[value] = size


@inline
def _index_below(tokens: Array, at: int, length: int, token: np.uint64) -> int:
    """The last index of a sorted range with at most this token, or its first. Does not branch."""
    while length > 1:
        half = length >> 1
        at += half * (tokens[np.uint64(at + half)] <= token)
        length -= half
    return at
