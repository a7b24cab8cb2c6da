"""The oracle's evidence model, straight from its definition. It shares no code with terids.

A record's ``choices`` give, for each attribute, its possible values (None for missing), their
probabilities, and whether they were imputed.
"""

import math
import re
from itertools import pairwise, product

from support.oracle_values import EPSILON, level, similarity


class Model:
    def __init__(self, case, repository, seen):
        self.case, self.seen = case, seen
        self.idf = [repository.idf(a["name"]) if a.get("idf") else _one for a in case.attributes]

    def weight(self, earlier, later, is_yes=False):
        """The pair's match weight, or None if it is too low or the pair is not a candidate."""
        sides = zip(self.case.attributes, self.idf, earlier.choices, later.choices, strict=True)
        weight, rarities = self.case.prior, []
        for attribute, idf, ours, theirs in sides:
            weight += self.expected(attribute, idf, ours, theirs)
            rarities += [_bits(idf(token)) for token in _tokens(ours) & _tokens(theirs)]
        if is_yes:
            return round(weight, 6)
        threshold = self.case.threshold
        if weight <= math.log2(threshold / (1 - threshold)) + EPSILON:
            self.seen["ties at the score"] += abs(1 / (1 + 2**-weight) - threshold) < EPSILON
            return None
        if not rarities or sum(rarities) < self.case.blocking - EPSILON:
            self.seen["blocked" if rarities else "nothing shared"] += 1
            return None
        keys = self.case.blocking_keys
        if keys and not any(all(self.agree(part, earlier, later) for part in key) for key in keys):
            self.seen["no key shared"] += 1
            return None
        return round(weight, 6)

    def agree(self, part, *records):
        """Whether two records agree in a part of a key, each with its likeliest value."""
        name, first, last = re.fullmatch(r"(\w+)(?:\[(-\d)?:(\d)?\])?", part).groups()
        j = [attribute["name"] for attribute in self.case.attributes].index(name)
        x, y = (record.choices[j][0][0] for record in records)
        if x is None or y is None:
            return False
        if x.typed is None:
            return x == y
        if not (first or last):
            return x.typed.key == y.typed.key
        end = slice(first and int(first), last and int(last))
        return bool(x.typed.text) and x.typed.text[end] == y.typed.text[end]

    def expected(self, attribute, idf, ours, theirs):
        discount, total = attribute.get("evidence", {}).get("imputed", 0.5), 0.0
        for (x, p, x_imputed), (y, q, y_imputed) in product(ours, theirs):
            if x is not None and y is not None:
                bits = self.bits(attribute, idf, x, y)
                total += p * q * discount ** (x_imputed + y_imputed) * bits
                self.seen["imputed evidence"] += bool(bits and (x_imputed or y_imputed))
        return total

    def bits(self, attribute, idf, x, y):
        evidence = attribute.get("evidence", {})
        if (name := level(x, y, attribute)) in evidence:
            self.seen[f"level {name}"] += 1
            return evidence[name] + evidence.get("rarity", 0) * _rarity(idf, x, y)
        return curve(evidence, similarity(x, y, attribute, idf))


def curve(evidence, at):
    knots = [(0, evidence["different"])] if "different" in evidence else []
    knots += sorted((int(key[:-1]) / 100, w) for key, w in evidence.items() if key.endswith("%"))
    if not knots:
        return 0.0
    for (low, low_weight), (high, high_weight) in pairwise(knots):
        if low <= at <= high:
            return (low_weight * (high - at) + high_weight * (at - low)) / (high - low)
    return knots[0 if at < knots[0][0] else -1][1]


def _one(token):
    return 1


def _bits(idf_weight):
    return (idf_weight - 1) / (16 * math.log(2))


def _rarity(idf, *values):
    """That of the commoner value. A value is as rare as its rarest token."""
    return min(_bits(max(map(idf, value.tokens), default=1)) for value in values)


def _tokens(choices):
    return {token for value, _, _ in choices if value is not None for token in value.tokens}
