"""Compares texts as the values of one attribute, with the product's compiled code."""

import numba
import numpy as np

from terids.core.attribute import Attribute, signed_tolerance, type_of
from terids.core.attribute_types import levels_of
from terids.core.ragged import Texts
from terids.similarity.levels import Comparisons, agree, level_of
from terids.similarity.measure import similarity
from terids.text.tokens import Tokeniser


@numba.njit
def _compare(values, ends, kind, nearness, tolerance):
    levels, agreed = np.empty(len(ends), np.int64), np.empty(len(ends), np.bool_)
    similarities = np.empty(len(ends))
    for k in range(len(ends)):
        a, b = ends[k, 0], ends[k, 1]
        levels[k] = level_of(kind, values, a, values, b, nearness)
        agreed[k] = agree(kind, values, a, values, b)
        similarities[k] = similarity(values, a, values, b, tolerance)
    return levels, agreed, similarities


def tokenised(texts, **settings):
    """The cells of some texts. A tuple of texts is pooled from as many columns."""
    columns = zip(*(text if isinstance(text, tuple) else (text,) for text in texts), strict=True)
    return Tokeniser([Attribute("a", **settings)])([list(map(Texts.of, columns))])


def compare_all(pairs, **settings):
    """For each pair of texts: its level or None, whether it agrees, and its similarity."""
    attribute = Attribute("a", **settings)
    cells = tokenised([text for pair in pairs for text in pair], **settings)
    assert not cells.missing().any()
    (kind,), (nearness,) = Comparisons.of([attribute])
    ends = np.arange(2 * len(pairs)).reshape(-1, 2)
    levels, *others = _compare(cells.values, ends, kind, nearness, signed_tolerance(attribute))
    names = [*levels_of(type_of(attribute)), None]
    return list(zip([names[level] for level in levels], *others, strict=True))


def compare(a, b, **settings):
    """`compare_all` for one pair, which must give the same in either order."""
    forth, back = compare_all([(a, b), (b, a)], **settings)
    assert forth == back
    return forth
