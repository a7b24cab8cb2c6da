"""Decides whether a truth file's first row is a header or a pair. Many files have no header."""

import itertools
import re
from collections.abc import Collection, Sequence

from terids.io.formats.header import SAMPLE_ROWS, filled_width, is_comment
from terids.io.formats.table import Row

ID_WORDS = frozenset({"id", "key", "tid", "uid"})

_SIDE_WORDS = frozenset({"id", "left", "right", "source", "target", "label", "cluster", "entity"})


def words(name: str) -> set[str]:
    """The words of a name, in lower case.

    >>> sorted(words("idDBLP") | words("ltable.ID_2"))
    ['2', 'dblp', 'id', 'ltable']
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\D)(?=\d)", " ", name)
    return set(re.findall(r"[^\W_]+", spaced.casefold()))


def is_named_after(column: str, stream: str) -> bool:
    """Whether a column such as ``idACM`` or ``acmid`` is named after a stream."""
    wanted = words(stream) - {"id"}
    return bool(wanted) and wanted <= words(column) | words(re.sub("(?i)^id|id$", "", column))


def split_header(
    rows: list[Row], known: Collection[str], streams: Collection[str]
) -> tuple[Sequence[str] | None, list[Row], list[str]]:
    """The header or None, the data rows, and a note for the user if the decision was uncertain.

    Args:
        known: Ids that are known to exist.
    """
    rows = list(itertools.dropwhile(lambda row: _is_title(row[1], known), rows))
    if not rows:
        return None, [], []
    # Concatenated files repeat their header.
    rows[1:] = [row for row in rows[1:] if row[1] != rows[0][1]]
    sample = [cell for _, cells in rows[2:SAMPLE_ROWS] or rows[1:] for cell in cells if cell]
    shapes = set(map(_shape, [*sample, *itertools.islice(known, SAMPLE_ROWS)]))

    def has_no_id(cells: Sequence[str]) -> bool:
        return not any(c in known or _shape(c) in shapes or _digits(c) > 4 for c in cells)

    def names_sides(cells: Sequence[str]) -> bool:
        named = (is_named_after(cell, stream) for cell in cells for stream in streams)
        return any(words(cell) & _SIDE_WORDS for cell in cells) or any(named)

    (line, first), *rest = rows
    # Line 0 holds the column names of a typed format. pandas numbers the columns that have no name.
    if line == 0 or list(first) == ["", *map(str, range(len(first) - 1))]:
        return first, rest, []
    if len(rest) > 1 and has_no_id(rest[0][1]) and names_sides(rest[0][1]):  # after a title row
        return rest[0][1], rest[1:], []
    if not has_no_id(first):
        return None, rows, []
    # If the ids share a few shapes, or all have digits, a first row that differs is the header.
    has_few_shapes = 2 * len(set(map(_shape, sample))) <= len(sample)
    stands_out = has_few_shapes or (all(map(_digits, sample)) and not any(map(_digits, first)))
    if stands_out or names_sides(first):
        return first, rest, []
    return (None, rows, [f"The truth's first line, {', '.join(first)[:60]}, is read as ids."])


def _is_title(cells: Sequence[str], known: Collection[str]) -> bool:
    if filled_width(cells) < 2:
        return True
    is_id = cells[0] in known or re.fullmatch("#[0-9]+", cells[0])
    return is_comment(cells[0]) and not is_id


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def _digits(text: str) -> int:
    return sum(map(str.isdigit, text))
