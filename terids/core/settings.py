"""What is compared, within which window, and what counts as a match."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from msgspec import Struct, field
from msgspec.structs import force_setattr, replace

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
from terids.core.window_span import WindowSpan, parse_window

SEARCHES = ("tokens", "grid", "join", "scan")
TOKENS = ("words", "2-grams", "3-grams", "4-grams", "5-grams")
ALL_COLUMNS = OTHER_STREAMS = "*"
DEFAULT_WINDOW = 1000
MAX_ATTRIBUTES = 256
MAX_CANDIDATES = 64
FOLDING = 2
BLOCKINGS = ("blocking", "blocking_equal")
PATHS = ("idf_file", "decisions")  # the settings that name a file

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
        _check_type("an attribute's name", self.name, str, "a text")
        _check_type(f"{place}: stream_columns", self.stream_columns, Mapping, "a dict by stream")
        _check_type(f"{place}: idf", self.idf, bool, "True or False")
        force_setattr(self, "columns", _texts(f"{place}: columns", self.columns))
        per_stream = {s: _texts(f"{place}: columns", c) for s, c in self.stream_columns.items()}
        force_setattr(self, "stream_columns", per_stream)
        _check_choice(f"{place}: tokens", self.tokens, TOKENS)
        if self.type is not None:
            _check_choice(f"{place}: type", self.type, TYPES)
        _check_type(f"{place}: must_agree", self.must_agree, bool, "True or False")
        for name in ("nulls", "stop_words"):
            force_setattr(self, name, _texts(f"{place}: {name}", getattr(self, name)))
        groups = (_texts(f"{place}: synonyms", group) for group in _as_tuple(self.synonyms))
        force_setattr(self, "synonyms", tuple(groups))
        _check_evidence(place, self)
        if not _is_number(self.weight) or self.weight <= 0:
            raise InputError(f"{place}: weight must be a number above 0, not {self.weight!r}.")
        _check_comparison(place, self)


class Query(Struct, frozen=True, forbid_unknown_fields=True):
    """A named query over the window: keywords K, threshold ρ and minimum probability α."""

    name: str = "default"
    topics: Sequence[str] = ()
    threshold: float = 0.5
    min_probability: float = 0.5

    def __post_init__(self) -> None:
        force_setattr(self, "topics", _texts("topics", self.topics))
        if not _is_number(self.threshold) or not 0 < self.threshold < 1:
            raise InputError(
                f"threshold must be above 0 and below 1, not {self.threshold!r}. "
                "It is the mean similarity, or under a model the score, that a match must exceed, "
                "such as 0.5; 0.999 matches only equal records."
            )
        if not _is_number(self.min_probability) or not 0 <= self.min_probability < 1:
            raise InputError(
                f"min_probability must be at least 0 and below 1, not {self.min_probability!r}."
            )


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True):
    """Everything that decides which events come out.

    Args:
        attributes: Column names or `Attribute` objects. By default, the columns that all streams
            share, except the id and the time.
        id: The id column, or one for each stream. By default the column named ``id``.
        time: The event-time column, or one for each stream. By default a row's position.
        nulls: Texts that mean "missing", in addition to ``null``, ``n/a`` and the like.
        window: A number of records for each stream (w), a duration such as ``"10m"``, or ``"all"``.
            Or a dict of them by stream, in which ``"*"`` stands for the other streams.
        threshold: The similarity that a match must exceed, from 0 to 1 (ρ). Under an evidence
            model, the score that it must exceed.
        min_probability: A pair matches if the probability that its similarity exceeds the
            threshold is above this value (α).
        topics: Keywords (K). At least one record of a matching pair must contain one of them.
        dedupe: Also compare the records of one stream with each other.
        max_candidates: How many of the likeliest imputed values are kept for a missing value.
        search: How candidates are found. It changes the speed, never the result.
        changelog: Add an ``expire`` event when a pair leaves the window.
        one_to_one: Keep at most one partner for a record in each other stream.
        entities: Group connected records into entities.
        idf_file: The token weights that ``terids tune`` wrote. By default, those of the index.
        cohesion: Two entities join only if at least this share of the pairs between them match.
        decisions: A file of pairs that a person has settled, each with a yes or a no.
        prior: The log-odds, in bits, that two random records match. Giving it turns on the
            evidence model, whose weights are in each attribute's ``evidence``.
        blocking: Under the model, how rare, in bits, the tokens that a pair shares must be in all.
        min_similarity: Under the model, the similarity that a pair must exceed (ρ).
        folding: 2 reads ø as o, æ as ae and so on, and 1 does not. By default, the folding of the
            run's index, IDF file or saved state, and otherwise 2.
        reference: Streams that are read first, never expire, and are not compared with themselves.
        upsert: An id that comes again replaces its record, and a row whose ``__deleted`` is true
            deletes it. True, or the names of the streams for which that holds.
        best: Keep only a record's best partner in each reference stream.
        include: Columns of both records to add to their events.
        blocking_equal: Under the model, how rare, in bits, a pair's equal values must be in all.
    """

    attributes: Sequence[str | Attribute] = ()
    id: str | Mapping[str, str] | None = None
    time: str | Mapping[str, str] | None = None
    nulls: Sequence[str] = ()
    window: int | str | Mapping[str, int | str] = DEFAULT_WINDOW
    threshold: float = 0.5
    min_probability: float = 0.5
    topics: Sequence[str] = ()
    dedupe: bool = False
    max_candidates: int = 8
    search: str = "tokens"
    changelog: bool = False
    one_to_one: bool = False
    entities: bool = False
    idf_file: str | None = None
    cohesion: float = 0.0
    decisions: str | None = None
    prior: float | None = None
    blocking: float = 0.0
    min_similarity: float = 0.0
    folding: int | None = None
    reference: Sequence[str] = ()
    upsert: bool | Sequence[str] = False
    best: bool = False
    include: Sequence[str] = ()
    blocking_equal: float = 0.0

    def __post_init__(self) -> None:
        force_setattr(self, "attributes", _as_tuple(self.attributes))
        for name in ("id", "time"):
            _check_columns(name, getattr(self, name))
        for name in ("dedupe", "changelog", "one_to_one", "entities", "best"):
            _check_type(name, getattr(self, name), bool, "True or False")
        for name in PATHS:
            if (path := getattr(self, name)) is not None:
                _check_type(name, path, str | os.PathLike, "a path")
                force_setattr(self, name, os.fspath(path))
        force_setattr(self, "nulls", _texts("nulls", self.nulls))
        force_setattr(self, "reference", tuple(sorted({*_texts("reference", self.reference)})))
        force_setattr(self, "include", tuple(dict.fromkeys(_texts("include", self.include))))
        if not isinstance(self.upsert, bool):
            force_setattr(self, "upsert", tuple(sorted({*_texts("upsert", self.upsert)})) or False)
        force_setattr(self, "topics", default_query(self).topics)
        _check_attributes(attributes_of(self))
        _check_choice("search", self.search, SEARCHES)
        for window in self.window.values() if isinstance(self.window, Mapping) else [self.window]:
            parse_window(window)
        _check_model(self)
        if not _is_number(self.cohesion) or not 0 <= self.cohesion <= 1:
            raise InputError(f"cohesion must be a share from 0 to 1, not {self.cohesion!r}.")
        if self.folding not in (None, 1, FOLDING) or isinstance(self.folding, bool | float):
            raise InputError(f"folding must be 1 or {FOLDING}, not {self.folding!r}.")
        if not isinstance(self.max_candidates, int) or not (
            1 <= self.max_candidates <= MAX_CANDIDATES
        ):
            raise InputError(
                f"max_candidates must be from 1 to {MAX_CANDIDATES}, not {self.max_candidates!r}."
            )

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed.

        >>> Settings(threshold=0.7).replace(window="all").threshold
        0.7
        """
        return replace(self, **changes)


