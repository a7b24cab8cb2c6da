"""Lists, whose tokens are whole elements."""

import ast
import json
import re
import warnings
from collections.abc import Iterable

from terids.text.typed.form import OPAQUE_FORM, TERM_SEPARATOR, Form, joined
from terids.text.typed.vocabulary import Vocabulary

_BRACKETS = ("[]", "()", "{}")
_SUFFIX = re.compile(r"[+#]+$")  # C, C++ and C# are three languages
_NUMBER_BEFORE_WORD = re.compile(r"[0-9.](?:and|else|for|i[fns]|not|or)")  # Python warns of it too


def split_list(text: str) -> list[str]:
    """The elements of a JSON array, a Python literal, or a text with separators.

    Commas separate only where no ``;`` or ``|`` does.

    >>> [split_list(text) for text in ("['a, b', 1]", "a, b;1", "a,1")]
    [['a, b', '1'], ['a, b', '1'], ['a', '1']]
    """
    text = text.strip()
    if text[:1] + text[-1:] in _BRACKETS:
        if (elements := _literal(text)) is not None:
            return elements
        text = text[1:-1]
    return re.split(r"[;|\n]" if re.search(r"[;|\n]", text) else ",", text)


def element_key(element: str, vocabulary: Vocabulary) -> str:
    """The normal form of one folded element."""
    key = joined(vocabulary.words(element))
    if key and "@" in element:
        return element.strip("\"' ")
    suffix = _SUFFIX.search(element[-4:])
    return key + suffix[0] if key and suffix else key


def list_form(keys: Iterable[str]) -> Form:
    elements = sorted(set(keys) - {""})
    return Form("|".join(elements), OPAQUE_FORM, len(elements), terms=TERM_SEPARATOR.join(elements))


def _literal(text: str) -> list[str] | None:
    for parse in (json.loads, _python_literal):
        try:
            found = parse(text)
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            continue
        if isinstance(found, list | tuple | set):
            return [str(element) for element in found if element is not None]
    return None


def _python_literal(text: str) -> object:
    """Python warns of unknown escapes. Silencing it silences other threads too, so keep it rare."""
    if "\\" not in text and not _NUMBER_BEFORE_WORD.search(text):
        return ast.literal_eval(text)
    with warnings.catch_warnings(action="ignore"):
        return ast.literal_eval(text)
