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
    return np.minimum(1 + np.rint(16 * np.log((records + 1) / (frequencies + 1))), 255).astype(
        np.uint8
    )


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


def weigh(values: Values, starts: Array, tables: Mapping[int, TokenWeights], width: int) -> Values:
    """Apply weights to the values of cells, given the cells' starts and a table by attribute."""
    if not tables:
        return values
    values = values._replace(weights=values.weights.copy(), sizes=values.sizes.copy())
    for j, table in tables.items():
        _weigh(values, starts, np.arange(j, len(starts) - 1, width), table.tokens, table.weights)
    return values


@kernel
def _weigh(values: Values, starts: Array, cells: Array, tokens: Array, weights: Array) -> None:
    for cell in cells:
        for value in range(starts[cell], starts[cell + 1]):
            values.sizes[value] = 0
            for at in range(values.starts[value], values.starts[value + 1]):
                if values.weights[at]:
                    values.weights[at] = weights[_index_of(tokens, values.tokens[at])]
                    values.sizes[value] += values.weights[at]


@inline
def _index_of(tokens: Array, token: np.uint64) -> int:
    """A token's index in sorted ``tokens``, or their count if it is absent. Does not branch."""
    at, left = 0, len(tokens)
    while left > 1:
        half = left >> 1
        at += half * (tokens[np.uint64(at + half)] <= token)
        left -= half
    return at if left and tokens[at] == token else len(tokens)
