"""The file of decisions that ``terids review`` adds its answers to."""

import codecs
import csv
import io
from collections.abc import Sequence
from pathlib import Path

from terids.core.errors import InputError
from terids.io.atomic import atomic_file
from terids.io.event_writers import escape_formula
from terids.io.formats.csv_reader import CsvTable
from terids.io.formats.detection import open_table
from terids.io.formats.table import column_key, ignore
from terids.io.pair_files import LABEL_VALUES, PAIR_FIELDS, Pair, match_rows, pair_in
from terids.io.read_options import ReadOptions
from terids.matching.decision_file import read_decisions

Answers = dict[Pair, bool | None]  # in the file's order; None is "unsure"

LABELS = {True: "yes", False: "no", None: "unsure"}
_COLUMNS = (*PAIR_FIELDS, "label")


class UnusableAnswer(Exception):
    """An answer that would have left a file which cannot be used."""


class AnswerFile:
    """Rows are only ever appended, or taken off again, so all that a person wrote stays.

    The file is read anew for each step, as its owner may be editing it.
    """

    def __init__(self, location: str, streams: Sequence[str]) -> None:
        self._path, self._streams = Path(location), streams
        self._added: list[tuple[Pair, bytes]] = []
        if self._path.suffix.lower() != ".csv" or (
            self._path.exists() and not self._path.is_file()
        ):
            raise InputError(f"answers are saved as CSV, so {location} must be a file named *.csv.")
        if self._path.exists() and self._path.stat().st_size:
            self.answers()
            content = self._path.read_bytes()
        else:
            content = (",".join(_COLUMNS) + "\n").encode()
        with atomic_file(self._path) as file:  # shows now, not after an answer, if it is read-only
            file.write(content)

    @property
    def can_undo(self) -> bool:
        return bool(self._added)

    def answers(self) -> Answers:
        """Raises `InputError` unless this is a file of decisions on these streams."""
        return self._read(str(self._path))

    def add(self, pair: Pair, answer: bool | None) -> None:
        table, content = self._table(str(self._path)), self._content()
        given = zip(_COLUMNS, [*pair[0], *pair[1], LABELS[answer]], strict=True)
        # A file of events with labels added is a file of decisions too.
        cells = {column_key(name): text for name, text in given} | {"event": "match"}
        line_end = "\r\n" if b"\r\n" in content else "\n"
        writer = csv.writer(
            text := io.StringIO(), delimiter=table.delimiter, lineterminator=line_end
        )
        writer.writerow(escape_formula(cells.get(column_key(name), "")) for name in table.header)
        row = text.getvalue().encode()
        with atomic_file(self._path) as file:
            file.write(content + line_end.encode() * (not content.endswith(b"\n")) + row)
            file.flush()
            self._check(file.name, pair)
        self._added.append((pair, row))

    def undo(self) -> Pair | None:
        """Remove the latest row that `add` wrote, and return its pair.

        Returns None if there is none, or if the row has since been edited.
        """
        if not self._added:
            return None
        pair, row = self._added[-1]
        before, found, after = self._content().rpartition(b"\n" + row)
        if not found:
            return None
        with atomic_file(self._path) as file:
            file.write(before + b"\n" + after)
        self._added.pop()
        return pair

    def _check(self, draft: str, pair: Pair) -> None:
        try:
            answers = self._read(draft)
        except InputError as error:
            raise UnusableAnswer(str(error).replace(draft, str(self._path))) from error
        if pair not in answers:
            raise UnusableAnswer("a CSV file cannot hold one of these ids.")

    def _content(self) -> bytes:
        """The file in UTF-8. One in another encoding gains the mark by which Excel knows UTF-8."""
        content, encoding = self._path.read_bytes(), self._table(str(self._path)).encoding
        if encoding == "utf-8":
            return content
        return codecs.BOM_UTF8 + content.decode(encoding).removeprefix("\ufeff").encode()

    def _read(self, location: str) -> Answers:
        table, answers = self._table(location), Answers()
        read_decisions(location, self._streams)
        for _, cells in match_rows(table, ignore, _COLUMNS[-1:]):
            pair, label = pair_in(cells), cells[-1].casefold()
            if label and answers.get(pair) is None:  # a row without a label is yet to be answered
                answers[pair] = LABEL_VALUES.get(label)
        return answers

    def _table(self, location: str) -> CsvTable:
        table = open_table(location, ReadOptions(), PAIR_FIELDS[1])
        names = set(map(column_key, table.header))
        if not isinstance(table, CsvTable) or not names >= set(map(column_key, _COLUMNS)):
            raise InputError(
                f"{self._path} exists, and is not a CSV file of decisions with the columns "
                f"{', '.join(_COLUMNS)}. Name another file."
            )
        return table
