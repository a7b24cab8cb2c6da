"""The steps that ``dedupe`` and ``link`` share, from tables in memory to their matches."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from terids.core.console import Console
from terids.io.whole_tables import WholeTable
from terids.tables.choosing import Chosen, as_given, by_tuning, untuned
from terids.tables.copies import match_with_few_copies
from terids.tables.matching import Matches, for_whole_tables, match_tables
from terids.tuning.problem import NothingShared, Task


class Resolved(NamedTuple):
    tables: Sequence[WholeTable]
    chosen: Chosen
    matches: Matches


@contextlib.contextmanager
def resolved(
    tables: Sequence[WholeTable],
    task: Task,
    tunes: bool,
    console: Console,
    ignored: Sequence[str] = (),
) -> Iterator[Resolved]:
    """Choose the settings, and match. Tuned token weights are in a file until the block ends."""
    # An empty table among several leaves the others to search.
    filled = [table for table in tables if table.size or not task.settings.dedupe] or tables
    with tempfile.TemporaryDirectory(prefix="terids-") as folder:
        if tunes:
            try:
                with console.progress("Learning what a match looks like"):
                    chosen = by_tuning(filled, task, ignored, Path(folder, "tuned.idf"))
            except NothingShared:
                chosen = untuned(filled, task, ignored)
        else:
            chosen = as_given(filled, task)
        # A truth may name any copy, and would count the pairs that are left out as missed.
        match = match_tables if task.read_truth else match_with_few_copies
        with console.progress("Matching") as show:
            matches = match(
                filled, for_whole_tables(chosen.settings, filled), chosen.snapshot, show
            )
        yield Resolved(tables, chosen, matches)
