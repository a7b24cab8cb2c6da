"""Hides attributes of some records, as section 6.1 of the paper does to make streams incomplete."""

import numpy as np

from terids.core.batch import Cells


def mask(cells: Cells, rate: float, count: int, seed: int) -> Cells:
    """Hide ``count`` observed attributes (m) in a share ``rate`` of the records (ξ).

    With the same seed, a higher rate or count hides every cell that a lower one hides.
    """
    rng, observed = np.random.default_rng(seed), ~cells.missing()
    chosen = rng.permutation(cells.size) < round(rate * cells.size)
    ranks = (rng.random(observed.shape) - observed).argsort(axis=1).argsort(axis=1)
    hidden = chosen[:, None] & (ranks < count)
    return cells.without(hidden.ravel())
