"""F-scores under given or estimated labels, and the threshold that gives the best."""

import math

import numpy as np

from terids.core.ragged import Array
from terids.matching.evidence_model import score_of
from terids.tuning.candidates import Labels
from terids.tuning.logistic import sigmoid

THRESHOLDS = np.arange(1, 200) / 200
_SMOOTHING = 4  # the standard deviation for smoothing F-scores, in steps of THRESHOLDS
TIE = 0.0002  # F-scores this close count as equal
_NOISE = 0.03  # between thresholds, a tie is wider by this share of min(F, 1 - F)


def best_threshold(
    scores: Array, survivors: Array, labels: Labels, preferred: float | None = None
) -> tuple[float, float]:
    """The threshold for scores from 0 to 1, and its F-score from 0 to 1.

    F-scores are smoothed over nearby thresholds, so that no single pair decides. Of the thresholds
    that are as good as the best, the nearest to ``preferred`` is taken, or else a high one, which
    makes a run faster.
    """
    counted = labels.weight * survivors
    correct, found = _sums_above(scores, counted * labels.probability), _sums_above(scores, counted)
    f_scores = smoothed(2 * correct / np.maximum(found + labels.matches.sum(), 1e-9), _SMOOTHING)
    best = f_scores.max()
    good = THRESHOLDS[f_scores >= best - TIE - _NOISE * min(best, 1 - best)]
    place = 3 * len(good) // 4 if preferred is None else np.abs(good - preferred).argmin()
    return float(good[place]), best


def f_score(labels: Labels, matched: Array) -> float:
    """The F-score in % of the pairs in a mask."""
    total = labels.weight[matched].sum() + labels.matches.sum()
    return float(200 * labels.matches[matched].sum() / total) if total else 0.0


def smoothed(curve: Array, width: int) -> Array:
    """A curve averaged under a Gaussian whose standard deviation is ``width`` steps."""
    gaussian = np.exp(-0.5 * (np.arange(-3 * width, 3 * width + 1) / width) ** 2)
    return np.convolve(np.pad(curve, 3 * width, "edge"), gaussian / gaussian.sum(), "valid")


def _sums_above(scores: Array, amounts: Array) -> Array:
    """For each threshold, the sum of the amounts whose score exceeds it."""
    sums = np.bincount(THRESHOLDS.searchsorted(scores), amounts, len(THRESHOLDS) + 1)
    return sums[::-1].cumsum()[-2::-1]


_SPREAD = 4  # thresholds are searched on a logistic scale of this many bits to the unit
_LEAST_THRESHOLD, _MOST_THRESHOLD = 0.001, 0.99


def best_score_threshold(weights: Array, survivors: Array, labels: Labels) -> float:
    """The score with the best F-score. Of several, the nearest to a half."""
    found, _ = best_threshold(sigmoid(weights / _SPREAD), survivors, labels, preferred=0.5)
    score = float(score_of(np.array([_SPREAD * math.log(found / (1 - found))]))[0])
    return min(max(float(f"{score:.2g}"), _LEAST_THRESHOLD), _MOST_THRESHOLD)
