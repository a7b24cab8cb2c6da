"""Hashes the column of ``--partition-by``. The hashes are stored, so they cannot change."""

import numpy as np

from terids.core.ragged import Array, Texts
from terids.core.settings import FOLDING
from terids.text.splitting import Markers
from terids.text.typed.cell_texts import AS_WRITTEN, WORDS, cell_texts


def key_hashes_of(keys: Texts, ids: Texts, markers: Markers) -> Array:
    """`Batch.key_hashes`. Keys agree if their folded texts do, punctuation included."""
    starts, points = cell_texts([keys], markers, FOLDING, AS_WRITTEN)
    has_words = np.diff(cell_texts([keys], markers, FOLDING, WORDS)[0]) > 0
    hashes = Texts(points.itemsize * starts, points.view(np.uint8)).hashes()
    return np.where(has_words, hashes | np.uint64(1), ids.hashes() << np.uint64(2) | np.uint64(2))
