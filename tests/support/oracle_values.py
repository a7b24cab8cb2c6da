"""The oracle's values: tokens, similarity and imputation, straight from their definitions.

No oracle module imports terids. An attribute is a dict with the keys of a config file's table.
"""

import ast
import html
import html.entities
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from support import oracle_types

EPSILON = 1e-9
NULLS = ["null", "nan", "n/a", "n.a.", "#N/A", "\\N"]

# Thai, kana and Han; and Latin, Greek and Cyrillic. These blocks cover what the cases hold.
UNSPACED = re.compile("[\u0e01-\u0e4f\u3041-\u30ff\u3400-\u9fff]")
ACCENTED = re.compile("[\u0000-\u052f\u1e00-\u1fff]")
PLAIN = dict(zip("øłđıðħ", "oldidh", strict=True)) | {"æ": "ae", "œ": "oe", "þ": "th"}


@dataclass(frozen=True)
class Value:
    tokens: frozenset = frozenset()  # for similarity
    words: frozenset = field(default=frozenset(), compare=False)  # for topic keywords
    number: float | None = None
    typed: oracle_types.Typed | None = field(default=None, compare=False)


class Interval(NamedTuple):
    low: float
    high: float
    low_open: bool = False
    high_open: bool = False

    def holds(self, distance):
        above = distance > self.low + EPSILON if self.low_open else distance >= self.low - EPSILON
        below = (
            distance < self.high - EPSILON if self.high_open else distance <= self.high + EPSILON
        )
        return above and below


class Rule(NamedTuple):
    determinants: dict  # attribute name: an Interval, or the text of a constant
    dependent: str
    interval: Interval


def characters(text):
    """Folded characters, each with the marks that it keeps; a space for every separator."""
    text = re.sub(r"&(#?\w+;)", decode_entity, text)
    folded = []
    for point in unicodedata.normalize("NFKD", text):
        group = unicodedata.category(point)[0]
        if group != "M":
            folded += PLAIN.get(point.casefold(), point.casefold()) if group in "LN" else " "
        elif folded and not ACCENTED.match(folded[-1]):
            folded[-1] += point
    return folded


def decode_entity(found):
    known = found[1].startswith("#") or found[1] in html.entities.html5
    return html.unescape(found[0]) if known else found[0]


def words_of(text):
    words = set()
    kinds = groupby(characters(text), lambda c: None if c == " " else bool(UNSPACED.match(c)))
    for unspaced, run in kinds:
        if unspaced is not None:
            words |= grams(list(run), 2) if unspaced else {"".join(run)}
    return words


def grams(items, n):
    return {"".join(items[at : at + n]) for at in range(max(1, len(items) - n + 1))}


def written(row, attribute, stream, nulls):
    """The texts of an attribute's columns that are not missing."""
    columns = attribute.get("stream_columns", {}).get(stream) or attribute.get("columns")
    if columns == ["*"]:
        columns = [column for column in row if column not in ("id", "time")]
    markers = {marker.casefold() for marker in [*NULLS, *nulls]}
    texts = [(row.get(column) or "").strip() for column in columns or [attribute["name"]]]
    texts = [text for text in texts if text.casefold() not in markers and words_of(text)]
    own_nulls = [normal_form(text, attribute) for text in attribute.get("nulls", ())]
    if attribute.get("type") == "list" or not own_nulls:
        return [text for text in texts if value_of([text], attribute) is not None]
    return [text for text in texts if normal_form(text, attribute) not in [*own_nulls, None]]


def is_number(attribute):
    return attribute.get("type", "number" if "tolerance" in attribute else None) == "number"


def nearness(attribute):
    """The tolerance of a date in days, or of a location in kilometres."""
    default = {"date": "3d", "location": "1km"}.get(attribute["type"], "0")
    return int(attribute.get("tolerance", default).rstrip("dkm"))


def word_list(text, attribute):
    """A text's words in order, without its stop words, and with synonyms replaced."""

    def split(text):
        is_name = attribute.get("type") == "name"
        return "".join(characters(text.replace("'", "") if is_name else text)).split()

    groups = () if attribute.get("type") == "name" else attribute.get("synonyms", ())
    replaced = {" ".join(split(entry)): split(group[0]) for group in groups for entry in group}
    replaced |= {" ".join(split(entry)): [] for entry in attribute.get("stop_words", ())}
    phrases = "".join(f"{p}(?!\\S)|" for p in sorted(replaced, key=len, reverse=True))
    parts = re.findall(rf"{phrases}\S+", " ".join(split(text)))
    return [word for part in parts for word in replaced.get(part, [part])]


def typed_value(text, attribute):
    """The normal form of a text, or None if nothing is left of it."""
    if not (words := word_list(text, attribute)):
        return None
    match type_ := attribute.get("type", "text"):
        case "name":
            groups = [word_list(" ".join(g), attribute) for g in attribute.get("synonyms", ())]
            return oracle_types.read_name(words, groups)
        case "date" | "location":
            return getattr(oracle_types, f"read_{type_}")(text.lower(), nearness(attribute))
        case "phone" | "email":
            return getattr(oracle_types, f"read_{type_}")(text.lower())
        case "list":
            keys = element_keys(text, attribute)
            keys -= set().union(
                *(
                    null
                    for text in attribute.get("nulls", ())
                    if len(null := element_keys(text, attribute)) == 1
                )
            )
            nulls = [element_keys(null, attribute) for null in attribute.get("nulls", ())]
            return oracle_types.Typed(keys, set(keys)) if keys and keys not in nulls else None
    return getattr(oracle_types, f"read_{type_}")(words)


