"""How a typed value carries, among its tokens, what its levels of agreement need.

The data is a list of 32-bit fields. Field k is the token ``k << 32 | field``, of weight 0. All
hashes of the value are at least `FIRST_HASH`, so the fields come first, and in order::

    DIGEST  DIGEST + 1  LENGTH  DETAIL  BODY ...
    the normal form's   flags   by      the characters, two UTF-16 units to a field,
    64-bit hash         << 16   type    then any further fields
"""

DIGEST, LENGTH, DETAIL, BODY = 0, 2, 3, 4
MAX_FIELDS = 128
FIRST_HASH = MAX_FIELDS << 32
MAX_CHARACTERS = 100  # a longer normal form is not kept, and so has no typos

#: The flags of a date.
IS_DATE, IS_AMBIGUOUS, HAS_SHORT_YEAR = 1, 2, 4
#: A name's further fields each hold a synonym group, and in the low bits the position of its word.
#: Its flags hold the number of those fields, and in the low bits the number of its words.
WORD_BITS = 6
#: A name's detail has a byte for each of its first words, with four bits of either end.
SKETCHED_WORDS = 4
#: A location's further fields are x, y and z in centimetres, plus this offset.
COORDINATE_OFFSET = 1 << 30
