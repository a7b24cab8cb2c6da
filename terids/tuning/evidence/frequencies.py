"""Counts the tokens of the whole input, since a sample cannot say how rare a value is."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from terids.core.attribute import Attribute
from terids.core.batch import Cells
from terids.core.ragged import Array
from terids.similarity.idf import Idf, TokenWeights, idf_weight, token_frequencies
from terids.text.token_kinds import token_kind

#: Rarer tokens are not listed, and weigh as this many do. So a value that comes later in a stream
#: is no rarer than any that two records were seen to share.
_LEAST_FREQUENCY = 2


def count_rarities(parts: Iterable[Cells], attributes: Sequence[Attribute]) -> Idf:
    """The IDF weights of the attributes that use them."""
    records = np.zeros(len(attributes), np.int64)
    tallies: dict[int, list[tuple[Array, Array]]] = {
        j: [] for j, attribute in enumerate(attributes) if attribute.idf
    }
    for cells in parts:
        records += np.sum(~cells.missing(), axis=0)
        for j, tally in tallies.items():
            tally.append(token_frequencies(cells, j))
            if sum(len(tokens) for tokens, _ in tally) > 2 * len(tally[0][0]):
                tally[:] = [_added(tally)]
    idf = {}
    for j, tally in tallies.items():
        attribute, count, (tokens, frequencies) = attributes[j], int(records[j]), _added(tally)
        listed = frequencies > _LEAST_FREQUENCY
        weights = idf_weight(
            max(count, _LEAST_FREQUENCY), np.append(frequencies[listed], _LEAST_FREQUENCY)
        )
        idf[attribute.name] = TokenWeights(token_kind(attribute), tokens[listed], weights)
    return idf


def with_least_frequency(table: TokenWeights, frequency: float) -> TokenWeights:
    """The same weights, but that no token counts as rarer than this."""
    lowering = round(16 * math.log((max(frequency, _LEAST_FREQUENCY) + 1) / (_LEAST_FREQUENCY + 1)))
    most = max(int(table.weights[-1]) - lowering, 1)
    listed = table.weights[:-1] < most
    weights = np.append(table.weights[:-1][listed], most).astype(np.uint8)
    return table._replace(tokens=table.tokens[listed], weights=weights)


def _added(tally: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    tokens, frequencies = map(np.concatenate, zip(*tally, strict=True))
    distinct, places = np.unique(tokens, return_inverse=True)
    return distinct, np.bincount(places, frequencies, len(distinct))
