"""Checks the type of a value that a user has given for a setting."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from terids.core.errors import InputError, choices


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def as_tuple(given: Any) -> tuple[Any, ...]:
    """Wrap a single value in a tuple. A string is one value, not a list of its letters."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def as_texts(place: str, given: Sequence[str]) -> tuple[str, ...]:
    texts = as_tuple(given)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{place} must be a list of texts, not {given!r}.")
    return texts


def check_type(place: str, value: object, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{place} must be {wanted}, not {value!r}.")


def check_choice(place: str, value: str, known: Sequence[str]) -> None:
    if value not in known:
        raise InputError(f"{place} cannot be {value!r}. {choices(str(value), known)}")
