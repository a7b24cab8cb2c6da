"""The folded text of each record in the columns that an attribute pools."""

import unicodedata
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from terids.core.jit import kernel
from terids.core.ragged import Array, Texts
from terids.text.folding import CODE_POINT, KIND_SHIFT, SEPARATOR, fold
from terids.text.splitting import Markers, token_range

#: What becomes of separators: they stay, each run is one space, or that without the apostrophes.
AS_WRITTEN, WORDS, WORDS_WITHOUT_APOSTROPHES = range(3)
APOSTROPHES = "'’‘`"

_APOSTROPHES = tuple(map(ord, APOSTROPHES))
_SPACE, _ZERO = b" 0"
_FIRST_OTHER_DIGIT = 0x660  # after folding, no lower code point is a digit of another script


def cell_texts(
    columns: Sequence[Texts], markers: Markers, folding: int, spacing: int
) -> tuple[Array, Array]:
    """A ragged array of code points, with 0 to 9 for the digits of all scripts.

    A null marker gives nothing, and ``1997.0`` gives ``1997``.
    """
    folded = fold(Texts.concat(columns) if len(columns) > 1 else columns[0], folding)
    starts, points, highest = _joined(*folded, len(columns), markers, spacing)
    if highest >= _FIRST_OTHER_DIGIT:
        distinct, places = np.unique(points, return_inverse=True)
        digits = np.array([unicodedata.decimal(chr(point), -1) for point in distinct.tolist()])
        points = np.where(digits < 0, distinct, _ZERO + digits).astype(np.uint32)[places]
    return starts, points


def as_strings(starts: Array, points: Array) -> list[str]:
    text = points.tobytes().decode("utf-32-le")
    return [text[begin:end] for begin, end in pairwise(starts.tolist())]


@kernel
def _joined(
    folded_starts: Array, folded: Array, width: int, markers: Markers, spacing: int
) -> tuple[Array, Array, int]:
    count = (len(folded_starts) - 1) // width
    starts = np.zeros(count + 1, np.int64)
    points = np.empty(folded_starts[-1] + count * width, np.uint32)
    end = highest = 0
    for row in range(count):
        for cell in range(row, count * width, count):
            first, last = token_range(folded, folded_starts[cell], folded_starts[cell + 1], markers)
            needs_space = True
            for at in range(first, last):
                point = folded[at] & CODE_POINT
                if spacing == AS_WRITTEN or folded[at] >> KIND_SHIFT != SEPARATOR:
                    if needs_space and end > starts[row]:
                        points[end] = _SPACE
                        end += 1
                    points[end], needs_space, highest = point, False, max(highest, point)
                    end += 1
                elif spacing == WORDS or point not in _APOSTROPHES:
                    needs_space = True
        starts[row + 1] = end
    return starts, points[:end], highest
