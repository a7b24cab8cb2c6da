"""Counts how rare each token is, for an evidence model."""

import math
from collections.abc import Sequence

import numpy as np

from terids.core.attribute import Attribute
from terids.core.batch import Cells
from terids.core.threads import in_parallel
from terids.similarity.idf import STEPS_PER_NAT, Idf, TokenWeights, idf_weight, token_frequencies
from terids.text.token_kinds import token_kind

#: Rarer tokens are not listed, and weigh as this many do. So a value that comes later in a stream
#: is no rarer than any that two records were seen to share.
_LEAST_FREQUENCY = 2


def count_rarities(cells: Cells, attributes: Sequence[Attribute]) -> Idf:
    """The IDF weights of the attributes that use them."""
    records = np.sum(~cells.missing(), axis=0)

    def weights_of(j: int) -> tuple[str, TokenWeights]:
        count, (tokens, frequencies) = int(records[j]), token_frequencies(cells, j)
        listed = frequencies > _LEAST_FREQUENCY
        weights = idf_weight(
            max(count, _LEAST_FREQUENCY), np.append(frequencies[listed], _LEAST_FREQUENCY)
        )
        return attributes[j].name, TokenWeights(token_kind(attributes[j]), tokens[listed], weights)

    return dict(in_parallel(weights_of, [j for j, a in enumerate(attributes) if a.idf]))


def with_least_frequency(table: TokenWeights, frequency: float) -> TokenWeights:
    """The same weights, but that no token counts as rarer than this."""
    ratio = (max(frequency, _LEAST_FREQUENCY) + 1) / (_LEAST_FREQUENCY + 1)
    lowering = round(STEPS_PER_NAT * math.log(ratio))
    most = max(int(table.weights[-1]) - lowering, 1)
    listed = table.weights[:-1] < most
    weights = np.append(table.weights[:-1][listed], most).astype(np.uint8)
    return table._replace(tokens=table.tokens[listed], weights=weights)
