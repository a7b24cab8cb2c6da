"""Reruns the paper's evaluation, and rewrites the tables and charts of docs/evaluation.md."""

import os
import platform
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from benchmarks.pages import fill_in
from terids.cli.console import say
from terids.cli.experiment import read_and_split
from terids.cli.truth_options import TruthSource
from terids.core.errors import InputWarning
from terids.core.settings import Settings, attributes_of
from terids.evaluation import charts
from terids.evaluation.baselines import METHODS
from terids.evaluation.data_split import REPOSITORIES
from terids.evaluation.experiment import PRUNINGS, SWEEPS, Experiment, Point, Result, Trial, trials
from terids.evaluation.results import write_results
from terids.io.read_options import ReadOptions

SEED = 0
IMPUTATIONS = ["default", "dd", "editing", "constraint", "none"]
SEARCHES = ["default", "join", "grid", "unindexed"]


class DataSet(NamedTuple):
    name: str
    folder: str
    files: Sequence[str]
    topics: tuple[str, ...]
    settings: Settings = Settings()
    truth: str | None = None
    truth_column: str | None = None


DATA_SETS = [
    DataSet(
        "Citations",
        "dblp-acm",
        ["acm=ACM.csv", "dblp=DBLP2.csv"],
        ("query", "xml"),
        truth="DBLP-ACM_perfectMapping.csv",
    ),
    DataSet("Anime", "anime", ["a=A.csv", "b=B.csv"], ("mecha",), Settings(nulls=["Unknown"])),
    DataSet("Bikes", "bikes", ["a=bikedekho.csv", "b=bikewale.csv"], ("pulsar",)),
    DataSet(
        "MusicBrainz",
        "musicbrainz-20k",
        [f"source{number}={number}.csv" for number in range(1, 6)],
        ("love", "live", "mix", "you"),
        Settings(attributes=["number", "title", "artist", "album", "year"]),
        truth_column="cluster_id",
    ),
]


class Results:
    """All measurements. Accuracy is measured without topics, so that every true pair counts."""

    def __init__(self, rows: Sequence[Result]) -> None:
        self.rows = rows

    def all(self, data: DataSet, topical: bool, **wanted: Any) -> list[Result]:
        wanted["data"] = data.name
        return [
            row
            for row in self.rows
            if bool(row["topics"]) == topical and all(row[k] == v for k, v in wanted.items())
        ]

    def topical(self, data: DataSet, method: str, repository: str = "overlapping") -> Result:
        return self.all(data, True, sweep="default", method=method, repository=repository)[0]


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--page", type=click.Path(exists=True, path_type=Path), default="docs/evaluation.md")
def main(folder: Path, page: Path) -> None:
    """FOLDER holds dblp-acm, anime, bikes and musicbrainz-20k. Leave the machine otherwise idle."""
    for data in DATA_SETS:
        for name in filter(None, [*(file.partition("=")[2] for file in data.files), data.truth]):
            if not (folder / data.folder / name).is_file():
                raise click.UsageError(f"{folder / data.folder / name} is absent: see {page}.")
    warnings.simplefilter("ignore", InputWarning)
    started = time.perf_counter()
    results = Results([row for data in DATA_SETS for row in measure(data, folder)])
    figures = page.with_suffix("")
    figures.mkdir(exist_ok=True)
    write_results(results.rows, figures / "results.csv")
    draw(results, figures)
    text = page.read_text(encoding="utf-8")
    for name, lines in sections(results, time.perf_counter() - started).items():
        text = fill_in(text, name, "\n".join(lines))
    page.write_text(text, encoding="utf-8")


def measure(data: DataSet, folder: Path) -> Iterator[Result]:
    started, folder = time.perf_counter(), folder / data.folder
    sources = [file.replace("=", f"={folder}{os.sep}") for file in data.files]
    source = TruthSource(data.truth and str(folder / data.truth), data.truth_column)
    labels = source if source.file or source.column else None
    split = read_and_split(sources, data.settings, ReadOptions(), labels, SEED)
    experiment, width = Experiment(split, SEED), len(attributes_of(split.settings))
    for trial in planned(data, width):
        yield {"data": data.name, "attributes": width, **experiment.measure(trial)}
    say(f"{data.name}: {time.perf_counter() - started:.0f} s")


def planned(data: DataSet, width: int) -> Iterator[Trial]:
    topical = Point(topics=data.topics)
    yield from trials(topical, [], list(METHODS), width)
    for trial in trials(topical, SWEEPS, ["default", "join"], width, ["overlapping"]):
        if trial.sweep != "default":  # the join is slow, so it runs only at each sweep's ends
            first, *_, last = SWEEPS[trial.sweep]
            ends = first, last, getattr(topical, trial.sweep)
            if trial.method != "join" or getattr(trial.point, trial.sweep) in ends:
                yield trial
    yield from trials(Point(), ["missing_rate"], IMPUTATIONS, width)
    others = ["repository_ratio", "missing_attributes"]
    yield from trials(Point(missing_rate=0.5), others, IMPUTATIONS, width, ["overlapping"])


