"""What tuning learns of each column before it compares any records: its type and placeholders."""

from collections.abc import Iterable
from typing import NamedTuple

from terids.tuning.column_types import detect_type
from terids.tuning.placeholders import find_placeholders
from terids.tuning.records import Schema, TextRecords


class Columns(NamedTuple):
    """Each list is by column."""

    types: list[str]
    placeholders: list[list[tuple[str, int]]]  # each with the number of records that have it

    @staticmethod
    def of(schema: Schema, records: TextRecords) -> "Columns":
        nulls = {text.strip().casefold() for text in schema.nulls}
        texts = [column.to_list() for column in records.columns]
        if nulls:
            texts = [["" if t.strip().casefold() in nulls else t for t in c] for c in texts]
        types = [detect_type(schema.name(c), column) for c, column in enumerate(texts)]
        return Columns(types, find_placeholders(texts, types))

    def nulls_of(self, pool: Iterable[int]) -> list[str]:
        """The placeholders of some columns."""
        return list(dict.fromkeys(text for c in pool for text, _ in self.placeholders[c]))
