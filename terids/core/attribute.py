"""An attribute: which columns it reads, and how two of its values are compared."""

import math
import re
from collections.abc import Mapping, Sequence

from msgspec import Struct, field
from msgspec.structs import force_setattr

from terids.core.argument_checks import as_texts, as_tuple, check_choice, check_type, is_number
from terids.core.attribute_types import (
    DIFFERENT,
    IMPUTED,
    RARITY,
    TOLERANCES,
    TYPES,
    levels_of,
    similarity_of_key,
)
from terids.core.errors import InputError, choices

TOKENS = ("words", "2-grams", "3-grams", "4-grams", "5-grams")
ALL_COLUMNS = "*"

#: For each type with a tolerance: what to divide by for each unit, and words for an error.
_UNITS: dict[str, tuple[dict[str, float], str]] = {
    "number": ({"": 1, "%": -100}, "a number above 0 or a share such as '10%'"),
    "date": ({"": 1, "d": 1}, "a number of days such as '3d'"),
    "location": ({"": 1, "km": 1, "m": 1000}, "a distance such as '2km' or '500m'"),
}


class Attribute(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """A field on which records are compared.

    Args:
        name: The attribute's name, which is also its column unless ``columns`` is given.
        columns: The columns whose tokens are pooled; ``"*"`` for all but the id and the time.
        stream_columns: ``columns`` by stream, for the streams whose columns have other names.
        tokens: ``"words"``, or character n-grams from ``"2-grams"`` to ``"5-grams"``.
        weight: The attribute's share of the similarity, relative to the other attributes.
        idf: Let rare tokens count for more than common ones.
        tolerance: Compare as numbers. Similarity falls from 1 to 0 as two numbers move this
            far apart: a difference such as ``2``, or a share of the larger such as ``"10%"``.
            For a date or a location, how far apart near ones may be: ``"3d"``, ``"2km"``.
        type: What the values are, such as ``"name"`` or ``"date"``. A type has a normal form
            and levels of agreement.
        must_agree: Two records that both have this attribute, and differ in it, are never a pair,
            nor in one entity.
        nulls: Texts that mean "missing" in this attribute alone, such as ``"1900-01-01"``.
        stop_words: Words to leave out of the values.
        synonyms: Groups of words that mean the same, such as a name and its nicknames.
        evidence: The attribute's match weights in bits, by level of agreement, for a run whose
            settings have a ``prior``.
    """

    name: str
    columns: Sequence[str] = ()
    stream_columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    tokens: str = "words"
    weight: float = 1.0
    idf: bool = False
    tolerance: float | str | None = None
    type: str | None = None
    must_agree: bool = False
    nulls: Sequence[str] = ()
    stop_words: Sequence[str] = ()
    synonyms: Sequence[Sequence[str]] = ()
    evidence: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        place = f"attribute {self.name!r}"
        check_type("an attribute's name", self.name, str, "a text")
        check_type(f"{place}: stream_columns", self.stream_columns, Mapping, "a dict by stream")
        check_type(f"{place}: idf", self.idf, bool, "True or False")
        force_setattr(self, "columns", as_texts(f"{place}: columns", self.columns))
        per_stream = {s: as_texts(f"{place}: columns", c) for s, c in self.stream_columns.items()}
        force_setattr(self, "stream_columns", per_stream)
        check_choice(f"{place}: tokens", self.tokens, TOKENS)
        if self.type is not None:
            check_choice(f"{place}: type", self.type, TYPES)
        check_type(f"{place}: must_agree", self.must_agree, bool, "True or False")
        for name in ("nulls", "stop_words"):
            force_setattr(self, name, as_texts(f"{place}: {name}", getattr(self, name)))
        groups = (as_texts(f"{place}: synonyms", group) for group in as_tuple(self.synonyms))
        force_setattr(self, "synonyms", tuple(groups))
        _check_evidence(place, self)
        if not is_number(self.weight) or self.weight <= 0:
            raise InputError(f"{place}: weight must be a number above 0, not {self.weight!r}.")
        _check_comparison(place, self)


def columns_of(attribute: Attribute, stream: str) -> Sequence[str]:
    """The source columns of an attribute in one stream."""
    return attribute.stream_columns.get(stream) or attribute.columns or (attribute.name,)


def gram_length(attribute: Attribute) -> int:
    """The n of an attribute's n-grams, or 0 for words."""
    return 0 if attribute.tokens == "words" else int(attribute.tokens[0])


def type_of(attribute: Attribute) -> str | None:
    """An attribute's type. A tolerance in days implies a date, and one in km a location."""
    if attribute.type is None and isinstance(attribute.tolerance, str):
        unit = re.sub(r"[0-9.\s]", "", attribute.tolerance)
        return {"d": "date", "km": "location"}.get(unit)
    return attribute.type


def is_numeric(attribute: Attribute) -> bool:
    """Whether an attribute's values are numbers, rather than sets of tokens."""
    type_ = type_of(attribute)
    return type_ == "number" or (type_ is None and attribute.tolerance is not None)


def signed_tolerance(attribute: Attribute) -> float:
    """A tolerance as kernels take it: 0 for text, positive if absolute, negative if relative."""
    return _tolerance(attribute, "number") if is_numeric(attribute) else 0.0


def nearness(attribute: Attribute) -> float:
    """The tolerance of a date in days, or of a location in kilometres. Otherwise 0."""
    type_ = type_of(attribute)
    return _tolerance(attribute, type_) if type_ in ("date", "location") else 0.0


def _tolerance(attribute: Attribute, type_: str) -> float:
    text = str(TOLERANCES[type_] if attribute.tolerance is None else attribute.tolerance).strip()
    digits, (units, wanted) = text.rstrip("%dkm"), _UNITS[type_]
    try:
        amount, divisor = float(digits), units[text[len(digits) :]]
    except (ValueError, KeyError):
        amount = divisor = math.nan
    if not 0 < amount < math.inf:
        raise InputError(
            f"attribute {attribute.name!r}: tolerance must be {wanted}, "
            f"not {attribute.tolerance!r}."
        )
    return amount / divisor


def _check_comparison(place: str, attribute: Attribute) -> None:
    """Refuse the settings that the attribute's type has no use for."""
    type_ = type_of(attribute)
    if attribute.tolerance is not None and type_ not in (None, *TOLERANCES):
        raise InputError(
            f"{place} is of type {type_}, and only a number, a date or a location has a "
            "tolerance. Drop the tolerance or the type."
        )
    if is_numeric(attribute) and (attribute.idf or attribute.tokens != "words"):
        reason = "has a tolerance, so it " if attribute.tolerance is not None else ""
        raise InputError(f"{place} {reason}is a number: drop idf and tokens.")
    if attribute.tokens != "words" and type_ not in (None, "text"):
        raise InputError(f"{place} is of type {type_}, which has its own tokens. Drop tokens.")
    has_words = not is_numeric(attribute) and type_ not in ("date", "phone", "email", "location")
    if (attribute.stop_words or attribute.synonyms) and not has_words:
        raise InputError(
            f"{place} is of type {type_ or 'number'}, which has no words. Drop stop_words and "
            "synonyms. To make a whole value missing, use nulls."
        )
    for group in attribute.synonyms:
        if len(group) < 2:
            raise InputError(
                f"{place}: synonyms must be groups of two or more, as in "
                f"[['william', 'bill'], ['robert', 'bob']], but one is {list(group)!r}."
            )
    signed_tolerance(attribute)
    nearness(attribute)


def _check_evidence(place: str, attribute: Attribute) -> None:
    check_type(f"{place}: evidence", attribute.evidence, Mapping, "a dict of weights by level")
    known = [*levels_of(type_of(attribute)), DIFFERENT, RARITY, IMPUTED]
    for key, weight in attribute.evidence.items():
        if key not in known and similarity_of_key(str(key)) is None:
            raise InputError(
                f"{place}: evidence has no level {key!r}. {choices(str(key), known)} "
                "A similarity such as '40%' is a level too."
            )
        if not is_number(weight):
            raise InputError(f"{place}: evidence for {key!r} must be a number, not {weight!r}.")
    if not 0 <= (share := attribute.evidence.get(IMPUTED, 0)) <= 1:
        raise InputError(f"{place}: evidence for {IMPUTED!r} is a share from 0 to 1, not {share}.")
