"""Finds the matches without labels, by expectation maximisation.

Fellegi and Sunter's mixture has two classes, matches and random pairs, so it takes relatives,
namesakes and branches of a firm for matches. This one has further classes. Each agrees as matches
do on some attributes, and is random on the rest: a household agrees in surname, address and phone.
`verdicts` then says which classes are of matches.
"""

from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array
from terids.core.threads import summed
from terids.tuning.evidence.outcomes import (
    BLANK,
    CONFLICT,
    FIRST_LEVEL,
    KNOTS,
    STRICT_CONFLICT,
    STRICT_TYPES,
    Outcomes,
)
from terids.tuning.evidence.pairs import TrainingPairs
from terids.tuning.evidence.verdicts import Roles, verdict
from terids.tuning.logistic import sigmoid

_SEARCHES, _ROUNDS = 4, 7  # searches for classes, and the rounds that follow each
_NEW_CLASSES = 15  # at most, in one search
_MIN_CLASS = 2  # this many pairs are taken from each further class, so that needless ones vanish
_CLASS_PRIOR = 20  # a class agrees as matches do, until it has more pairs than this
# The share of a class that may conflict in an attribute in which it agrees, and in a defining one.
_MAX_CONFLICTS, _MAX_DEFINING_CONFLICTS = 0.15, 0.05
# An attribute is used if it agrees in the first of these shares of the best pairs. Its conflicts
# tell something if it agrees in the second, and weighs more than sex, say, does.
_BEST_PAIRS, _MIN_USED, _MIN_STABLE, _MIN_STRENGTH = 30, 0.2, 0.5, 1.5
_RARE = 1000  # at most one in so many people has a given full name, e-mail or date of birth


class Posterior(NamedTuple):
    """The probability that each training pair is a match."""

    likely: Array
    sure: Array  # without the classes that could be of different things
    possible: Array  # with all the classes that could be of matches
    undecidable: Array  # a mask of the pairs of which the attributes can say nothing


class _Assigned(NamedTuple):
    """Sums over each class's pairs."""

    sizes: Array
    totals: Array  # by class, attribute and outcome
    gains: Array  # by class and attribute: the weights that are above 0


def fit_mixture(pairs: TrainingPairs, roles: Roles, records: int) -> Posterior:
    """Fit the mixture to the pairs of so many anchors."""
    agreement = np.where(roles.is_defining, 1, _agreement_in_best_pairs(Outcomes(pairs)))
    used = np.flatnonzero(agreement >= min(_MIN_USED, agreement.max()))
    roles = Roles(*(each[used] for each in roles))
    mixture = _Mixture(pairs.of_attributes(used), roles, agreement[used] > _MIN_STABLE, records)
    for search in range(_SEARCHES):
        mixture.add_classes(among_matches=search > 0)
        for _ in range(_ROUNDS):
            mixture.step()
    likely, sure, possible = mixture.probabilities()
    identified = mixture.identified(records)
    likely, possible = np.minimum(np.array([likely, possible]) + identified, 1)
    return Posterior(likely, sure, possible, mixture.undecidable())


def _agreement_in_best_pairs(outcomes: Outcomes) -> Array:
    """By attribute: how often it agrees in the pairs that agree best in all the others.

    A date of entry or a serial number seldom does, and would make every match seem a look-alike.
    """
    weights = outcomes.first_weights()
    gains = np.maximum(weights, 0)
    agrees, total = [], gains.sum(axis=0)
    for codes, own, gain in zip(outcomes.codes, weights, gains, strict=True):
        rows = np.flatnonzero(codes != BLANK)
        best = rows[np.argsort((gain - total)[rows], kind="stable")[:_BEST_PAIRS]]
        agrees.append(np.sum(own[best] > 0) / max(len(best), 1))
    return np.array(agrees)


