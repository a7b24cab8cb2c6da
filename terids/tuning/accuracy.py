"""How accurate tuned settings are: a range of F-scores, or why there can be none."""

import math
from typing import NamedTuple

from terids.core.ragged import Array

NO_MATCHES = "No pairs stand out from chance: there may be few matches, or none."
ONE_COLUMN = "One column alone cannot show which of its similar values are the same thing."
FREE_TEXT = "Free text does not show where duplicates end and look-alikes begin."
LOOK_ALIKES = "Too many pairs could be either matches or look-alikes."

_MIN_MATCHES = 3
_MAX_WIDTH = 28  # a wider range says nothing
_STANDARD_ERRORS = 2
#: What the scores cannot show, such as matches that differ throughout, is allowed for by this
#: factor on the errors that they do show, and these further points.
_UNSEEN_FACTOR, _UNSEEN_POINTS = 1.5, 2


class Accuracy(NamedTuple):
    """F-scores are in %."""

    f_score: tuple[int, int] | None  # the low and the high end; None if it cannot be told
    doubt: str = ""  # why it cannot be told
    measured: float | None = None  # with labels: by cross-validation
    labelled: int = 0  # how many true pairs that is measured on


def measured(f_scores: list[float], true_pairs: int, entities: int) -> Accuracy:
    """The range around F-scores that were measured: of the pairs, and then of the entities."""
    low, high = min(f_scores), max(f_scores)
    ends = low - _noise(low, entities), high + _noise(high, entities)
    return Accuracy(_rounded(*ends), "", f_scores[0], true_pairs)


def estimated(matched: Array, low: Array, high: Array, counts: Array, entities: int) -> Accuracy:
    """The range for the pairs in a mask, given a low and a high match probability for every pair.

    At the low end, doubtful pairs are false where they are matched, and true where they are not.
    """
    found = counts[matched].sum()
    if low[matched] @ counts[matched] < _MIN_MATCHES:
        return Accuracy(None, NO_MATCHES)

    def f_score(inside: Array, outside: Array) -> float:
        correct, missed = inside[matched] @ counts[matched], outside[~matched] @ counts[~matched]
        return 200 * correct / (found + correct + missed)

    least, most = f_score(low, high), f_score(high, low)
    least = 100 - _UNSEEN_FACTOR * (100 - least) - _UNSEEN_POINTS - _noise(least, entities)
    ends = _rounded(least, most + _noise(most, entities))
    return Accuracy(ends) if ends[1] - ends[0] <= _MAX_WIDTH else Accuracy(None, LOOK_ALIKES)


def _noise(f_score: float, entities: int) -> float:
    """How far chance moves an F-score over so many entities (the Agresti-Coull interval)."""
    share = (f_score / 100 * entities + 2) / (entities + 4)
    return 100 * _STANDARD_ERRORS * math.sqrt(share * (1 - share) / (entities + 4))


def _rounded(low: float, high: float) -> tuple[int, int]:
    return max(0, math.floor(low)), min(100, math.ceil(high))
