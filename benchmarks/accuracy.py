"""Measures the entities that `terids tune` and `terids run` give, beside Splink's."""

import functools
import os
import platform
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import click

from benchmarks import data_sets
from benchmarks.data_sets import PUBLIC, SCENARIOS, DataSet
from benchmarks.pages import fill_in
from benchmarks.trials import SplinkTrial, TrialResult, try_splink, try_terids
from benchmarks.whole_tables import at_random, by_review, try_table_command
from terids.core.errors import InputWarning
from terids.io.atomic import atomic_file

_MASKED = 0.5  # the share of records that lose an attribute
_CASES = ("tune-households", "tune-namesakes", "tune-address-as-number", "placeholders")
_REPOSITORIES = {"no index": (), "both files": ("DBLP2", "ACM"), "ACM alone": ("ACM",)}
_ABSENT = "–"


class Measurements:
    """Each public method gives the cells of one table's row. Trials are shared between tables."""

    def __init__(self, data: Path, seed: int, with_splink: bool) -> None:
        self._data, self._seed, self._with_splink = data, seed, with_splink
        self._ours = functools.cache(lambda *key: try_terids(self._records(*key)))
        self._command = functools.cache(lambda name: try_table_command(self._records(name)))
        self._theirs = functools.cache(self._try_splink)

    def whole(self, name: str) -> list[str]:
        ours, theirs = self._ours(name), self._theirs(name)
        return [f"{len(self._records(name).rows):,}", *_judged(ours), *map(_f, theirs)]

    def tables(self, name: str) -> list[str]:
        command, trial = self._command(name)
        return [f"`{command}`", *_judged(trial)]

    def review(self, name: str) -> list[str]:
        _, random = try_table_command(self._records(name), at_random)
        _, reviewed = try_table_command(self._records(name), by_review)
        without = self._command(name)[1]
        return [_f(without.score.f_score), _f(random.score.f_score), *_judged(reviewed)]

    def labels(self, name: str) -> list[str]:
        tuned, scored = self._records(name).split(0.5, self._seed)
        without, with_ = (try_terids(scored, tuned, labelled) for labelled in (False, True))
        gain = with_.score.f_score - without.score.f_score
        return [_f(without.score.f_score), *_judged(with_), f"{gain:+.2f}"]

    def masked(self, name: str) -> list[str]:
        whole, masked = (
            [self._ours(*key).score.f_score, *self._theirs(*key)] for key in ((name,), (name, True))
        )
        losses = [
            _ABSENT if before is None else f"{before:.2f} − {after:.2f} = {before - after:.2f}"
            for before, after in zip(whole, masked, strict=True)
        ]
        return [*losses, *_judged(self._ours(name, True))[1:]]

    def index(self, repository: str) -> list[str]:
        if not (streams := _REPOSITORIES[repository]):
            return _judged(self._ours("dblp-acm", True))
        whole = self._records("dblp-acm")
        rows = {record: row for record, row in whole.rows.items() if record[0] in streams}
        masked = self._records("dblp-acm", True)
        return _judged(try_terids(masked, repository=whole._replace(rows=rows)))

    def generated(self, name: str) -> list[str]:
        return _counted(data_sets.generated(name))

    def cases(self, name: str) -> list[str]:
        return _counted(data_sets.small_case(self._data.parent / "cases" / name))

    def _records(self, name: str, is_masked: bool = False) -> DataSet:
        records = PUBLIC[name](self._data / name) if name in PUBLIC else data_sets.generated(name)
        return records.masked(_MASKED, self._seed) if is_masked else records

    def _try_splink(self, name: str, is_masked: bool = False) -> SplinkTrial | tuple[None, None]:
        if not self._with_splink:
            return None, None
        return try_splink(name, self._records(name, is_masked))


def _f(f_score: float | None) -> str:
    return _ABSENT if f_score is None else f"{f_score:.2f}"


def _judged(trial: TrialResult) -> list[str]:
    """The F-score, the range that `tune` stated, and where the one lies against the other."""
    f_score = trial.score.f_score if trial.score.true else None
    if trial.stated is None:
        return [_f(f_score), "cannot tell", _ABSENT]
    low, high = trial.stated
    measured = trial.score.f_score
    place = "**below**" if measured < low else "above" if measured > high else "within"
    is_judged = trial.score.true or trial.score.found
    return [_f(f_score), f"{low:g} to {high:g}", place if is_judged else _ABSENT]


