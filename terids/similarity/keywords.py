"""Topic keywords, and whether a value holds one (the paper's ϖ)."""

import functools
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells, Values
from terids.core.errors import InputError, InputWarning
from terids.core.jit import inline, kernel
from terids.core.ragged import Array, Texts
from terids.core.settings import FOLDING
from terids.similarity.measure import overlap
from terids.similarity.summary import Summary, signature
from terids.text.splitting import Splitter


class Keywords(NamedTuple):
    """The words of each keyword. A value holds a keyword if it has all of its words."""

    words: Values
    signatures: Array  # uint64


@functools.lru_cache(maxsize=1024)
def keywords_of(topics: tuple[str, ...], folding: int | None = None) -> Keywords:
    """Tokenise keywords as values are, except that ``null`` and ``nan`` are words here."""
    cells = Splitter((), folding or FOLDING).column([Texts.of(topics)])
    for topic, is_missing in zip(topics, cells.missing()[:, 0], strict=True):
        if is_missing:
            raise InputError(f"topic {topic!r} has no letter or digit. Give a word to look for.")
    return Keywords(cells.values, _signatures(cells.values))


def check_topics(topics: Sequence[str]) -> None:
    """Refuse a keyword without words, and warn if a keyword looks like a comma-separated list."""
    keywords_of(tuple(topics))
    for topic in topics:
        if "," in topic:
            message = (
                f"topic {topic!r} is one keyword, which needs all its words in one attribute. "
                "To match any one of the words, give each as a separate topic."
            )
            warnings.warn(message, InputWarning, stacklevel=2)


@kernel
def _signatures(values: Values) -> Array:
    bits = np.empty(len(values.sizes), np.uint64)
    for value in range(len(bits)):
        bits[value] = signature(values, value)
    return bits


@inline
def value_holds(values: Values, value: int, bits: np.uint64, keywords: Keywords) -> bool:
    """Whether a value holds a keyword. ``bits`` is a signature that covers the value."""
    for k in range(len(keywords.signatures)):
        possible = bits & keywords.signatures[k] == keywords.signatures[k]
        if possible and overlap(keywords.words, k, values, value) == keywords.words.sizes[k]:
            return True
    return False


@inline
def on_topic(cells: Cells, summary: Summary, row: int, keywords: Keywords) -> bool:
    """Whether any instance of a record holds a keyword. Always true if there are no keywords."""
    if len(keywords.signatures) == 0:
        return True
    for j in range(cells.width):
        cell = row * cells.width + j
        for value in range(cells.starts[cell], cells.starts[cell + 1]):
            if value_holds(cells.values, value, summary.signatures[row, j], keywords):
                return True
    return False


@kernel
def records_on_topic(cells: Cells, summary: Summary, keywords: Keywords) -> Array:
    """`on_topic` for every record."""
    hits = np.empty(len(summary.total_distance), np.bool_)
    for row in range(len(hits)):
        hits[row] = on_topic(cells, summary, row, keywords)
    return hits