def element_keys(text, attribute):
    elements = ast.literal_eval(text) if text[0] == "[" else re.split("[;|]", text)
    return frozenset("".join(word_list(element, attribute)) for element in elements) - {""}


def normal_form(text, attribute):
    typed = typed_value(text, attribute)
    return typed and typed.key


def agree(ours, theirs, attribute):
    """Whether two values pass ``must_agree``."""
    found = level(ours, theirs, attribute)
    if found == "swapped":  # and only one of the two might be read either way
        return ours.typed.detail[1] != theirs.typed.detail[1]
    return found == "equal" or (found is not None and attribute.get("type") == "list")


def level(ours, theirs, attribute):
    """The level of agreement of two values, or None."""
    if ours.typed is None:
        return "equal" if ours == theirs else None
    return oracle_types.typed_level(
        attribute["type"], ours.typed, theirs.typed, nearness(attribute)
    )


def value_of(texts, attribute):
    """The value that some texts make together, or None if it is missing."""
    if not texts:
        return None
    if is_number(attribute):
        return Value(number=float(texts[0]))
    texts = [re.sub(r"^([-+]?[0-9]+)\.0+$", r"\1", text) for text in texts]
    words, typed = frozenset().union(*map(words_of, texts)), None
    if "type" in attribute and not (typed := typed_value(" ".join(texts), attribute)):
        return None
    if attribute.get("type", "text") != "text":
        return Value(frozenset(typed.tokens | {("whole", typed.key)}), words, typed=typed)
    if attribute.get("stop_words") or attribute.get("synonyms"):
        texts = [" ".join(word_list(text, attribute)) for text in texts]
    if not (tokens := frozenset().union(*map(words_of, texts))):
        return None
    if attribute.get("tokens", "words") != "words":
        n = int(attribute["tokens"].removesuffix("-grams"))
        joined = ([point for point in "".join(characters(t)) if point != " "] for t in texts)
        tokens = frozenset().union(*(grams(points, n) for points in joined))
    return Value(tokens | {("whole", typed.key)} if typed else tokens, words, typed=typed)


def similarity(ours, theirs, attribute, weight_of=lambda token: 1):
    if ours is None or theirs is None:
        return 0.0
    if is_number(attribute):
        tolerance = attribute["tolerance"]
        if isinstance(tolerance, str):
            tolerance = (
                float(tolerance.rstrip("%")) / 100 * max(abs(ours.number), abs(theirs.number))
            )
        difference = abs(ours.number - theirs.number)
        return max(0.0, 1 - difference / tolerance) if difference else 1.0
    shared, union = ours.tokens & theirs.tokens, ours.tokens | theirs.tokens
    return sum(map(weight_of, shared)) / sum(map(weight_of, union))


class Repository:
    """The repository's rows, complete or not, and the rules that impute from them."""

    def __init__(self, rows, rules, attributes, nulls):
        self.attributes = {attribute["name"]: attribute for attribute in attributes}
        self.rules = rules
        self.samples = [{} for _ in rows]
        self.domains = {name: {} for name in self.attributes}  # value: its smallest spelling
        for name, attribute in self.attributes.items():
            cells = [written(row, attribute, None, nulls) for row in rows]
            for texts, sample in zip(cells, self.samples, strict=True):
                sample[name] = value_of(texts, attribute)
            for texts in sorted(filter(None, cells), key=" ".join):
                self.domains[name].setdefault(value_of(texts, attribute), " ".join(texts))

    def idf(self, name):
        """The weight of each token of an attribute, as a function."""
        values = [sample[name] for sample in self.samples if sample[name] is not None]
        holders = Counter(token for value in values for token in value.tokens)
        return lambda t: min(255, 1 + round(16 * math.log((len(values) + 1) / (holders[t] + 1))))

    def impute(self, record, name, max_candidates):
        """A missing attribute's likeliest values, as (value, probability)."""
        votes, domain = Counter(), self.domains[name]
        for rule in self.rules:
            for sample in self.samples if rule.dependent == name else ():
                if sample[name] is not None and self.applies(rule, record, sample):
                    votes.update(
                        value
                        for value in domain
                        if rule.interval.holds(self.distance(name, sample[name], value))
                    )
        ranked = sorted(votes, key=lambda value: (-votes[value], domain[value]))
        return [(value, votes[value] / votes.total()) for value in ranked[:max_candidates]]

    def applies(self, rule, record, sample):
        for name, condition in rule.determinants.items():
            if record[name] is None or sample[name] is None:
                return False
            if isinstance(condition, Interval):
                if not condition.holds(self.distance(name, record[name], sample[name])):
                    return False
            elif not record[name] == sample[name] == self.constant(name, condition):
                return False
        return True

    def constant(self, name, text):
        shown = (value for value, spelling in self.domains[name].items() if spelling == text)
        return next(shown, None) or value_of([text], self.attributes[name])

    def distance(self, name, ours, theirs):
        return 1 - similarity(ours, theirs, self.attributes[name])
