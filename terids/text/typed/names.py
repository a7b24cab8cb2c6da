"""Names of people and firms."""

from itertools import groupby

from terids.text.typed.form import Form, joined, trigrams
from terids.text.typed.layout import SKETCHED_WORDS, WORD_BITS
from terids.text.typed.vocabulary import Vocabulary

_MAX_GROUPS = 64
_NICKNAME_TOKENS = 3  # so that a shared nickname counts about as much as a short shared word


def name_form(text: str, vocabulary: Vocabulary) -> Form | None:
    """The tokens are each word's initial, 3-grams and synonym groups, so order does not matter."""
    if not (words := vocabulary.words(text)):
        return None
    terms = [word[0] for word in words]
    fields: list[int] = []
    for position, word in enumerate(words):
        if len(word) > 1:
            terms += trigrams(word)
        if groups := vocabulary.groups_of(word):
            copies = range(_NICKNAME_TOKENS if len(groups) <= 2 else 1)
            terms += [f"~{group}~{copy}" for group in groups for copy in copies]
            fields += [group << WORD_BITS | position % (1 << WORD_BITS) for group in groups]
    if len(words) > 1:
        for are_initials, run in groupby(words, key=lambda word: len(word) == 1):
            if are_initials and len(letters := "".join(run)) > 1:  # K.L.M. may be KLM
                terms += trigrams(letters)
    del fields[_MAX_GROUPS:]
    sketch = bytes(ord(w[0]) % 16 << 4 | ord(w[-1]) % 16 for w in words[:SKETCHED_WORDS])
    counts = len(fields) << WORD_BITS | len(words) % (1 << WORD_BITS)
    detail = int.from_bytes(sketch, "little")
    return Form(joined(words), terms, " ".join(words), detail, counts, fields)
