"""The level of agreement of two names, found by pairing their words."""

from terids.core.attribute_types import LEVELS, NO_LEVEL
from terids.core.batch import Values
from terids.core.jit import inline
from terids.core.ragged import Array
from terids.similarity.fields import (
    Span,
    characters,
    common_prefix,
    detail,
    field,
    flags,
    length,
    typos,
    word_at,
)
from terids.text.typed.layout import BODY, SKETCHED_WORDS, WORD_BITS

_, _REORDERED, _NICKNAME, _TYPO, _INITIALS, _PARTIAL, _TYPOS = range(len(LEVELS["name"]))
_SAME_WORD = _REORDERED  # two words are related by one of these levels, up to _PARTIAL
_MIN_PREFIX = 3


@inline
def name_level(left: Values, a: int, right: Values, b: int) -> int:
    """The level of two names that are not equal."""
    x, y = characters(left, a), characters(right, b)
    if not length(x) or not length(y):
        return NO_LEVEL
    ours, theirs = _word_count(left, a), _word_count(right, b)
    level = NO_LEVEL
    has_synonyms = _group_count(left, a) > 0 and _group_count(right, b) > 0
    if has_synonyms or _may_pair(detail(left, a), ours, detail(right, b), theirs):
        level = _paired_level(left, a, right, b, min(ours, theirs), ours != theirs)
    if level == NO_LEVEL or level > _TYPO:
        count = typos(left.tokens, x, right.tokens, y, 2)
        if count == 1:
            return _TYPO
        if count == 2 and level == NO_LEVEL:
            return _TYPOS
    return level


@inline
def _word_count(values: Values, value: int) -> int:
    return flags(values, value) % (1 << WORD_BITS)


@inline
def _group_count(values: Values, value: int) -> int:
    return flags(values, value) >> WORD_BITS


@inline
def _may_pair(ours: int, our_count: int, theirs: int, their_count: int) -> bool:
    """A quick test on two sketches. Related words have the same first or the same last letter."""
    if our_count > their_count:
        ours, our_count, theirs, their_count = theirs, their_count, ours, our_count
    if their_count > SKETCHED_WORDS:
        return True
    for i in range(our_count):
        has_partner = False
        for k in range(their_count):
            difference = ours >> 8 * i ^ theirs >> 8 * k
            has_partner |= (difference & 0xF0 == 0) | (difference & 0x0F == 0)
        if not has_partner:
            return False
    return True


@inline
def _paired_level(left: Values, a: int, right: Values, b: int, needed: int, is_part: bool) -> int:
    """Pair each word of the shorter name with one of the other, the closest words first.

    The level is that of the weakest pair. Each pass notes the next relation that any words have.
    """
    x, y = characters(left, a), characters(right, b)
    our_used = their_used = paired = misspelt = initials = level = 0
    wanted = _SAME_WORD
    while wanted <= _PARTIAL and paired < needed:
        following, begin, i = _PARTIAL + 1, x.begin, 0
        while begin < x.end:
            u, at, k = word_at(left.tokens, begin, x.end), y.begin, 0
            while at < y.end and not our_used >> i & 1:
                v = word_at(right.tokens, at, y.end)
                if not their_used >> k & 1:
                    relation = _relation(left.tokens, u, right.tokens, v)
                    if relation > _NICKNAME and _share_a_group(left, a, i, right, b, k):
                        relation = _NICKNAME
                    if relation == wanted:
                        our_used, their_used = our_used | 1 << i, their_used | 1 << k
                        paired, level = paired + 1, wanted
                        misspelt += wanted == _TYPO
                        initials += min(length(u), length(v)) == 1
                    elif relation > wanted:
                        following = min(following, relation)
                at, k = v.end + 1, k + 1
            begin, i = u.end + 1, i + 1
        wanted = following
    if paired < needed or misspelt > 2 or (is_part and initials == paired):
        return NO_LEVEL
    return _TYPOS if misspelt == 2 else _PARTIAL if is_part else level


@inline
def _relation(ours: Array, u: Span, theirs: Array, v: Span) -> int:
    prefix, shorter = common_prefix(ours, u, theirs, v), min(length(u), length(v))
    if prefix == length(u) == length(v):
        return _SAME_WORD
    if typos(ours, u, theirs, v, 1) == 1:
        return _TYPO
    if prefix == shorter == 1:
        return _INITIALS
    return _PARTIAL if prefix == shorter >= _MIN_PREFIX else _PARTIAL + 1


@inline
def _share_a_group(left: Values, a: int, i: int, right: Values, b: int, k: int) -> bool:
    """Whether word i of one name and word k of the other are synonyms."""
    ours = BODY + (length(characters(left, a)) + 1) // 2
    theirs = BODY + (length(characters(right, b)) + 1) // 2
    for p in range(ours, ours + _group_count(left, a)):
        if field(left, a, p) % (1 << WORD_BITS) == i:
            for q in range(theirs, theirs + _group_count(right, b)):
                if field(right, b, q) == field(left, a, p) - i + k:
                    return True
    return False
