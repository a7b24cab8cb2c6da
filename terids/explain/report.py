"""One HTML page about a run: its missing values, scores, pruning and entities, and some pairs."""

import math
from collections.abc import Callable, Container, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import jinja2
import numpy as np

from terids.core.settings import attributes_of
from terids.evaluation.scoring import Score, Truth, score
from terids.evaluation.truth.reading import TruthReader
from terids.explain.distribution import Distribution, measure_distribution
from terids.explain.entity_summary import EntitySummary, summarise_entities
from terids.explain.excerpt import EntityLog, RecordName, RecordPair, ids_of
from terids.explain.explainer import Explainer, Explanation
from terids.explain.obstacles import Partners, partners_of
from terids.explain.repeatable_run import RepeatableRun
from terids.io.pair_files import Pair, Record

#: The most pairs that the page shows of each kind.
MOST_SHOWN = 150

Progress = Callable[[str], AbstractContextManager[Callable[[float | None], None]]]


class StreamCounts(NamedTuple):
    """The number of records and of missing values in one stream."""

    records: int
    missing: list[int]  # for each attribute


class PairGroup(NamedTuple):
    """One tab of the page's pairs, such as the matches or the missed pairs."""

    title: str
    note: str
    total: int
    shown: list[Explanation]


class _Selection(NamedTuple):
    """A `PairGroup` whose pairs are yet to be explained."""

    title: str
    note: str
    total: int
    pairs: Sequence[RecordPair | Pair]


class ReportContent(NamedTuple):
    run: RepeatableRun
    stream_counts: dict[str, StreamCounts]
    matches: int
    distribution: Distribution
    groups: list[PairGroup]
    truth: Truth | None
    score: Score | None
    entities: EntitySummary | None
    explainer: Explainer | None  # of the records that the page shows, if there are any


def make_report(
    run: RepeatableRun, read_truth: TruthReader | None, progress: Progress
) -> ReportContent:
    """Run the streams, and gather all that the page shows."""
    log = EntityLog({}, {}) if run.has_entities else None
    with progress("Matching") as show:
        found = sorted(run.matches(show, log))
    stream_counts = _count_by_stream(run)
    reported = dict.fromkeys(sides for _, sides in found)
    by_id = set(map(ids_of, reported))
    truth = read_truth(by_id) if read_truth else None

    def is_chosen(sides: RecordPair) -> bool:
        return ids_of(sides) in truth.pairs if truth else sides in reported

    with progress("Looking below the threshold") as show:
        distribution = measure_distribution(
            run, (reported.__contains__, is_chosen), MOST_SHOWN, show
        )
    with progress("Explaining"):
        partners = partners_of(found) if run.settings.one_to_one else None
        selections = _select_pairs(list(reported), distribution, truth)
        entities = (
            None if log is None else summarise_entities(log, found, truth, run.settings.dedupe)
        )
        wanted = {side[:2] for selection in selections for pair in selection.pairs for side in pair}
        excerpt = run.excerpt(
            wanted | {name[:2] for name in entities.shown()} if entities else wanted
        )
        explainer = None if excerpt is None else Explainer(excerpt, run.settings, run.snapshot)
        groups = _explain(explainer, selections, partners, reported)
    result = score(by_id, truth) if truth else None
    return ReportContent(
        run, stream_counts, len(found), distribution, groups, truth, result, entities, explainer
    )


def as_html(report: ReportContent) -> str:
    """The page. It loads nothing, and every text from the data is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("terids.explain", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format, "log": lambda count: math.log10(1 + count)}
    settings = report.run.settings
    return environment.get_template("report.html.jinja").render(
        report._asdict(), settings=settings, attributes=attributes_of(settings)
    )


def _count_by_stream(run: RepeatableRun) -> dict[str, StreamCounts]:
    records = np.zeros(len(run.names), np.int64)
    missing = np.zeros((len(run.names), len(run.settings.attributes)), np.int64)
    for keys, cells, *_ in run.inputs.batches():
        np.add.at(records, keys.stream, 1)
        np.add.at(missing, keys.stream, cells.missing())
    stream_counts = map(StreamCounts, records.tolist(), missing.tolist())
    return dict(zip(run.names, stream_counts, strict=True))


def _select_pairs(
    matches: list[RecordPair], near: Distribution, truth: Truth | None
) -> list[_Selection]:
    """The pairs to show, given the matches from the weakest to the strongest."""
    selections = [
        _Selection("Matches", "weakest first", len(matches), _even_sample(matches)),
        _Selection("Unmatched", "pairs in the chart, closest first", near.near_count, near.nearest),
    ]
    if truth is None:
        return selections
    labelled = (s for s in matches[::-1] if truth.labelled is None or ids_of(s) in truth.labelled)
    wrong = [sides for sides in labelled if ids_of(sides) not in truth.pairs]
    missed = sorted(truth.pairs - set(map(ids_of, matches)))
    return [
        *selections,
        _Selection(
            "Wrong", "matches that are not true, strongest first", len(wrong), _even_sample(wrong)
        ),
        _Selection("Missed", "true pairs that were not found", len(missed), _even_sample(missed)),
    ]


def _explain(
    explainer: Explainer | None,
    selections: list[_Selection],
    partners: Partners | None,
    matches: Container[RecordPair],
) -> list[PairGroup]:
    """One-to-one is no obstacle to a match, though ``link`` may give its record to others too."""
    groups = [PairGroup(title, note, total, []) for title, note, total, _ in selections]
    if explainer is not None:
        excerpt = explainer.excerpt
        # The truth names records by id. Where an id repeats, its first record is shown.
        names: dict[RecordName | Record, RecordName] = {name: name for name in excerpt.names}
        names |= {(name.stream, name.id): name for name in reversed(excerpt.names)}
        for group, selection in zip(groups, selections, strict=True):
            known = ((names[x], names[y]) for x, y in selection.pairs if x in names and y in names)
            for pair in known:
                group.shown.append(explainer.explain(*pair, None if pair in matches else partners))
    return groups


def _even_sample(pairs: Sequence[RecordPair | Pair]) -> list[RecordPair | Pair]:
    """At most `MOST_SHOWN` evenly spaced pairs, including the first and the last."""
    positions = np.linspace(0, len(pairs) - 1, min(len(pairs), MOST_SHOWN)).round()
    return [pairs[int(position)] for position in positions]
