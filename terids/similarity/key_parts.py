"""Hashes the parts of blocking keys: a whole value, or an end of its normal form."""

import numpy as np

from terids.core.batch import Cells
from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.similarity.fields import character, characters, field
from terids.similarity.levels import NUMBER, UNTYPED
from terids.text.splitting import SEED, mix
from terids.text.typed.layout import DIGEST

#: The columns of a table of `KeyPart`.
ATTRIBUTE, LENGTH = range(2)
#: In place of a hash, where a record lacks the value.
ABSENT = np.uint64(0)


@kernel
def part_hashes(cells: Cells, parts: Array, kinds: Array) -> Array:
    """The `part_hash` of each record and part."""
    hashes = np.empty((len(cells.starts) // cells.width, len(parts)), np.uint64)
    count = (len(cells.starts) - 1) // cells.width
    for row in range(count):
        for p in range(len(parts)):
            hashes[row, p] = part_hash(cells, row, parts, p, kinds)
    return hashes[:count]


@inline
def part_hash(cells: Cells, row: int, parts: Array, p: int, kinds: Array) -> np.uint64:
    """An odd hash, or ABSENT. An imputed cell stands for its likeliest candidate."""
    j, length, values = parts[p, ATTRIBUTE], parts[p, LENGTH], cells.values
    value, state = cells.starts[row * cells.width + j], SEED
    if value == cells.starts[row * cells.width + j + 1]:
        return ABSENT
    if kinds[j] in (UNTYPED, NUMBER):
        for at in range(values.starts[value], values.starts[value + 1]):
            if values.weights[at]:
                state = mix(state, values.tokens[at])
    elif length == 0:
        state = mix(mix(state, field(values, value, DIGEST)), field(values, value, DIGEST + 1))
    else:
        begin, end = characters(values, value)
        if begin == end:
            return ABSENT
        if length > 0:
            end = min(begin + length, end)
        else:
            begin = max(end + length, begin)
        for at in range(begin, end):
            state = mix(state, character(values.tokens, at))
    return mix(state, 0) | np.uint64(1)
