"""Splits flat JSON objects with known keys into columns, without creating a Python object for each.

The result equals that of `decode_messages` and `chunk_of`, but comes several times as fast and
without the GIL. The splitter declines anything else: nesting, an unknown key, invalid JSON, or a
number that would have to be reformatted.
"""

from collections.abc import Sequence

import numpy as np

from terids.core.jit import inline, kernel
from terids.core.ragged import Array, Texts
from terids.io.formats.table import column_key
from terids.io.formats.text_source import is_utf8
from terids.io.limits import MAX_ROW_BYTES

_QUOTE, _BACKSLASH, _OPEN, _CLOSE, _COLON, _COMMA = b'"\\{}:,'
_MINUS, _PLUS, _DOT, _ZERO, _NINE, _SPACE, _A, _E, _F, _N, _U = b"-+.09 aefnu"
_LOWER = 0x20  # the bit that makes an ASCII letter lower-case
_ESCAPED = np.zeros(256, np.uint8)
_ESCAPED[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_LITERALS = np.frombuffer(b"null true false ", np.uint8)
_LITERAL_STARTS = 0, 5, 10
_MAX_DIGITS = 15  # a decimal of up to 15 digits is the shortest spelling of its float
_LONGEST_NUMBER = 40
_DECLINED = -1


def flat_columns(messages: Texts, keys: Sequence[str], names: Sequence[str]) -> list[Texts] | None:
    """The named columns of the messages, or None if any is declined or has an unknown key."""
    if len(set(map(column_key, keys))) < len(keys) or not is_utf8(messages.data.data):
        return None
    wanted = np.array([names.index(key) if key in names else -1 for key in keys], np.int64)
    spans = np.zeros((len(names), messages.size, 2), np.int64)
    if not _find_values(messages, Texts.of(keys), wanted, spans):
        return None
    return [Texts(*_copy_values(messages.data, column)) for column in spans]


@kernel
def _find_values(messages: Texts, keys: Texts, wanted: Array, spans: Array) -> bool:
    """Fill ``spans`` with the range of each column's value in each message. False if declined."""
    data = messages.data
    for row in range(len(messages.starts) - 1):
        at, end = messages.starts[row], messages.starts[row + 1]
        if end - at > MAX_ROW_BYTES:
            return False
        at, key = _skip_symbol(data, at, end, _OPEN), -1
        while at != _DECLINED:
            key_end = _string_end(data, at, end)
            key = _key_number(data, at + 1, key_end - 1, keys, key + 1)
            at = _DECLINED if key == _DECLINED else _skip_symbol(data, key_end, end, _COLON)
            value_end = _DECLINED if at == _DECLINED else _value_end(data, at, end)
            if value_end == _DECLINED:
                return False
            if wanted[key] >= 0:
                text_end = _formatted_end(data, at, value_end)
                if text_end == _DECLINED:
                    return False
                spans[wanted[key], row, 0], spans[wanted[key], row, 1] = at, text_end
            if _skip_symbol(data, value_end, end, _CLOSE) == end:
                break
            at = _skip_symbol(data, value_end, end, _COMMA)
        if at == _DECLINED:
            return False
    return True


@inline
def _skip_symbol(data: Array, at: int, end: int, symbol: int) -> int:
    """The position after the character ``symbol`` and the white space around it."""
    is_found = False
    while at < end:
        if data[at] == symbol and not is_found:
            is_found = True
        elif not (data[at] == _SPACE or data[at] == 9 or data[at] == 10 or data[at] == 13):
            break
        at += 1
    return at if is_found else _DECLINED


@inline
def _key_number(data: Array, begin: int, end: int, keys: Texts, guess: int) -> int:
    count = len(keys.starts) - 1
    for attempt in range(count):
        key = (guess + attempt) % count
        first, at = keys.starts[key], begin
        if keys.starts[key + 1] - first == end - begin:
            while at < end and data[at] == keys.data[first + at - begin] and data[at] != _BACKSLASH:
                at += 1
            if at == end:
                return key
    return _DECLINED


@inline
def _value_end(data: Array, at: int, end: int) -> int:
    if at == end or data[at] == _QUOTE:
        return _string_end(data, at, end)
    for first in _LITERAL_STARTS:
        same = 0
        while at + same < end and data[at + same] == _LITERALS[first + same] != _SPACE:
            same += 1
        if _LITERALS[first + same] == _SPACE:
            return at + same
    return _number_end(data, at, min(end, at + _LONGEST_NUMBER))


@inline
def _string_end(data: Array, at: int, end: int) -> int:
    if at == end or data[at] != _QUOTE:
        return _DECLINED
    at += 1
    while 0 < at < end and data[at] >= _SPACE:
        if data[at] == _QUOTE:
            return at + 1
        at = _escape(data, at, end)[1] if data[at] == _BACKSLASH else at + 1
    return _DECLINED


@inline
def _escape(data: Array, at: int, end: int) -> tuple[int, int]:
    """The code point that an escape stands for, and where the escape ends."""
    if at + 1 < end and _ESCAPED[data[at + 1]]:
        return int(np.int64(_ESCAPED[data[at + 1]])), at + 2
    unit = _code_unit(data, at, end)
    if unit != _DECLINED and unit >> 11 != 0xD800 >> 11:
        return unit, at + 6
    low = _code_unit(data, at + 6, end)  # the second half of a surrogate pair
    if unit >> 10 != 0xD800 >> 10 or low >> 10 != 0xDC00 >> 10:
        return 0, _DECLINED
    return 0x10000 + ((unit - 0xD800) << 10) + low - 0xDC00, at + 12


@inline
def _code_unit(data: Array, at: int, end: int) -> int:
    if at + 6 > end or data[at] != _BACKSLASH or data[at + 1] != _U:
        return _DECLINED
    unit = 0
    for digit in range(at + 2, at + 6):
        if _ZERO <= data[digit] <= _NINE:
            unit = 16 * unit + data[digit] - _ZERO
        elif _A <= data[digit] | _LOWER <= _F:
            unit = 16 * unit + (data[digit] | _LOWER) - _A + 10
        else:
            return _DECLINED
    return unit


@inline
def _number_end(data: Array, at: int, end: int) -> int:
    at += data[at] == _MINUS
    at = at + 1 if at < end and data[at] == _ZERO else _digits_end(data, at, end)
    if 0 <= at < end and data[at] == _DOT:
        at = _digits_end(data, at + 1, end)
    if 0 <= at < end - 1 and data[at] | _LOWER == _E:
        at = _digits_end(data, at + 1 + (data[at + 1] == _MINUS or data[at + 1] == _PLUS), end)
    return at


@inline
def _digits_end(data: Array, begin: int, end: int) -> int:
    at = begin
    while at < end and _ZERO <= data[at] <= _NINE:
        at += 1
    return at if at > begin else _DECLINED


@inline
def _formatted_end(data: Array, begin: int, end: int) -> int:
    """The end of a value as `text_of` formats it: null is empty, and 1.50 is 1.5."""
    if data[begin] == _N:
        return begin
    if data[begin] == _QUOTE or data[begin] > _NINE:
        return end
    whole_end = _digits_end(data, begin + (data[begin] == _MINUS), end)
    if whole_end < end:
        is_decimal = data[whole_end] == _DOT and _digits_end(data, whole_end + 1, end) == end
        if not is_decimal or end - begin - 1 > _MAX_DIGITS:
            return _DECLINED
        while data[end - 1] == _ZERO:
            end -= 1
        end -= end - 1 == whole_end
    is_minus_zero = end - begin == 2 and data[begin] == _MINUS and data[begin + 1] == _ZERO
    return _DECLINED if is_minus_zero else end


@kernel
def _copy_values(data: Array, spans: Array) -> tuple[Array, Array]:
    starts = np.zeros(len(spans) + 1, np.int64)
    capacity = size = 0
    for row in range(len(spans)):
        capacity += spans[row, 1] - spans[row, 0]
    out = np.empty(capacity, np.uint8)
    for row in range(len(spans)):
        at, end = spans[row, 0], spans[row, 1]
        if at < end and data[at] == _QUOTE:
            at, end = at + 1, end - 1
        while at < end:
            if data[at] == _BACKSLASH:
                point, at = _escape(data, at, end)
                size = _put_utf8(point, out, size)
            else:
                out[size] = data[at]
                size, at = size + 1, at + 1
        starts[row + 1] = size
    return starts, out[:size]


@inline
def _put_utf8(point: int, out: Array, at: int) -> int:
    trailing = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000)
    out[at] = (0xFF80 >> trailing & 0xFF) | point >> 6 * trailing if trailing else point
    for offset in range(1, trailing + 1):
        out[at + offset] = 0x80 | point >> 6 * (trailing - offset) & 0x3F
    return at + trailing + 1
