"""Splink's cleaning, blocking and comparisons for each data set, as its documentation suggests."""

from typing import Any, NamedTuple

import splink.comparison_level_library as levels
import splink.comparison_library as library
from splink import block_on

MACROS = r"""
    create macro tidy(text) as
        nullif(trim(regexp_replace(lower(strip_accents(text)), '[^\pL\pN]+', ' ', 'g')), '');
    create macro words(text) as list_distinct(string_split(tidy(text), ' '));
    create macro hashed(list) as [hash(word) for word in list];
    create macro longest(list, place) as
        list_reverse_sort([{n: length(word), word: word} for word in list])[place].word;
    create macro packed(text) as replace(tidy(text), ' ', '');"""


class Recipe(NamedTuple):
    """The choices that a user of Splink has to make for a data set."""

    columns: str  # SQL: the cleaned columns and blocking keys
    comparisons: list[Any]
    blocking_rules: list[Any]  # select the pairs to score
    training_rules: list[Any]  # one round of expectation maximisation each
    deterministic_rules: list[Any]  # find only matches
    recall: float  # about what share of all matches the deterministic rules find


def _overlap(column: str, *thresholds: float) -> Any:
    """Levels of the Jaccard similarity of two lists of hashed words."""
    shared = f"len(list_intersect({column}_l, {column}_r))"
    both = f"(len({column}_l) + len({column}_r))"
    steps = [
        levels.CustomLevel(f"{shared} * {1 + threshold} >= {both} * {threshold}")
        for threshold in thresholds
    ]
    return library.CustomComparison([levels.NullLevel(column), *steps, levels.ElseLevel()], column)


def _exact(column: str) -> Any:
    return library.ExactMatch(column).configure(term_frequency_adjustments=True)


def _price(column: str) -> Any:
    steps = [levels.PercentageDifferenceLevel(column, share) for share in (0.1, 0.4)]
    return library.CustomComparison([levels.NullLevel(column), *steps, levels.ElseLevel()], column)


def _papers() -> Recipe:
    return Recipe(
        """hashed(words(title)) as title_words, hashed(words(authors)) as author_words, year,
           left(packed(title), 10) as head, right(packed(title), 10) as tail,
           longest(words(authors), 1) as author""",
        [
            _overlap("title_words", 1, 0.8, 0.6, 0.4),
            _overlap("author_words", 0.8, 0.5, 0.2),
            library.ExactMatch("year"),
        ],
        [block_on("head"), block_on("tail"), block_on("author")],
        [block_on("author"), block_on("head")],
        [block_on("head", "tail", "author", "year")],
        0.8,
    )


def _products() -> Recipe:
    codes = r"regexp_extract_all(replace(lower(concat_ws(' ', name, description)), '-', ''), '\w+')"
    is_code = "length(word) > 3 and regexp_matches(word, '[0-9]') and regexp_matches(word, '[a-z]')"
    return Recipe(
        f"""hashed(words(name)) as name_words, hashed(words(description)) as description_words,
            list_distinct([word for word in {codes} if {is_code}]) as codes,
            longest([word for word in words(replace(name, '-', '')) if {is_code}], 1) as model,
            split_part(tidy(name), ' ', 1) as brand, try_cast(price as double) as cost""",
        [
            _overlap("name_words", 0.7, 0.5, 0.35, 0.2),
            _overlap("description_words", 0.3, 0.15, 0.05),
            library.JaroWinklerAtThresholds("model", [0.95, 0.88]),
            _price("cost"),
        ],
        [block_on("brand"), block_on("model"), block_on("codes", arrays_to_explode=["codes"])],
        [block_on("model"), block_on("brand")],
        [block_on("model", "brand")],
        0.6,
    )


