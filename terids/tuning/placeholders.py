"""Finds the values that stand in for a missing one, such as 1900-01-01 or "unknown".

A placeholder is held by far more things than any real value of its column. Things are counted,
not records, so that the values of one entity with hundreds of records do not stand out.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from terids.core.ragged import Array
from terids.text.tokens import NULLS

_BLANK = -1
_TOP = 30  # how many of a column's commonest values are examined
_MOST = 6  # placeholders that a column can have, beside those known by their words
_MIN_THINGS = 5
_MIN_VALUES = 10  # the fewest other values beside which a frequency can be judged
# How many times the things of the commonest real value a placeholder must have: any value, and
# one that has the form of a placeholder.
_EXCESS, _EXCESS_BY_FORM = 6, 2
# Where one real value is held by more than this share of the things, as among towns and brands,
# no frequency is implausible for another.
_COMMON, _COMMON_IN_TEXT = 0.02, 0.005
_PAIRS = 1000
_RARE = 6  # the most records with a value whose holders are taken for probable duplicates
_MIN_STABILITY = 0.2

_NULLS = {null.casefold() for null in NULLS}
_LETTER_OR_DIGIT = re.compile(r"[^\W_]")
_WORDS = re.compile(
    r"unk|unknown|none|nil|missing|empty|blank|undefined|unspecified|unavailable|untitled|unnamed"
    r"|tb[acd]|x{3,}|(name|address) unknown|no ?(name|address|e ?mail|phone|number|data|value)"
    r"|not (known|available|applicable|given|provided|specified|stated)"
)
_FORMS = re.compile(
    r"[a-z]{0,2}(0{3,}|9{4,})|(.)\2{5,}|0?12345(67?8?9?0?)?"
    r"|((0001|1753|1800|1900|1901|1970)0101|0101(0001|1753|1800|1900|1901|1970)|18991230|99991231)0*"
    r"|(www)?(none|noemail|noreply|nobody|unknown|test|dummy).*"
)


def find_placeholders(
    columns: Sequence[Sequence[str]], types: Sequence[str]
) -> list[list[tuple[str, int]]]:
    """For each column, its placeholders and how many records have each, the commonest first.

    Texts that are missing anyway, such as ``n/a``, are not listed.
    """
    if not columns:
        return []
    tallies = [_Tally(column) for column in columns]
    holders = _Holders(np.column_stack([tally.codes_without_placeholders() for tally in tallies]))
    found = []
    for column, (tally, type_) in enumerate(zip(tallies, types, strict=True)):
        examined = {*range(min(_TOP, len(tally.counts))), *tally.worded}
        things = {
            code: holders.things(np.flatnonzero(tally.codes == code), column)
            for code in sorted(examined)
        }
        codes = [code for code in tally.worded if things[code] >= _MIN_THINGS]
        others = {code: count for code, count in things.items() if code not in tally.worded}
        codes += _too_frequent(tally, others, type_, holders.can_compare(column))
        found.append([(tally.spelling(code), tally.counts[code]) for code in sorted(codes)])
    return found


class _Tally:
    """A column's values, whatever their case, numbered from the commonest."""

    def __init__(self, column: Sequence[str]) -> None:
        written = Counter(column)
        texts = sorted(written, key=written.__getitem__, reverse=True)
        numbers: dict[str, int] = {}
        of_text = [numbers.setdefault(text.strip().casefold(), len(numbers)) for text in texts]
        keys = list(numbers)
        counts = np.bincount(np.array(of_text, int), [written[text] for text in texts]).astype(int)
        counts[[key in _NULLS or not _LETTER_OR_DIGIT.search(key) for key in keys]] = 0
        ranked = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        code_of_key = np.full(len(keys), _BLANK)
        code_of_key[ranked] = np.arange(len(ranked))
        code_of_text = dict(zip(texts, code_of_key[of_text].tolist(), strict=True))
        self.codes = np.fromiter(map(code_of_text.__getitem__, column), np.int64, len(column))
        self.counts: list[int] = counts[ranked].tolist()
        self._code_of_text = code_of_text
        frequent = ranked[counts[ranked] >= _MIN_THINGS].tolist()
        words = [re.findall(r"[^\W_]+", keys[number]) for number in frequent]
        self.worded = {code for code, w in enumerate(words) if _WORDS.fullmatch(" ".join(w))}
        self.formed = {code for code, w in enumerate(words) if _FORMS.fullmatch("".join(w))}

    def spelling(self, code: int) -> str:
        """The commonest way in which a value is written."""
        return next(text for text, its in self._code_of_text.items() if its == code).strip()

    def codes_without_placeholders(self) -> Array:
        """The codes, blank where a value looks like a placeholder: those often come together."""
        return np.where(np.isin(self.codes, [*self.worded, *self.formed]), _BLANK, self.codes)


