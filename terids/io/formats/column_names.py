"""Tells a row of column names from a row of values, where no id column marks the header."""

import re
from collections.abc import Sequence
from functools import lru_cache

_MAX_CELLS = 40  # of a row; more would tell nothing new
_MAX_LENGTH = 80
_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*")
_HAS_FORM = re.compile(r"[\d@]")
_YEAR = re.compile(r"(19|20)\d\d")
_COMMON_WORDS = frozenset(
    """account address affiliation age amount artist author authors birth birthday brand business
    category city client code company contact country county created customer date department desc
    description dob e email employee family first firstname full fullname gender given id invoice
    isbn item key label last lastname mail manufacturer member middle mobile model name names no
    note notes nr num number of order organisation organization patient phone place post postal
    postcode price product qty quantity rec record ref region sex sku state status street suburb
    supplier surname tel telephone text time title town type unit unnamed url value vendor venue
    website year zip zipcode
    adres adresse apellido apellidos cidade città ciudad cognome datum dirección firma indirizzo
    naam nachname nom nombre nome ort plaats plz prénom stadt strasse straße telefon telefone
    telefono teléfono téléphone ville vorname""".split()  # noqa: SIM905
)


def name_score(row: Sequence[str], below: Sequence[Sequence[str]]) -> int:
    """Positive if a row reads as the names of the columns below it, negative if as their values.

    >>> below = [["Ann Lee", "1984-03-02"], ["Tom Hay", "1990-11-20"]]
    >>> [name_score(row, below) for row in (["Wer", "Wann"], ["Al Fox", "1971-01-15"])]
    [1, -1]
    """
    cells = _cells(row)
    if len(cells) > 1 and cells == list(map(str, range(len(cells)))):  # as pandas names columns
        return len(cells)
    others = [other for other in map(_cells, below) if set(other) != set(cells)]
    return sum(
        _vote(cell, [other[at] for other in others if at < len(other) and other[at]])
        for at, cell in enumerate(cells)
        if cell
    )


def has_common_names(row: Sequence[str]) -> bool:
    """Whether at least half of a row's cells are names that many tables give their columns."""
    cells = list(filter(None, _cells(row)))
    return 2 * sum(map(is_common_name, cells)) >= len(cells) > 0


def has_form(cell: str) -> bool:
    """Whether a cell is more than words, as numbers, dates, codes and e-mail addresses are."""
    return bool(_HAS_FORM.search(cell))


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case.

    >>> words_of("customerID"), words_of("Rec_no. 2")
    (['customer', 'id'], ['rec', 'no'])
    """
    return [word.lower() for word in _WORD.findall(name)]


def _cells(row: Sequence[str]) -> list[str]:
    return [cell[:_MAX_LENGTH].strip() for cell in row[:_MAX_CELLS]]


def _vote(cell: str, column: Sequence[str]) -> int:
    """1 if a cell reads as the name of a column, -1 if as one of its values, and else 0."""
    if column.count(cell) > 1:
        return -1
    if is_common_name(cell):
        return 2
    form, forms = _form(cell), list(map(_form, column))
    if not form:
        is_formed = 3 * sum(map(bool, forms)) >= 2 * len(forms) > 0
        return -1 if cell in column else int(is_formed)
    if form == "year" and 2 * forms.count(form) <= len(forms):
        return 0  # a column of that year's figures
    return -1 if form in forms else 0


@lru_cache(maxsize=4096)
def is_common_name(cell: str) -> bool:
    """Whether a cell has only words that many tables name their columns with."""
    words = words_of(cell)
    is_value = "@" in cell or re.match(r"\W*\d|.*\d\d", cell) or words in (["e"], ["no"])
    return bool(words) and not is_value and _COMMON_WORDS.issuperset(words)


@lru_cache(maxsize=4096)
def _form(cell: str) -> str:
    """A value with ``9`` for each number and ``a`` for each run of words. Plain text has none."""
    if not has_form(cell):
        return ""
    if "@" in cell:
        return "@"
    if _YEAR.fullmatch(cell):
        return "year"
    return re.sub(r"\d[\d.,]*", "9", re.sub(r"[^\W\d][^\d]*", "a", cell))
