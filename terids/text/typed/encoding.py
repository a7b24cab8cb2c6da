"""Turns normal forms into token sets."""

import hashlib
import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from terids.core.batch import Cells, Values
from terids.core.jit import inline, kernel
from terids.core.kernel_sort import sort_unique
from terids.core.ragged import Array, starts_of
from terids.text.splitting import SEED, finish_hash, mix
from terids.text.typed.form import Form
from terids.text.typed.layout import FIRST_HASH, MAX_CHARACTERS

_ONE = np.uint64(1)
_FIRST_HASH = np.uint64(FIRST_HASH)


class _Packed(NamedTuple):
    """Two ragged arrays, with a list for each form."""

    term_starts: Array
    terms: Array  # uint32 code points, with a 0 after each term
    field_starts: Array
    fields: Array  # uint32


def encode(
    forms: Sequence[Form | None], words: Cells, text: Cells | None, words_count: bool
) -> Values:
    """One value for each form. A token that counts is odd, and a word for keywords is even.

    Args:
        forms: None gives a value without terms or fields, as an untyped attribute has.
        words: For each form, the tokens of its text as written.
        text: For each form, any further tokens that count.
        words_count: Whether the words count too.
    """
    terms = ["\0".join((f"={form.key}", *form.terms, "")) if form else "" for form in forms]
    fields = [_fields(form) if form else b"" for form in forms]
    packed = _Packed(
        starts_of(list(map(len, terms)), np.int64),
        np.frombuffer(bytearray("".join(terms), "utf-32-le"), np.uint32),
        starts_of([len(data) // 4 for data in fields], np.int64),
        np.frombuffer(bytearray().join(fields), np.uint32),
    )
    text = text or words._replace(starts=np.zeros_like(words.starts))
    return Values(*_encode(packed, words, text, words_count))


def _fields(form: Form) -> bytes:
    characters = form.characters.encode("utf-16-le")
    if len(characters) > 2 * MAX_CHARACTERS:
        characters = b""
    digest = hashlib.blake2b(form.key.encode(), digest_size=8).digest()
    header = struct.pack("<8sHHI", digest, len(characters) // 2, form.flags, form.detail)
    further = struct.pack(f"<{len(form.fields)}I", *form.fields) if form.fields else b""
    return header + characters + bytes(len(characters) % 4) + further


@kernel
def _encode(packed: _Packed, words: Cells, text: Cells, words_count: bool) -> tuple[Array, ...]:
    count = len(packed.term_starts) - 1
    capacity = len(packed.fields) + len(words.values.tokens) + len(text.values.tokens)
    for point in packed.terms:
        capacity += point == 0
    starts, sizes = np.zeros(count + 1, np.int32), np.zeros(count, np.int32)
    tokens, weights = np.empty(capacity, np.uint64), np.zeros(capacity, np.uint8)
    end = 0
    for k in range(count):
        for at in range(packed.field_starts[k], packed.field_starts[k + 1]):
            tokens[end] = (at - packed.field_starts[k]) << 32 | np.int64(packed.fields[at])
            end += 1
        begin = end
        end = _append_terms(packed, k, tokens, end)
        end = _append_cell(words, k, False, tokens, end)
        end = _append_cell(text, k, True, tokens, end)
        for at in range(begin, end):
            if tokens[at] < _FIRST_HASH:
                tokens[at] |= _FIRST_HASH
        end = sort_unique(tokens, begin, end)
        for at in range(begin, end):
            weights[at] = _ONE if words_count else tokens[at] & _ONE
            sizes[k] += weights[at]
        starts[k + 1] = end
    return starts, tokens[:end], weights[:end], sizes


@inline
def _append_terms(packed: _Packed, k: int, tokens: Array, end: int) -> int:
    state = SEED
    for at in range(packed.term_starts[k], packed.term_starts[k + 1]):
        if packed.terms[at]:
            state = mix(state, packed.terms[at])
        else:
            tokens[end] = finish_hash(state) | _ONE
            end += 1
            state = SEED
    return end


@inline
def _append_cell(cells: Cells, k: int, counts: bool, tokens: Array, end: int) -> int:
    """Append a cell's tokens as they are or, if it ``counts``, its weighted ones made odd."""
    values = cells.values
    for at in range(values.starts[cells.starts[k]], values.starts[cells.starts[k + 1]]):
        if values.weights[at] or not counts:
            tokens[end] = values.tokens[at] | np.uint64(counts)
            end += 1
    return end