def _too_frequent(
    tally: _Tally, things: dict[int, float], type_: str, can_compare: bool
) -> list[int]:
    """The longest run of the commonest values that stands far enough above the next value."""
    ranked = sorted(things, key=lambda code: -things[code])
    records = sum(tally.counts) - sum(tally.counts[code] for code in tally.worded)
    for length in range(min(_MOST, len(ranked) - _MIN_VALUES), 0, -1):
        run, usual = ranked[:length], things[ranked[length]]
        rest = records - sum(tally.counts[code] for code in run)
        is_identifying = (
            can_compare
            and 3 * rest >= records
            and usual - 1 <= rest * (_COMMON_IN_TEXT if type_ == "text" else _COMMON)
        )
        excess = _EXCESS if is_identifying else np.inf
        least = max(usual, _MIN_THINGS / _EXCESS_BY_FORM)
        if all(
            things[c] >= least * (_EXCESS_BY_FORM if c in tally.formed else excess) for c in run
        ):
            return run
    return []


class _Holders:
    """Estimates how many things some records describe, from how often they agree elsewhere.

    Args:
        codes: For each record and column, the number of its value.
    """

    def __init__(self, codes: Array) -> None:
        self._codes = codes
        self._rng = np.random.default_rng(0)
        self._chance = np.array([_collision_rate(column) for column in codes.T])
        # A column is stable if duplicates agree in it more often than any two records do. Two
        # columns must each show that, since one may only restate it.
        shown = np.array([self._excess(*_sharing_rare_values(column)) for column in codes.T])
        np.fill_diagonal(shown, np.nan)
        ranked = np.sort(np.nan_to_num(shown), axis=0)
        self._stability = ranked[-2 if len(ranked) > 2 else -1]

    def can_compare(self, column: int) -> bool:
        """Whether another column tells things apart."""
        return bool(np.delete(self._chance < 1, column).any())

    def things(self, rows: Array, column: int) -> float:
        """How many things the ``rows`` are, which share their value in ``column``."""
        if len(rows) < 2:
            return len(rows)
        left = self._rng.integers(len(rows), size=_PAIRS)
        right = (left + self._rng.integers(1, len(rows), size=_PAIRS)) % len(rows)
        excess = self._excess(rows[left], rows[right])
        known = ~np.isnan(excess) & (self._chance < 1)
        known[column] = False
        stable = known & (self._stability >= _MIN_STABILITY)
        if stable.any():
            same = (excess[stable] / self._stability[stable]).min()
        else:
            same = np.median(excess[known]) if known.any() else 0
        return len(rows) / (1 + (len(rows) - 1) * float(np.clip(same, 0, 1)))

    def _excess(self, left: Array, right: Array) -> Array:
        """For each column, how far these pairs agree beyond chance. NaN if too few have values."""
        a, b = self._codes[left], self._codes[right]
        both = (a != _BLANK) & (b != _BLANK)
        compared = np.where(both.sum(axis=0) >= _MIN_THINGS, both.sum(axis=0), np.nan)
        return (both & (a == b)).sum(axis=0) / compared - self._chance


def _collision_rate(codes: Array) -> float:
    """The chance that two records with a value have the same one."""
    counts = np.bincount(codes[codes != _BLANK])
    total = counts.sum()
    return float(counts @ (counts - 1) / (total * (total - 1))) if total > 1 else 1.0


def _sharing_rare_values(codes: Array) -> tuple[Array, Array]:
    """Pairs of records that share a rare value, many of which are duplicates."""
    rows = np.flatnonzero(codes != _BLANK)
    rows = rows[np.bincount(codes[rows])[codes[rows]] <= _RARE]
    rows = rows[np.argsort(codes[rows], kind="stable")]
    at = np.flatnonzero(codes[rows[:-1]] == codes[rows[1:]])
    at = at[:: len(at) // _PAIRS + 1]
    return rows[at], rows[at + 1]
