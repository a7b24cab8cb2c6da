"""How accurate tuned settings are: a range of F-scores, or why there can be none."""

import math
from typing import NamedTuple

from terids.core.ragged import Array

NO_MATCHES = "No pairs stand out from chance, or too few to judge."
ONE_COLUMN = "Only one column tells the records apart, so no other can confirm a match."
FREE_TEXT = "Without a date, phone, e-mail or address, duplicates and look-alikes blur."
FEW_RECORDS = "There are too few records to learn from."
LOOK_ALIKES = "Too many pairs could be either matches or look-alikes."

_MIN_MATCHES = 3
_MAX_WIDTH = 20  # a wider range says nothing
_STANDARD_ERRORS = 2
#: Points allowed for what the scores cannot show, such as twins, or matches that differ throughout.
_UNSEEN = 3


class Accuracy(NamedTuple):
    """F-scores are in %."""

    f_score: tuple[int, int] | None  # the low and the high end; None if it cannot be told
    doubt: str = ""  # why it cannot be told
    measured: float | None = None  # on labels that the fit has not seen
    labelled: int = 0  # how many true pairs that is measured on
    answers: int = 0  # how many pairs with a yes or a no corrected the fit


def measured(f_scores: list[float], true_pairs: int, entities: int) -> Accuracy:
    """The range around F-scores that were measured: of the pairs, and then of the entities."""
    low, high = min(f_scores), max(f_scores)
    ends = low - noise(low, entities), high + noise(high, entities)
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
    least -= _UNSEEN + noise(least, entities)
    ends = _rounded(least, most + noise(most, entities) / 2)
    return Accuracy(ends) if ends[1] - ends[0] <= _MAX_WIDTH else Accuracy(None, LOOK_ALIKES)


def noise(f_score: float, entities: int) -> float:
    """How far chance moves an F-score over so many entities (the Agresti-Coull interval)."""
    share = (f_score / 100 * entities + 2) / (entities + 4)
    return 100 * _STANDARD_ERRORS * math.sqrt(share * (1 - share) / (entities + 4))


def _rounded(low: float, high: float) -> tuple[int, int]:
    return max(0, math.floor(low)), min(100, math.ceil(high))
