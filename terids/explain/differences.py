"""Marks where two records differ as they are written, whatever the settings compare."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from terids.core.attribute import Attribute
from terids.core.ragged import Texts
from terids.core.settings import FOLDING
from terids.explain.highlighting import Fragment, TokenSpan, fragments, word_spans
from terids.explain.marking import aligned, tokens_in
from terids.text.tokens import Tokeniser

#: Each column's name, and its text in both records. A record that lacks the column has None.
Columns = Sequence[tuple[str, str | None, str | None]]

_MOST_MARKED = 5_000  # characters of a value
_MOST_TYPOS = 3  # characters of a value


class Difference(NamedTuple):
    column: str
    left: list[Fragment]
    right: list[Fragment]
    # "alike" if the values share something, and "unknown" if either is missing.
    verdict: Literal["same", "alike", "different", "unknown"]


def differences(columns: Columns, nulls: Sequence[str]) -> list[Difference]:
    """Mark the words that the other record lacks or, for a typo, the characters.

    A column that only one record has is marked against the whole of the other record.

    Args:
        nulls: Texts that mean "missing", beside the usual ones.
    """
    tokeniser = Tokeniser([Attribute("column")], nulls)
    spans = [[word_spans((text or "")[:_MOST_MARKED]) for text in texts] for _, *texts in columns]
    in_record = [tokens_in([both[side] for both in spans]) for side in range(2)]
    found = []
    for (name, left, right), (ours, theirs) in zip(columns, spans, strict=True):
        if left is None or right is None:
            marked = (
                fragments(left or "", ours, in_record[1]),
                fragments(right or "", theirs, in_record[0]),
            )
            found.append(Difference(name, *marked, "unknown"))
        elif tokeniser([[Texts.of([left, right])]]).missing().any():  # that is no conflict
            found.append(Difference(name, *_marked(left, right, [], []), "unknown"))
        else:
            found.append(_difference(name, left, right, ours, theirs))
    return found


def _difference(
    name: str, left: str, right: str, ours: list[TokenSpan], theirs: list[TokenSpan]
) -> Difference:
    marked = _marked(left, right, ours, theirs)
    if left.strip() == right.strip():
        return Difference(name, *marked, "same")
    if letters := aligned([left[:_MOST_MARKED]], [right[:_MOST_MARKED]], FOLDING):
        by_letter = _marked(left, right, letters[0][0], letters[1][0])
        typos = max(_count(side, "differs") for side in by_letter)
        is_typo = typos <= min(_MOST_TYPOS, _count(by_letter[0], "shared") // 2)
        if is_typo and typos < max(_count(side, "differs") for side in marked):
            marked = by_letter
    return Difference(name, *marked, "alike" if _count(marked[0], "shared") else "different")


def _marked(
    left: str, right: str, ours: list[TokenSpan], theirs: list[TokenSpan]
) -> tuple[list[Fragment], list[Fragment]]:
    return fragments(left, ours, tokens_in([theirs])), fragments(right, theirs, tokens_in([ours]))


def _count(marked: list[Fragment], mark: str) -> int:
    return sum(len(fragment.text) for fragment in marked if fragment.mark == mark)
