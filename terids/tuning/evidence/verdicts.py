"""Says whether a class of the mixture is of matches that have changed, or of different things.

The data cannot tell the two apart, so this goes by the types of the attributes that conflict.
"""

from typing import NamedTuple

import numpy as np

from terids.core.ragged import Array

_MAX_ERRORS = 0.3  # a larger class, beside that of the matches, is not of errors in one attribute
_MAX_MOVED = 0.5  # nor a larger one than this of things that have moved
# How many times a class's agreements must outweigh what its conflicts forgo.
_LIKELY, _SURE, _OVERWHELMING = 2, 4, 6
_ID_STRENGTH = 5  # a code whose agreement weighs more than this is an id

#: Two things that conflict in a defining attribute, and in another of these types, are different.
_PERSONAL = {"name", "date", "email", "code"}
_CONTACT = {"address", "phone", "email"}


class Roles(NamedTuple):
    """What is known of the attributes beforehand. Each array is by attribute."""

    types: Array
    is_defining: Array  # a name or a date of birth, in which matches seldom conflict


def verdict(
    roles: Roles, agrees: Array, conflicts: Array, strengths: Array, size: float
) -> tuple[bool, bool, bool]:
    """Whether a class is of matches: likely, surely and possibly.

    Args:
        strengths: By attribute, the weight of its agreement.
        size: That of the class, over that of the class without conflicts.
    """
    if not conflicts.any():
        return True, True, True
    agreed, differing = set(roles.types[agrees]), set(roles.types[conflicts])
    has_id = np.any(agrees & (roles.types == "code") & (strengths > _ID_STRENGTH))
    is_identified = "email" in agreed or ("name" in agreed and ("date" in agreed or bool(has_id)))
    ratio = strengths[agrees].sum() / (strengths[conflicts].sum() + 1e-9)
    if (conflicts & roles.is_defining).any():
        if len(differing & _PERSONAL) > 1:  # relatives, or namesakes
            return False, False, False
        if "date" in differing and not is_identified:  # more often father and son than an error
            return ratio > _OVERWHELMING, False, size < 1
        if is_identified and (ratio > 1 or conflicts.sum() == 1):  # errors, or else twins
            return size < 1, False, size < 1
        if conflicts.sum() == 1:
            return size < _MAX_ERRORS, False, size < 1
    elif is_identified:  # someone who has moved
        return True, True, True
    elif differing <= _CONTACT and "name" in agreed:  # the same, or namesakes, or a firm's branches
        is_likely = ratio > _LIKELY or (ratio > 1 and size < _MAX_MOVED)
        return is_likely, ratio > _SURE, ratio > 1 or size < 1
    return ratio > _LIKELY, ratio > _SURE, ratio > 1
