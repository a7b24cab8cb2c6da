"""The types of attribute, their levels of agreement, and the keys of an ``evidence`` table."""

import re

#: Each type's levels of agreement, strongest first. Two values are at the first level that holds.
LEVELS: dict[str, tuple[str, ...]] = {
    "text": ("equal", "typo"),
    "name": ("equal", "reordered", "nickname", "typo", "initials", "partial", "typos"),
    "date": ("equal", "swapped", "near", "typo", "partial", "typos"),
    "phone": ("equal", "partial", "typo"),
    "email": ("equal", "typo", "same_user"),
    "code": ("equal", "typo", "partial", "typos"),
    "address": ("equal", "typo", "partial", "other_number"),
    "number": ("equal",),
    "location": ("equal", "close", "near"),
    "list": ("equal", "partial", "overlap"),
}
TYPES = tuple(LEVELS)
NO_LEVEL = -1
#: The types that have a tolerance, and its default.
TOLERANCES = {"number": "10%", "date": "3d", "location": "1km"}
#: An attribute without a type has only this level.
UNTYPED_LEVELS = ("equal",)
#: The keys of an ``evidence`` table that are neither a level nor a similarity.
DIFFERENT, RARITY, IMPUTED = "different", "rarity", "imputed"


def levels_of(type_: str | None) -> tuple[str, ...]:
    return UNTYPED_LEVELS if type_ is None else LEVELS[type_]


def similarity_of_key(key: str) -> float | None:
    """The similarity that a key of an ``evidence`` table stands for, or None for other keys.

    >>> [similarity_of_key(key) for key in ("different", "40%", "typo")]
    [0.0, 0.4, None]
    """
    if key == DIFFERENT:
        return 0.0
    return int(key[:-1]) / 100 if re.fullmatch(r"([1-9][0-9]?|100)%", key) else None
