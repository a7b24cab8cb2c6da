"""Pairs of record numbers, as the rows of an array: their codes, and the components they form."""

import numpy as np

from terids.core.ragged import Array


def pair_codes(ends: Array) -> Array:
    """One integer for each pair, whichever of its ends comes first. Negative if either is."""
    ours, theirs = ends.astype(np.int64, copy=False).T
    return np.minimum(ours, theirs) << 32 | np.maximum(ours, theirs)


def distinct_pairs(ends: Array) -> Array:
    """Each pair once, the smaller number first, sorted."""
    codes = np.sort(pair_codes(ends))
    codes = codes[np.diff(codes, prepend=-1) > 0]
    return np.column_stack([codes >> 32, codes & 0xFFFFFFFF])


def connected_components(links: Array, count: int) -> Array:
    """For each of ``count`` records, the smallest record number in its component.

    >>> connected_components(np.array([[1, 3], [3, 4]]), 5).tolist()
    [0, 1, 2, 1, 1]
    """
    labels = np.arange(count)
    while len(links := links[links[:, 0] != links[:, 1]]):
        # Each root moves under the smallest root that it is linked to.
        np.minimum.at(labels, links.max(axis=1), links.min(axis=1))
        while (labels != (above := labels[labels])).any():
            labels = above
        links = labels[links]
    return labels
