"""Names of people and firms, where the attribute has stop words or synonyms."""

from terids.text.typed.form import NAME_FORM, TERM_SEPARATOR, Form
from terids.text.typed.layout import WORD_BITS
from terids.text.typed.vocabulary import Vocabulary

_MAX_GROUPS = 64
_NICKNAME_TOKENS = 3  # so that a shared nickname counts about as much as a short shared word


def name_form(text: str, vocabulary: Vocabulary) -> Form:
    """The further tokens and fields are the synonym groups of the words."""
    words, terms, fields = vocabulary.words(text), list[str](), list[int]()
    for position, word in enumerate(words):
        if groups := vocabulary.groups_of(word):
            copies = range(_NICKNAME_TOKENS if len(groups) <= 2 else 1)
            terms += [f"~{group}~{copy}" for group in groups for copy in copies]
            fields += [group << WORD_BITS | position % (1 << WORD_BITS) for group in groups]
    del fields[_MAX_GROUPS:]
    flags = len(fields) << WORD_BITS
    return Form(" ".join(words), NAME_FORM, 0, flags, TERM_SEPARATOR.join(terms), fields)
