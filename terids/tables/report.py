"""The HTML report on whole tables. It shows the entities that the table has."""

from collections.abc import Callable, Iterator

import numpy as np

from terids.evaluation.truth.reading import TruthReader
from terids.explain.excerpt import EntityLog, RankedPair, RepeatableRun, names_of
from terids.explain.report import Progress, as_html, make_report
from terids.io.read_options import ReadOptions
from terids.tables.resolving import Resolved


def report_page(resolved: Resolved, read_truth: TruthReader | None, progress: Progress) -> str:
    with _FinishedRun(resolved) as run:
        return as_html(make_report(run, read_truth, progress))


class _FinishedRun(RepeatableRun):
    """A run whose matches and entities are known already."""

    def __init__(self, resolved: Resolved) -> None:
        tables, chosen, self._matches = resolved
        sources = [table.source for table in tables]
        super().__init__(sources, self._matches.settings, ReadOptions(), chosen.snapshot)
        self.counts, self.has_entities = self._matches.counts, self.settings.dedupe
        self.inputs.rejects.count = sum(len(table.bad_rows) for table in tables)

    def matches(
        self, show: Callable[[float | None], None], entities: EntityLog | None = None
    ) -> Iterator[RankedPair]:
        matches = self._matches
        names = names_of(matches.keys, self.names)
        if entities is not None:
            for row in np.flatnonzero(matches.entity_sizes > 1):
                entities.members[names[row]] = str(matches.entities[row])
        ends, ranks, *_ = matches.reported
        for rank, (one, other) in zip(ranks.tolist(), ends.tolist(), strict=True):
            yield rank, (min(names[one], names[other]), max(names[one], names[other]))
