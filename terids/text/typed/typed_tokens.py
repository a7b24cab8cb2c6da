"""Makes the tokens of normal forms: the fields of `layout`, and then the terms, as odd hashes."""

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.ragged import Array
from terids.text.splitting import SEED, finish_hash, mix
from terids.text.typed.form import (
    ADDRESS_FORM,
    CODE_FORM,
    DETAIL_COLUMN,
    EMAIL_FORM,
    FLAGS_COLUMN,
    KIND_COLUMN,
    NAME_FORM,
    OPAQUE_FORM,
    PHONE_FORM,
    TEXT_FORM,
    Forms,
)
from terids.text.typed.layout import (
    BODY,
    DETAIL,
    DIGEST,
    LENGTH,
    MAX_CHARACTERS,
    SKETCHED_WORDS,
    WORD_BITS,
)

Range = tuple[int, int]

_MAX_SHORT_TEXT = 32  # a longer text has no typos
_SPACE, _ZERO, _NINE = b" 09"
# Terms of different sorts start from different hashes.
_WHOLE, _PREFIX, _SUFFIX, _ANAGRAM, _NUMBER = range(1, 6)
_ONE = np.uint64(1)


@kernel
def typed_tokens(forms: Forms, alternatives: int) -> tuple[Array, Array]:
    """A ragged array of unsorted tokens, with a list for each run of ``alternatives`` forms.

    The first form of a run that is not missing gives the fields, and all give terms.
    """
    count = len(forms.numbers)
    starts = np.zeros(count // alternatives + 1, np.int64)
    capacity = 4 * len(forms.texts) + 2 * len(forms.terms) + len(forms.fields) + 16 * count
    out, end = np.empty(capacity, np.uint64), 0
    for k in range(count):
        if forms.starts[k] < forms.starts[k + 1]:
            end = _append_form(forms, k, end == starts[k // alternatives], out, end)
        starts[k // alternatives + 1] = end
    return starts, out[:end]


@inline
def _append_form(forms: Forms, k: int, has_fields: bool, out: Array, end: int) -> int:
    text, kind, detail = forms.texts, forms.numbers[k, KIND_COLUMN], forms.numbers[k, DETAIL_COLUMN]
    begin, stop = forms.starts[k], forms.starts[k + 1]
    if kind == CODE_FORM:
        begin, stop = _as_code(text, begin, stop)
    whole = _whole(text, (begin, stop), kind in (TEXT_FORM, NAME_FORM, ADDRESS_FORM))
    if has_fields:
        end = _append_fields(forms, k, (begin, stop), whole, out, end)
    out[end] = whole
    end += 1
    terms = forms.term_starts[k], forms.term_starts[k + 1]
    if kind == ADDRESS_FORM:
        return _append_address(text, (begin, begin + detail), forms.terms, terms, out, end)
    if kind == NAME_FORM:
        end = _append_name(text, begin, stop, out, end)
    elif kind == EMAIL_FORM:
        end = _append_trigrams(text, (begin, begin + detail), 1, SEED, out, end)
    elif kind in (CODE_FORM, PHONE_FORM):
        end = _append_ends(text, (begin, stop), kind, out, end)
    return _append_terms(forms.terms, terms, out, end)


@inline
def _is_digit(point: int) -> bool:
    return _ZERO <= point <= _NINE


@inline
def _as_code(text: Array, begin: int, stop: int) -> Range:
    """Drop the spaces, in place. A spreadsheet drops a number's leading zeros, so they go too."""
    end, is_number = begin, True
    for at in range(begin, stop):
        if text[at] != _SPACE:
            text[end] = text[at]
            is_number &= _is_digit(text[at])
            end += 1
    while is_number and begin + 1 < end and text[begin] == _ZERO:
        begin += 1
    return begin, end


@inline
def _state(text: Array, part: Range, sort: int) -> np.uint64:
    state = mix(SEED, sort)
    for at in range(part[0], part[1]):
        state = mix(state, text[at])
    return state


@inline
def _token(state: np.uint64) -> np.uint64:
    return finish_hash(state) | _ONE


@inline
def _whole(text: Array, part: Range, is_words: bool) -> np.uint64:
    """The token of equal values. Between words, a space counts only if it parts two digits."""
    state = mix(SEED, _WHOLE)
    for at in range(part[0], part[1]):
        is_gap = is_words and text[at] == _SPACE
        if not is_gap or (_is_digit(text[at - 1]) and _is_digit(text[at + 1])):
            state = mix(state, text[at])
    return _token(state)


@inline
def _append_fields(
    forms: Forms, k: int, part: Range, whole: np.uint64, out: Array, first: int
) -> int:
    kind, detail = forms.numbers[k, KIND_COLUMN], forms.numbers[k, DETAIL_COLUMN]
    flags = forms.numbers[k, FLAGS_COLUMN]
    most = 0 if kind == OPAQUE_FORM else _MAX_SHORT_TEXT if kind == TEXT_FORM else MAX_CHARACTERS
    units = 0
    if part[1] - part[0] <= most:
        units = _write_utf16(forms.texts, part, out, first + BODY)
        units *= units <= MAX_CHARACTERS
    if kind == NAME_FORM:
        detail, words = _sketch(forms.texts, part)
        flags |= words % (1 << WORD_BITS)
    out[first + DIGEST] = whole & np.uint64(0xFFFFFFFF)
    out[first + DIGEST + 1] = whole >> np.uint64(32)
    out[first + LENGTH], out[first + DETAIL] = flags << 16 | units, detail
    end = first + BODY + (units + 1) // 2
    for at in range(forms.field_starts[k], forms.field_starts[k + 1]):
        out[end] = forms.fields[at]
        end += 1
    for at in range(first, end):
        out[at] |= np.uint64((at - first) << 32)
    return end


@inline
def _write_utf16(text: Array, part: Range, out: Array, first: int) -> int:
    """Write two units to a field. Returns how many units there are."""
    units = 0
    for at in range(part[0], part[1]):
        point = np.int64(text[at])
        is_pair = point > 0xFFFF
        for half in range(1 + is_pair):
            unit = 0xDC00 + point % 1024 if half else 0xD7C0 + point // 1024 if is_pair else point
            field = first + units // 2
            out[field] = np.int64(out[field]) | unit << 16 if units % 2 else unit
            units += 1
    return units


@inline
def _word_end(text: Array, at: int, stop: int) -> int:
    while at < stop and text[at] != _SPACE:
        at += 1
    return at


@inline
def _sketch(text: Array, part: Range) -> tuple[int, int]:
    """A name's detail, and the number of its words."""
    (at, stop), sketch, words = part, 0, 0
    while at < stop:
        end = _word_end(text, at, stop)
        if words < SKETCHED_WORDS:
            sketch |= int(np.int64(text[at] % 16 << 4 | text[end - 1] % 16)) << 8 * words
        at, words = end + 1, words + 1
    return sketch, words


@inline
def _append_trigrams(
    text: Array, part: Range, step: int, seed: np.uint64, out: Array, end: int
) -> int:
    """The 3-grams of every ``step``-th character, with a space at either end."""
    for at in range(part[0], part[1], step):
        before = text[at - step] if at > part[0] else _SPACE
        after = text[at + step] if at + step < part[1] else _SPACE
        out[end] = _token(mix(mix(mix(seed, before), text[at]), after))
        end += 1
    return end


@inline
def _append_name(text: Array, at: int, stop: int, out: Array, end: int) -> int:
    """Each word's initial and 3-grams, so that order does not matter. K.L.M. may be KLM."""
    initials = at  # where the present run of single letters began
    while at < stop:
        after = _word_end(text, at, stop)
        out[end] = _token(mix(SEED, text[at]))
        end += 1
        is_initial = after == at + 1
        if not is_initial:
            end = _append_trigrams(text, (at, after), 1, SEED, out, end)
        if not is_initial or after == stop:
            last = after if is_initial else at - 1
            if last - initials > 1:
                end = _append_trigrams(text, (initials, last), 2, SEED, out, end)
            initials = after + 1
        at = after + 1
    return end


@inline
def _append_ends(text: Array, part: Range, kind: int, out: Array, end: int) -> int:
    """Prefixes and suffixes. One typo leaves one of a pair whole, if a character lies between."""
    begin, stop = part
    length = stop - begin
    for size in range(2, 8):
        if kind == CODE_FORM:
            is_short = size == 2 and length <= 6
            has_prefix = has_suffix = size <= length and (is_short or size in (3, 5))
        else:
            is_short = size == 3 and 3 <= length <= 9
            has_prefix, has_suffix = is_short or size == 5, is_short or size in (4, 7)
        if has_prefix:
            out[end] = _token(_state(text, (begin, min(begin + size, stop)), _PREFIX))
            end += 1
        if has_suffix:
            out[end] = _token(_state(text, (max(stop - size, begin), stop), _SUFFIX))
            end += 1
    if kind == CODE_FORM and length == 4:  # a swap of the middle two changes both ends
        unordered = np.uint64(0)
        for at in range(begin, stop):
            unordered += finish_hash(_state(text, (at, at + 1), _ANAGRAM))
        out[end] = _token(unordered)
        end += 1
    return end


@inline
def _append_address(
    text: Array, numbers: Range, letters: Array, street: Range, out: Array, end: int
) -> int:
    """The street's 3-grams, alone and with the numbers, and each number with its place."""
    end = _append_trigrams(letters, street, 1, SEED, out, end)
    at, stop = numbers
    if at < stop:
        end = _append_trigrams(letters, street, 1, _state(text, numbers, _NUMBER), out, end)
    from_end = _sketch(text, numbers)[1]
    while at < stop:
        after = _word_end(text, at, stop)
        out[end] = _token(mix(_state(text, (at, after), _NUMBER), from_end))
        at, from_end, end = after + 1, from_end - 1, end + 1
    return end


@inline
def _append_terms(terms: Array, part: Range, out: Array, end: int) -> int:
    state = SEED
    for at in range(part[0], part[1]):
        if terms[at]:
            state = mix(state, terms[at])
        if not terms[at] or at + 1 == part[1]:
            out[end], state = _token(state), SEED
            end += 1
    return end