def given_settings(settings: Settings | None) -> Settings:
    """Check the type of a ``settings`` argument. None stands for the defaults."""
    if not isinstance(settings, Settings | None):
        raise InputError(f"settings must be terids.Settings(...), not {type(settings).__name__}.")
    return settings or Settings()


def attributes_of(settings: Settings) -> tuple[Attribute, ...]:
    """The attributes, with each bare name turned into an `Attribute`."""
    return tuple(a if isinstance(a, Attribute) else Attribute(a) for a in settings.attributes)


def columns_of(attribute: Attribute, stream: str) -> Sequence[str]:
    """The source columns of an attribute in one stream."""
    return attribute.stream_columns.get(stream) or attribute.columns or (attribute.name,)


def window_of(settings: Settings, stream: str) -> int | str:
    """A stream's window, as the settings spell it."""
    if stream in settings.reference:
        return "all"
    if not isinstance(settings.window, Mapping):
        return settings.window
    return settings.window.get(stream, settings.window.get(OTHER_STREAMS, DEFAULT_WINDOW))


def span_of(settings: Settings, stream: str) -> WindowSpan:
    return parse_window(window_of(settings, stream))


def upserts(settings: Settings, stream: str) -> bool:
    """Whether a stream's rows are changes to the records of their ids."""
    return settings.upsert if isinstance(settings.upsert, bool) else stream in settings.upsert


