"""``terids impute``."""

import contextlib
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import click
import msgspec

from terids.cli import console
from terids.cli.flag_groups import with_read_options, with_settings
from terids.cli.flags import COLUMNS, index_option
from terids.core.batch import Rows
from terids.core.errors import InputError
from terids.core.settings import Settings, attributes_of
from terids.imputation.imputer import Imputer
from terids.imputation.snapshot_loading import load_snapshot
from terids.index_build.index import settings_for
from terids.io.atomic import atomic_file
from terids.io.inputs import Inputs
from terids.io.read_options import ReadOptions
from terids.io.sources import parse_sources
from terids.io.terminal_json import write_json
from terids.text.tokens import Tokeniser


@click.command("impute")
@click.argument("sources", metavar="[NAME=]FILE", callback=lambda _, __, file: [file])
@index_option
@click.option("--out", metavar="FILE.jsonl", help="The file to write.  [default: standard output]")
@with_settings(*COLUMNS, "max_candidates")
@with_read_options
def command(
    sources: Sequence[str],
    index: str | None,
    out: str | None,
    settings: Settings,
    read_options: ReadOptions,
) -> None:
    """Write a line for each record, with the likely values of its missing attributes.

    Where an attribute's probabilities add up to less than 1, the rest is "still missing".

    \b
      terids impute posts.csv --index forum.terids --out imputed.jsonl
    """
    if index is None:
        raise InputError("name the snapshot to impute with: --index FILE.terids.")
    snapshot, [source] = load_snapshot(index), parse_sources(sources)
    settings = settings_for(snapshot, settings)
    imputer, was_imputed = Imputer(snapshot, settings), Counter[bool]()
    with (
        Inputs([source], settings, read_options) as inputs,
        _output(out) as file,
        console.progress("Imputing") as show,
    ):
        for rows in inputs.rows(source.name):
            lines = _lines(rows, imputer, settings)
            was_imputed.update(
                bool(values) for line in lines for values in line["imputed"].values()
            )
            write_json(file, msgspec.json.Encoder().encode_lines(lines))
            file.flush()
            show(inputs.progress())
    console.say(
        f"Imputed {was_imputed[True]:,} of {was_imputed.total():,} missing values "
        f"({inputs.rejected:,} rows rejected)."
    )


def _lines(rows: Rows, imputer: Imputer, settings: Settings) -> list[dict[str, Any]]:
    attributes = attributes_of(settings)
    cells = Tokeniser.of(settings)(rows.columns)
    found = imputer.candidates(cells)
    lines: list[dict[str, Any]] = [{"id": id_, "imputed": {}} for id_ in rows.ids.to_list()]
    for record, j in zip(*(axis.tolist() for axis in cells.missing().nonzero()), strict=True):
        lines[record]["imputed"][attributes[j].name] = [
            {"value": value, "probability": round(probability, 6)}
            for value, probability in found.get((record, j), ())
        ]
    return lines


@contextlib.contextmanager
def _output(location: str | None) -> Iterator[BinaryIO]:
    if location is None or location == "-":
        yield sys.stdout.buffer
        return
    if Path(location).suffix.lower() in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"impute writes JSON Lines, so {location} should end in .jsonl.")
    with atomic_file(location) as file:
        yield file
