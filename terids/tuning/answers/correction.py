"""How answers shift the guess: a Gaussian process over comparison patterns.

A pair's log-odds are the guess's belief plus a shift. Shifts are alike where patterns are, so a few
noes for twins reach all twins, and leave other pairs alone. It is the chance of a yes for a given
pair that is learned, so it does no harm that the pairs were chosen for being doubtful.
"""

import numpy as np

from terids.core.ragged import Array
from terids.tuning.answers.guess import Guessed
from terids.tuning.logistic import sigmoid

# The prior variance of a shift has parts: one that similar patterns share, one for each way of
# differing, one that all pairs share, and one that is a pair's own.
_LOCAL, _LINEAR, _SHARED, _OWN = 4.0, 4.0, 0.5, 0.5
_DECAY = 0.7  # of the local part, with the squared distance between two patterns
_BELIEF_SCALE = 0.15  # the distance between beliefs that differ by 1
_SATURATION = 0.5  # keeps the linear part finite in pairs that differ throughout
_MOST_ROUNDS, _DAMPING, _TOLERANCE = 30, 0.5, 0.003
_LEAST_PRECISION = 1e-6
_PAIRS_AT_A_TIME = 5000
#: The work grows with the cube of the number of answers, so only so many shift other pairs.
MOST_ANSWERS = 600


class Correction:
    """The posterior of the shifts, by expectation propagation.

    Args:
        is_yes: For each answered pair.
    """

    def __init__(self, answered: Guessed, is_yes: Array) -> None:
        some = np.linspace(0, len(is_yes) - 1, min(len(is_yes), MOST_ANSWERS)).astype(np.int64)
        self._answered, is_yes = answered.take(some), is_yes[some]
        prior = _covariance(self._answered, self._answered) + _OWN * np.eye(len(some))
        # Each answer stands as a Gaussian observation, with a precision and that times its mean.
        precisions, pulls = np.full(len(some), _LEAST_PRECISION), np.zeros(len(some))
        for _ in range(_MOST_ROUNDS):
            inverse = np.linalg.inv(prior + np.diag(1 / precisions))
            weights = inverse @ (pulls / precisions)
            # The shift of each answered pair, given all the other answers.
            variances = 1 / np.diag(inverse) - 1 / precisions
            means = pulls / precisions - weights / np.diag(inverse)
            scales = moderation(variances)
            chances = sigmoid(scales * (self._answered.beliefs + means))
            slopes, curvatures = scales * (is_yes - chances), scales**2 * chances * (1 - chances)
            change = (slopes + means * curvatures) / (1 - curvatures * variances) - pulls
            wanted = np.maximum(curvatures / (1 - curvatures * variances), _LEAST_PRECISION)
            precisions += _DAMPING * (wanted - precisions)
            pulls += _DAMPING * change
            if np.max(abs(change), initial=0) < _TOLERANCE:
                break
        self._inverse, self._weights = inverse.astype(np.float32), weights

    def shifts(self, pairs: Guessed) -> tuple[Array, Array]:
        """The mean and the variance of each pair's shift."""
        sizes = np.sum(pairs.patterns**2, axis=1)
        variances = _LOCAL + _LINEAR * sizes / (1 + _SATURATION * sizes) + _SHARED + _OWN
        means = np.zeros(len(sizes))
        for start in range(0, len(sizes), _PAIRS_AT_A_TIME):
            part = slice(start, start + _PAIRS_AT_A_TIME)
            shared = _covariance(pairs.take(part), self._answered)
            means[part] = shared @ self._weights
            variances[part] -= np.sum(shared @ self._inverse * shared, axis=1)
        return means, variances

    def covariance(self, pairs: Guessed) -> Array:
        """Of the shifts of every two pairs, without the part that is a pair's own."""
        shared = _covariance(pairs, self._answered)
        return _covariance(pairs, pairs) - shared @ self._inverse @ shared.T


def moderation(variances: Array) -> Array:
    """The factor on uncertain log-odds that makes their sigmoid the expected probability."""
    return 1 / np.sqrt(1 + np.pi / 8 * variances)


def likeness(ours: Guessed, theirs: Guessed) -> Array:
    """For every two pairs: 1 if they have the same pattern and belief, falling to 0."""
    a, b = (
        np.column_stack([each.patterns, _BELIEF_SCALE * each.beliefs.astype(np.float32)])
        for each in (ours, theirs)
    )
    return np.exp(-_DECAY * (np.sum(a**2, axis=1)[:, None] + np.sum(b**2, axis=1) - 2 * a @ b.T))


def _covariance(ours: Guessed, theirs: Guessed) -> Array:
    a, b = (
        each / np.sqrt(1 + _SATURATION * np.sum(each**2, axis=1, keepdims=True))
        for each in (ours.patterns, theirs.patterns)
    )
    return _LOCAL * likeness(ours, theirs) + _LINEAR * a @ b.T + _SHARED