def draw(results: Results, folder: Path) -> None:
    def panels(sweep: str, kind: str) -> list[charts.Panel]:
        return [
            charts.Panel(f"{data.name}, {kind}", sweep, results.all(data, False, repository=kind))
            for data in DATA_SETS
        ]

    by_rate = [panels("missing_rate", kind) for kind in REPOSITORIES]
    charts.draw_sweeps(by_rate, "f_score", folder / "missing-rate.png")
    others = [panels(sweep, "overlapping") for sweep in ("repository_ratio", "missing_attributes")]
    charts.draw_sweeps(others, "f_score", folder / "repository.png")
    times = [[charts.Panel(d.name, s, results.all(d, True)) for s in SWEEPS] for d in DATA_SETS]
    charts.draw_sweeps(times, "ms_per_timestamp", folder / "time.png")
    bars = {f"{d.name}, {m}": results.topical(d, m) for d in DATA_SETS for m in ("join", "default")}
    charts.draw_pruning(bars, folder / "pruning.png")
    bars = {f"{d.name}, {m}": results.topical(d, m) for d in DATA_SETS for m in SEARCHES[1:]}
    charts.draw_cost(bars, folder / "cost.png")


def sections(results: Results, seconds: float) -> dict[str, Iterable[str]]:
    machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}"
    return {
        "machine": [f"These figures took {seconds / 60:.1f} minutes on {machine}."],
        "data": table(data_rows(results)),
        "paper": table(paper_rows(results), paper=True),
        "imputation": table(imputation_rows(results)),
        "time": table(
            [
                METHODS[m].label,
                *(f"{results.topical(d, m)['ms_per_timestamp']:.3f}" for d in DATA_SETS),
            ]
            for m in METHODS
        ),
    }


def data_rows(results: Results) -> Iterator[list[str]]:
    for label, form in {
        "Attributes": "{attributes}",
        "Records streamed": "{records:,}",
        "Repository rows": "{repository_rows:,}",
        "Rules": "{rules}",
        "Keywords": "{topics}",
        "Records with a keyword": "{on_topic:.1f}%",
        "True pairs that share a window and a topic": "{true_pairs:,}",
        "F-score measures": "{measure}",
    }.items():
        yield [label, *(form.format(**results.topical(data, "join")) for data in DATA_SETS)]


def paper_rows(results: Results) -> Iterator[list[str]]:
    def row(label: str, paper: str, form: str, method: str = "join") -> list[str]:
        cells = []
        for data in DATA_SETS:
            disjoint, overlapping = (results.topical(data, method, kind) for kind in REPOSITORIES)
            pruned = sum(overlapping[name] for name in PRUNINGS)
            cells.append(form.format(**overlapping, disjoint=disjoint, pruned=pruned))
        return [label, paper, *cells]

    both = "{{disjoint[{0}]:.1f}} / {{{0}:.1f}}".format
    yield row("F-score", "94.62 to 97.34", both("f_score"))
    yield row("F-score without imputation", "not given", "{f_score:.1f}", "none")
    yield row("Precision", "", both("precision"))
    yield row("Recall, of pairs that share a window and a topic", "", both("recall"))
    yield row("Recall, of all true pairs", "", both("recall_of_all"))
    yield row("Pruned", "98.32 to 99.43", "{pruned:.2f}")
    yield row("… by topic", "77.51 to 86.51", "{pruned_by_topic:.2f}")
    yield row("… by the similarity bound", "5.59 to 14.23", "{pruned_by_similarity:.2f}")
    yield row("… by the probability bound", "2.15 to 3.64", "{pruned_by_probability:.2f}")
    yield row("… by instance pairs", "1.54 to 4.35", "{pruned_by_instances:.2f}")
    yield row("ms per timestamp", "0.4 to 73, over all settings", "{ms_per_timestamp:.2f}")
    yield row("Offline, seconds", "86 to 6,260 for rules alone", "{offline_seconds:.2f}")


def imputation_rows(results: Results) -> Iterator[list[str]]:
    for rate in (0.1, 0.5):
        for method in IMPUTATIONS:
            found = [
                results.all(data, False, sweep="missing_rate", missing_rate=rate, method=method)
                for data in DATA_SETS
            ]
            shown = len(REPOSITORIES) if METHODS[method].mining else 1
            cells = [" / ".join(f"{r['f_score']:.1f}" for r in some[:shown]) for some in found]
            yield [f"ξ = {rate}: {METHODS[method].label}", *cells]


def table(rows: Iterable[list[str]], paper: bool = False) -> Iterator[str]:
    header = ["", *["The paper"] * paper, *(data.name for data in DATA_SETS)]
    for cells in (header, ["---"] * len(header), *rows):
        yield f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    main()
