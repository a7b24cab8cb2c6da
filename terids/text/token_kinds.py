"""Names how an attribute is tokenised, so that a stored file can be checked against a run."""

import zlib

import msgspec

from terids.core.attribute import Attribute, is_numeric, nearness, type_of


def token_kind(attribute: Attribute) -> str:
    """Attributes of one kind give a text the same tokens.

    What follows a semicolon changes only some of the tokens.

    >>> token_kind(Attribute("a")), token_kind(Attribute("a", tolerance="7d"))
    ('words', 'date values; tolerance 7')
    """
    if is_numeric(attribute):
        return "numbers"
    type_ = type_of(attribute)
    kind = {None: attribute.tokens, "text": f"text {attribute.tokens}"}.get(
        type_, f"{type_} values"
    )
    if tolerance := nearness(attribute):
        return f"{kind}; tolerance {tolerance:.15g}"
    if not (attribute.stop_words or attribute.synonyms):
        return kind
    if kind.endswith("words"):  # these get other hashes than plain words
        kind = f"rewritten {kind}"
    lists = msgspec.json.encode([sorted(set(attribute.stop_words)), attribute.synonyms])
    return f"{kind}; stop words and synonyms {zlib.crc32(lists):08x}"