def _songs() -> Recipe:
    # Some sources fold the artist or the album into the title, so the three are compared as one.
    return Recipe(
        r"""words(concat_ws(' ', title, artist, album)) as parts, hashed(parts) as text_words,
            longest(parts, 1) as word_1, longest(parts, 2) as word_2,
            longest(parts, 3) as word_3, longest(words(title), 1) as title_word,
            tidy(artist) as performer, nullif(ltrim(tidy(number), '0'), '') as track,
            nullif(regexp_extract(year, '(\d\d)\D*$', 1), '') as short_year""",
        [
            _overlap("text_words", 0.9, 0.75, 0.6, 0.45, 0.3),
            _exact("track"),
            library.ExactMatch("short_year"),
        ],
        [
            block_on("word_1", "word_2"),
            block_on("word_2", "word_3"),
            block_on("word_1", "track"),
            block_on("title_word", "track"),
            block_on("performer", "track"),
        ],
        [block_on("word_1", "word_2"), block_on("performer", "track")],
        [block_on("word_1", "word_2", "word_3", "track")],
        0.5,
    )


def _people() -> Recipe:
    names = "given_name surname street_number address_1 suburb postcode date_of_birth soc_sec_id"
    return Recipe(
        ", ".join(f"tidy({name}) as {name}" for name in names.split()),
        [
            library.NameComparison("given_name"),
            library.NameComparison("surname"),
            library.DamerauLevenshteinAtThresholds("date_of_birth", [1, 2]),
            library.DamerauLevenshteinAtThresholds("soc_sec_id", [1, 2]),
            library.DamerauLevenshteinAtThresholds("postcode", [1, 2]),
            library.JaroWinklerAtThresholds("address_1", [0.9]),
            library.JaroWinklerAtThresholds("suburb", [0.9]),
            _exact("street_number"),
        ],
        [
            block_on("given_name", "surname"),
            *map(block_on, ["date_of_birth", "soc_sec_id", "postcode", "address_1"]),
        ],
        [block_on("date_of_birth"), block_on("postcode")],
        [block_on("soc_sec_id"), block_on("given_name", "surname", "date_of_birth")],
        0.9,
    )


def _historical() -> Recipe:
    """Compared apart, the two names give three points more than `ForenameSurnameComparison`."""
    first, last = "substr(first_name, 1, {})", "substr(surname, 1, {})"
    return Recipe(
        """first_name, surname, dob, birth_place, upper(postcode_fake) as postcode,
           substr(postcode_fake, 1, 3) as district, occupation""",
        [
            library.NameComparison("first_name"),
            library.NameComparison("surname"),
            library.DateOfBirthComparison("dob", input_is_string=True),
            library.PostcodeComparison("postcode"),
            _exact("birth_place"),
            _exact("occupation"),
        ],
        [
            block_on(first.format(3), last.format(4)),
            block_on(first.format(2), last.format(2), "substr(dob, 1, 4)"),
            *(block_on("dob", other) for other in ("surname", "first_name", "birth_place")),
            *(block_on("district", other) for other in ("dob", "first_name", "surname")),
        ],
        [block_on("first_name", "surname"), block_on("dob")],
        [
            block_on("first_name", "surname", "dob"),
            block_on(first.format(2), "surname", "substr(postcode, 1, 2)"),
            block_on("dob", "postcode"),
        ],
        0.6,
    )


def _fake_people() -> Recipe:
    return Recipe(
        "first_name, surname, dob, city, email",
        [
            library.NameComparison("first_name"),
            library.NameComparison("surname"),
            library.DateOfBirthComparison("dob", input_is_string=True),
            _exact("city"),
            library.EmailComparison("email"),
        ],
        [*map(block_on, ["first_name", "surname", "dob", "email", "city"])],
        [block_on("first_name", "surname"), block_on("dob")],
        [block_on("first_name", "dob"), block_on("surname", "dob"), block_on("email")],
        0.7,
    )