def with_upsert(settings: Settings, streams: Iterable[str]) -> Settings:
    """The settings, under which these streams are streams of changes too."""
    if settings.upsert is True:
        return settings
    return settings.replace(upsert=[*(settings.upsert or ()), *streams])


def for_plain_rows(settings: Settings) -> Settings:
    """The settings for a command that takes each row as a record, and writes no events."""
    return settings.replace(upsert=False, best=False, include=())


def default_query(settings: Settings) -> Query:
    """The query with the settings' own topics, threshold and minimum probability."""
    return Query("default", settings.topics, settings.threshold, settings.min_probability)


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


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _as_tuple(given: Any) -> tuple[Any, ...]:
    """Wrap a single value in a tuple. A string is one value, not a list of its letters."""
    return tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)


def _texts(place: str, given: Sequence[str]) -> tuple[str, ...]:
    texts = _as_tuple(given)
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"{place} must be a list of texts, not {given!r}.")
    return texts


def _check_type(place: str, value: object, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{place} must be {wanted}, not {value!r}.")


def _check_columns(place: str, given: str | Mapping[str, str] | None) -> None:
    for column in given.values() if isinstance(given, Mapping) else [given]:
        _check_type(place, column, str | None, "a column's name, or a dict of them by stream")


def _check_choice(place: str, value: str, known: Sequence[str]) -> None:
    if value not in known:
        raise InputError(f"{place} cannot be {value!r}. {choices(str(value), known)}")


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


def _check_model(settings: Settings) -> None:
    if settings.prior is not None and not _is_number(settings.prior):
        raise InputError(f"prior must be a number of bits, such as -10, not {settings.prior!r}.")
    for name in BLOCKINGS:
        if not _is_number(bits := getattr(settings, name)) or bits < 0:
            raise InputError(f"{name} must be at least 0 bits, not {bits!r}.")
    if not _is_number(settings.min_similarity) or not 0 <= settings.min_similarity < 1:
        raise InputError(
            f"min_similarity must be at least 0 and below 1, not {settings.min_similarity!r}."
        )
    weighed = [attribute.name for attribute in attributes_of(settings) if attribute.evidence]
    if settings.prior is not None:
        if not weighed:
            raise InputError(
                "there is a prior, but no attribute has evidence. Give the attributes their "
                "weights, as in evidence = { equal = 8, different = -4 }, or drop the prior."
            )
    elif weighed:
        raise InputError(
            f"attribute {weighed[0]!r} has evidence, but there is no prior. Add the log-odds in "
            "bits that two random records match, such as prior = -10, or drop the evidence."
        )
    elif name := next((n for n in (*BLOCKINGS, "min_similarity") if getattr(settings, n)), ""):
        raise InputError(f"{name} applies only to an evidence model. Add a prior, or drop {name}.")


def _check_evidence(place: str, attribute: Attribute) -> None:
    _check_type(f"{place}: evidence", attribute.evidence, Mapping, "a dict of weights by level")
    known = [*levels_of(type_of(attribute)), DIFFERENT, RARITY, IMPUTED]
    for key, weight in attribute.evidence.items():
        if key not in known and similarity_of_key(str(key)) is None:
            raise InputError(
                f"{place}: evidence has no level {key!r}. {choices(str(key), known)} "
                "A similarity such as '40%' is a level too."
            )
        if not _is_number(weight):
            raise InputError(f"{place}: evidence for {key!r} must be a number, not {weight!r}.")
    if not 0 <= (share := attribute.evidence.get(IMPUTED, 0)) <= 1:
        raise InputError(f"{place}: evidence for {IMPUTED!r} is a share from 0 to 1, not {share}.")


def _check_attributes(attributes: Sequence[Attribute]) -> None:
    if len(attributes) > MAX_ATTRIBUTES:
        raise InputError(
            f"{len(attributes)} attributes are more than the limit of {MAX_ATTRIBUTES}. "
            "Name fewer, or pool several columns into one attribute."
        )
    names = [attribute.name for attribute in attributes]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"attribute {name!r} is named twice. Name it once, with a weight.")
