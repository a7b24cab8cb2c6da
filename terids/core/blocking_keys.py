"""How a blocking key is spelled: a list of parts, such as ``["surname[:3]", "born"]``."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from terids.core.argument_checks import as_texts, as_tuple
from terids.core.attribute import Attribute, type_of
from terids.core.errors import InputError, choices

MAX_KEYS = 64
#: The types whose normal form is a text, of which a key may take an end.
SPELLED_TYPES = ("text", "name", "date", "phone", "email", "code", "address")

_END = re.compile(r"(.*)\[(?::([1-9][0-9]?)|(-[1-9][0-9]?):)\]", re.DOTALL)


class KeyPart(NamedTuple):
    attribute: int
    length: int  # of the prefix or, if negative, the suffix; 0 for the whole value

    def spelled(self, attributes: Sequence[Attribute]) -> str:
        name, length = attributes[self.attribute].name, self.length
        return f"{name}[:{length}]" if length > 0 else f"{name}[{length}:]" if length else name


def as_keys(given: Any) -> tuple[tuple[str, ...], ...]:
    keys = tuple(as_texts("each of blocking_keys", key) for key in as_tuple(given))
    if len(keys) > MAX_KEYS or not all(keys):
        raise InputError(
            f"blocking_keys must be up to {MAX_KEYS} lists of attributes, none of them empty, as "
            'in [["surname[:3]", "born"], ["phone"]].'
        )
    return keys


def parse_part(text: str, attributes: Sequence[Attribute]) -> KeyPart:
    """Read one part of a key.

    >>> parse_part("born[-4:]", [Attribute("town"), Attribute("born", type="date")])
    KeyPart(attribute=1, length=-4)
    """
    names, name, length = [attribute.name for attribute in attributes], text, 0
    if text not in names and (end := _END.fullmatch(text)):
        name, length = end[1], int(end[2] or end[3])
    if name not in names:
        raise InputError(
            f"blocking_keys has {text!r}, which is not an attribute, nor an end of one such as "
            f"NAME[:3] or NAME[-3:]. {choices(name, names)}"
        )
    if length and type_of(attributes[names.index(name)]) not in SPELLED_TYPES:
        raise InputError(
            f"blocking_keys has {text!r}, but an end can be taken only of these types: "
            f"{', '.join(SPELLED_TYPES)}. Give {name!r} one of them, or use its whole value."
        )
    return KeyPart(names.index(name), length)