class _Mixture:
    """Class 0 agrees in every attribute. What the classes leave of a pair is random."""

    def __init__(self, pairs: TrainingPairs, roles: Roles, is_stable: Array, records: int) -> None:
        self._roles, self._is_stable, self._counts = roles, is_stable, pairs.counts
        self._outcomes = outcomes = Outcomes(pairs)
        self._m, self._u = outcomes.m(0.0), outcomes.u(0.0)
        self._shares = np.array([min(records / 4 / pairs.counts.sum(), 0.5)])
        one_hot = outcomes.codes[:, None] == np.arange(BLANK)[:, None]
        self._one_hot = one_hot[outcomes.occurs].astype(np.float32)
        self._is_strict = np.isin(roles.types, STRICT_TYPES)
        limits = np.where(self._is_strict, STRICT_CONFLICT, CONFLICT)
        self._is_conflict = np.pad(limits[:, None] >= KNOTS, [(0, 0), (0, BLANK + 1 - FIRST_LEVEL)])
        self._in_conflict = np.take_along_axis(self._is_conflict, outcomes.codes, axis=1)
        self._is_conflict = self._is_conflict[:, :BLANK]
        self._classes, self._totals = np.ones((1, len(self._m)), bool), 0 * self._m[None]
        self._verdicts, self._is_discriminating = np.ones((1, 3), bool), roles.is_defining
        self._agree_by_chance = 1 - np.sum(self._u * self._is_conflict, axis=1)
        self._m = self._as_matches(self._m)
        self._assign()

    def add_classes(self, among_matches: bool) -> None:
        """Add a class for each common pattern of conflicts, in the pairs that look alike."""
        weights = self._pair_weights()
        is_alike = np.maximum(weights, 0).sum(axis=0) + np.log(self._shares[0]) > -2
        counts = self._counts * self.probabilities()[0] if among_matches else self._counts
        agrees = ((weights >= 0) & ~self._in_conflict)[:, is_alike]
        agrees[~self._is_discriminating] = True
        keys = np.ascontiguousarray(np.packbits(agrees.T, axis=1))
        _, first, which = np.unique(
            keys.view(f"V{keys.shape[1]}"), return_index=True, return_inverse=True
        )
        patterns, sizes = agrees.T[first], np.bincount(which.ravel(), counts[is_alike], len(first))
        is_new = ~(patterns[:, None] == self._classes).all(axis=2).any(axis=1)
        sizes *= is_new & (patterns & self._is_discriminating).any(axis=1)
        common = np.argsort(-sizes, kind="stable")[: min(_NEW_CLASSES, np.sum(sizes > _MIN_CLASS))]
        self._classes = np.vstack([self._classes, patterns[common]])
        self._shares = np.append(self._shares, sizes[common] / 2 / self._counts.sum())
        self._totals = np.pad(self._totals, [(0, len(common)), (0, 0), (0, 0)])
        self._verdicts = np.pad(self._verdicts, [(0, len(common)), (0, 0)])
        self._assign()

    def step(self) -> None:
        """Classes of matches share one m. Each other class has its own."""
        outcomes, (sizes, totals, _) = self._outcomes, self._assigned
        agrees_as_match = self._classes & self._verdicts[:, :1]
        self._u = outcomes.u(self.probabilities()[0])
        self._m = self._as_matches(outcomes.m_of(totals.sum(0, where=agrees_as_match[..., None])))
        # A class whose pairs turn out to agree in an attribute no longer conflicts in it.
        agreed = np.sum(totals * ~self._is_conflict, axis=2) / (totals.sum(axis=2) + 1)
        self._classes |= agreed > (1 + self._agree_by_chance) / 2
        first_alike = (self._classes[:, None] == self._classes).all(axis=2).argmax(axis=1)
        sizes = np.bincount(first_alike, sizes, len(first_alike))
        sizes[1:] -= _MIN_CLASS
        kept = np.append(True, sizes[1:] > 0)
        self._classes, self._totals = self._classes[kept], totals[kept]
        self._verdicts = self._verdicts[kept]
        self._shares = np.maximum(sizes[kept], 1e-3) / self._counts.sum()
        self._assign()

    def probabilities(self) -> tuple[Array, Array, Array]:
        """The first three fields of `Posterior`."""
        likely, sure, possible = np.minimum(self._verdicts.T.astype(np.float32) @ self._members, 1)
        return likely, sure, possible

    def identified(self, records: int) -> Array:
        """The probability that each pair is a match of a kind that is too rare to have a class.

        Such a pair has one e-mail, or one name and date of birth, and conflicts in much else: in a
        small table, the one customer who has moved. Where it does have a class, that one counts.
        """
        (types, is_defining), codes, conflicts = (
            self._roles,
            self._outcomes.codes,
            self._in_conflict,
        )
        is_name, is_birth = (is_defining & (types == kind) for kind in ("name", "date"))
        is_email = types == "email"
        has_name = (codes[is_name] != BLANK).any(axis=0) & ~conflicts[is_name].any(axis=0)
        is_nickname = ~conflicts[self._is_discriminating & ~is_name].any(axis=0)
        has_email = (codes[is_email] == FIRST_LEVEL).any(axis=0) & ~conflicts[is_birth].any(axis=0)
        has_birth = (codes[is_birth] == FIRST_LEVEL).any(axis=0)

        def unexplained(agreed: Array) -> Array:
            return 1 - self._members[self._classes[:, agreed].all(axis=1)].sum(axis=0)

        shares = np.maximum(
            (has_email & (has_name | is_nickname)) * unexplained(is_email),
            (has_name & has_birth) * unexplained(is_name | is_birth),
        )
        # Under one pair must agree so by chance. A small table hides how rare the two values are.
        gains = np.maximum(self._pair_weights(), 0).sum(axis=0)
        gains += 2 * np.log(max(_RARE / records, 1))
        return shares * sigmoid(gains - np.log(self._counts.sum()))

    def undecidable(self) -> Array:
        """A mask of the pairs that agree in name, where only one other attribute tells anything.

        Nothing then shows how often that attribute changes, so these may be namesakes or matches.
        """
        is_defining = self._roles.is_defining
        agrees = (self._outcomes.codes != BLANK) & ~self._in_conflict
        is_alone = is_defining.any() and np.sum(self._is_discriminating & ~is_defining) == 1
        has_birth = "date" in self._roles.types[is_defining]
        return agrees[is_defining].all(axis=0) & (is_alone and not has_birth)

    def _assign(self) -> None:
        """The probability of each class for each pair, and whether each class is of matches."""
        self._assigned = _, totals, gains = self._expect()
        observed = totals.sum(axis=2) + 1e-30
        is_strong = gains[0] > _MIN_STRENGTH * observed[0]
        self._is_discriminating = self._roles.is_defining | (self._is_stable & is_strong)
        # What an attribute gives a class or, where it conflicts, would give a match.
        strengths = np.where(self._classes, gains, observed * (gains[0] / observed[0]))
        # An attribute that is often blank counts if the class has it about as often as matches do.
        rates = observed / observed.max(axis=1, keepdims=True)
        is_present = (rates > 0.5) | ((rates > rates[0] / 2) & (observed > _MIN_CLASS))
        agrees = self._classes & self._is_discriminating & is_present
        conflicts, sizes = ~self._classes & self._is_discriminating, self._shares / self._shares[0]
        by_class = zip(agrees, conflicts, strengths, sizes, strict=True)
        self._verdicts = np.array([verdict(self._roles, *each) for each in by_class])

    def _expect(self) -> _Assigned:
        """Fill in `_members`, in parts that fit a core's cache."""
        outcomes, classes = self._outcomes, self._classes.astype(np.float32)
        weights = self._class_weights()[:, outcomes.occurs].astype(np.float32)
        priors = np.log(self._shares, dtype=np.float32)[:, None]
        self._members = np.empty((len(classes), len(self._counts)), np.float32)

        def expect(part: slice) -> tuple[Array, Array, Array]:
            one_hot = self._one_hot[:, part]
            odds = weights @ one_hot + classes @ outcomes.rarity[:, part] + priors
            top = np.maximum(odds.max(axis=0), 0)
            odds = np.exp(np.maximum(odds - top, -40))
            odds /= odds.sum(axis=0) + np.exp(-np.minimum(top, 40))
            self._members[:, part] = odds
            amounts = odds * self._counts[part].astype(np.float32)
            gains = np.maximum(self._pair_weights(part), 0)
            return amounts.sum(axis=1), amounts @ one_hot.T, amounts @ gains.T

        sizes, occurring, gains = summed(expect, len(self._counts))
        totals = np.zeros((len(classes), *outcomes.occurs.shape))
        totals[:, outcomes.occurs] = occurring
        return _Assigned(sizes, totals, gains)

    def _pair_weights(self, part: slice = slice(None)) -> Array:
        return self._outcomes.pair_weights(np.log(self._m / self._u), part)

    def _class_weights(self) -> Array:
        """By class, attribute and outcome.

        Where a class conflicts, it agrees only by chance, but it has its own kinds of conflict.
        """
        agreeing = self._totals + _CLASS_PRIOR * self._m
        agreeing = self._with_few_conflicts(_shares(agreeing))
        agreeing[self._verdicts[:, 0]] = self._m
        by_chance = np.sum(self._u * self._is_conflict, axis=1, keepdims=True)
        conflicting = by_chance * _shares(
            (self._totals + _CLASS_PRIOR * self._u) * self._is_conflict
        )
        conflicting = np.where(self._is_conflict, conflicting, self._u)
        conflicting[self._verdicts[:, 0]] = self._u
        return np.log(np.where(self._classes[..., None], agreeing, conflicting) / self._u)

    def _as_matches(self, m: Array) -> Array:
        """Among matches, a conflict of a strict type is an error, so a near one is no likelier."""
        m, in_conflict = self._with_few_conflicts(m), self._is_conflict
        errors = _shares(self._u * in_conflict) * np.sum(m * in_conflict, axis=1, keepdims=True)
        return np.where(in_conflict & self._is_strict[:, None], errors, m)

    def _with_few_conflicts(self, m: Array) -> Array:
        """Keep a class from drifting into one that conflicts where it should agree."""
        conflicts = np.sum(m * self._is_conflict, axis=-1, keepdims=True)
        kinds = [self._roles.is_defining, self._is_discriminating]
        caps = np.select(kinds, [_MAX_DEFINING_CONFLICTS, _MAX_CONFLICTS], 1)
        wanted = np.minimum(conflicts, caps[:, None])
        return m * np.where(self._is_conflict, wanted / conflicts, (1 - wanted) / (1 - conflicts))


def _shares(amounts: Array) -> Array:
    return amounts / amounts.sum(axis=-1, keepdims=True)