def _counted(records: DataSet) -> list[str]:
    trial = try_terids(records)
    size, found = f"{len(records.rows):,}", f"{trial.score.found:,}"
    if not records.entities:
        return [size, "not known", found, *_judged(trial)[:2], _ABSENT]
    return [size, f"{trial.score.true:,}", found, *_judged(trial)]


class Table(NamedTuple):
    header: Sequence[str]
    names: Iterable[str]  # of its rows
    cells: Callable[[Measurements, str], list[str]]


_STATED = ("`tune` said", "F lies")
_SPLINK = ("Splink", "Splink + one-to-one")
_COUNTED = ("Records", "True pairs", "Pairs found", "F", *_STATED)
TABLES = {
    "whole": Table(
        ["Data set", "Records", "terids", *_STATED, *_SPLINK],
        PUBLIC,
        Measurements.whole,
    ),
    "tables": Table(["Data set", "Command", "F", *_STATED], PUBLIC, Measurements.tables),
    "review": Table(
        ["Data set", "No answers", "50 at random", "50 from `review`", *_STATED],
        [*PUBLIC, "twins", "households", "sparse", "rare-matches"],
        Measurements.review,
    ),
    "labels": Table(
        ["Data set", "Without labels", "With labels", *_STATED, "Gain"], PUBLIC, Measurements.labels
    ),
    "masked": Table(
        ["Data set", "terids", *_SPLINK, *_STATED],
        ["historical-50k", "dblp-acm"],
        Measurements.masked,
    ),
    "index": Table(["Repository", "F", *_STATED], _REPOSITORIES, Measurements.index),
    "generated": Table(["Scenario", *_COUNTED], SCENARIOS, Measurements.generated),
    "cases": Table(["Case", *_COUNTED], _CASES, Measurements.cases),
}
_ROWS = sorted({name for table in TABLES.values() for name in table.names})


def _measure(table: Table, names: Sequence[str], measurements: Measurements) -> str:
    """The table as Markdown. Each row is printed as soon as it is measured."""
    lines = [f"| {' | '.join(table.header)} |", "|---|" + "--:|" * (len(table.header) - 1)]
    print("", *lines, sep="\n")
    for name in names:
        lines.append(f"| {' | '.join([name, *table.cells(measurements, name)])} |")
        print(lines[-1], flush=True)
    return "\n".join(lines)


@click.command()
@click.argument(
    "data", type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path)
)
@click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    type=click.Choice([*TABLES, *_ROWS]),
    help=f"A table ({', '.join(TABLES)}) or a row, such as cora. Repeatable.",
)
@click.option("--splink/--no-splink", default=True, help="Also measure Splink.")
@click.option("--seed", default=1, show_default=True, help="Of the split and the masking.")
@click.option("--page", type=click.Path(exists=True, path_type=Path), default="docs/evaluation.md")
def main(data: Path, only: Sequence[str], splink: bool, seed: int, page: Path) -> None:
    """Measure the data sets in the folder DATA, and rewrite the tables in --page.

    With --only or --no-splink, the tables are just printed. The small cases are never written.
    """
    for title in {*TABLES, "machine"} - {"cases"}:
        fill_in(page.read_text("utf-8"), f"accuracy-{title}", "")  # fail before the long run
    warnings.simplefilter("ignore", InputWarning)  # one of the files is not UTF-8
    measurements, started, texts = Measurements(data, seed, splink), time.perf_counter(), {}
    for title in [title for title in TABLES if title in only] or TABLES:
        names = [name for name in TABLES[title].names if name in only or not set(only) & set(_ROWS)]
        if names and (title != "cases" or (data.parent / "cases").is_dir()):
            texts[title] = _measure(TABLES[title], names, measurements)
    if splink and not only:
        texts.pop("cases", None)
        texts["machine"] = (
            f"These figures took {(time.perf_counter() - started) / 60:.0f} minutes on "
            f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}."
        )
        text = page.read_text("utf-8")
        for title, table in texts.items():
            text = fill_in(text, f"accuracy-{title}", table)
        with atomic_file(page) as file:
            file.write(text.encode())


if __name__ == "__main__":
    main()