def _generated_people() -> Recipe:
    """Rules of two columns each, since a million rows have too many pairs that agree in one."""
    formats = "['%Y-%m-%d', '%d/%m/%Y', '%d.%m.%Y', '%d %b %Y', '%B %d, %Y', '%Y%m%d']"
    names = "given_name surname sex street town postcode"
    return Recipe(
        ", ".join(f"tidy({name}) as {name}" for name in names.split())
        + f""", coalesce(strftime(try_strptime(born, {formats}), '%Y-%m-%d'), born) as born,
            nullif(right(regexp_replace(phone, '[^0-9]', '', 'g'), 10), '') as phone""",
        [
            library.NameComparison("given_name"),
            library.NameComparison("surname"),
            library.DateOfBirthComparison("born", input_is_string=True),
            library.ExactMatch("sex"),
            library.JaroWinklerAtThresholds("street", [0.92, 0.85]),
            _exact("town"),
            library.DamerauLevenshteinAtThresholds("postcode", [1]),
            library.DamerauLevenshteinAtThresholds("phone", [1]),
        ],
        [
            block_on("phone"),
            block_on("street", "postcode"),
            block_on("given_name", "surname"),
            *(block_on("born", other) for other in ("given_name", "surname", "postcode")),
            *(block_on("postcode", other) for other in ("given_name", "surname")),
        ],
        [
            block_on("given_name", "born"),
            block_on("given_name", "phone"),
            block_on("born", "postcode"),
        ],
        [block_on("given_name", "surname", "born"), block_on("given_name", "phone")],
        0.75,
    )


def _citations() -> Recipe:
    return Recipe(
        r"""hashed(words(title)) as title_words, hashed(words(author)) as author_words,
            hashed(words(venue)) as venue_words, left(packed(title), 10) as head,
            right(packed(title), 10) as tail, longest(words(author), 1) as writer,
            nullif(regexp_extract(year, '\d{4}'), '') as published,
            nullif(regexp_extract(pages, '\d+'), '') as first_page""",
        [
            _overlap("title_words", 1, 0.8, 0.6, 0.4),
            _overlap("author_words", 0.8, 0.5, 0.2),
            _overlap("venue_words", 0.7, 0.4, 0.15),
            library.ExactMatch("published"),
            _exact("first_page"),
        ],
        [block_on("head"), block_on("tail"), block_on("writer", "published")],
        [block_on("writer", "published"), block_on("head")],
        [block_on("head", "tail", "writer", "published")],
        0.6,
    )


def _affiliations() -> Recipe:
    # Splink is not meant for one column of text. Its commas give the parts that it needs.
    body = "regexp_matches(part, 'univ|institut|inc|corp|lab|research|college')"
    return Recipe(
        f"""[tidy(part) for part in string_split(affiliation, ',') if tidy(part) != ''] as parts,
            coalesce([part for part in parts if {body}][1], parts[1]) as body,
            hashed(words(affiliation)) as all_words, hashed(words(body)) as body_words,
            case when len(parts) > 1 then parts[-1] end as place,
            longest(words(affiliation), 1) as word, words(body) as keys""",
        [
            _overlap("body_words", 1, 0.7, 0.5, 0.3),
            _overlap("all_words", 0.7, 0.5, 0.3),
            _exact("place"),
        ],
        [block_on("keys", arrays_to_explode=["keys"])],
        [block_on("word"), block_on("place")],
        [block_on("body")],
        0.4,
    )


def _electronics() -> Recipe:
    return Recipe(
        """hashed(words(title)) as title_words, packed(modelno) as model, packed(brand) as maker,
           left(packed(title), 15) as head, try_cast(price as double) as cost""",
        [
            _overlap("title_words", 0.8, 0.6, 0.45, 0.3),
            library.JaroWinklerAtThresholds("model", [0.95, 0.88]),
            _exact("maker"),
            _price("cost"),
        ],
        [block_on("maker"), block_on("model"), block_on("head")],
        [block_on("model"), block_on("head")],
        [block_on("model", "maker")],
        0.6,
    )


RECIPES = {
    "historical-50k": _historical,
    "fake-1000": _fake_people,
    "people": _generated_people,
    "febrl3": _people,
    "febrl4": _people,
    "cora": _citations,
    "affiliations": _affiliations,
    "walmart-amazon": _electronics,
    "abt-buy": _products,
    "dblp-acm": _papers,
    "musicbrainz-20k": _songs,
    "musicbrainz-116k": _songs,
}
