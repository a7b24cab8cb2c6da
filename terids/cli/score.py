"""``terids score``."""

import json
from collections.abc import Sequence

import click

from terids.cli.console import say
from terids.cli.flag_groups import with_read_options, with_settings
from terids.cli.truth_options import TruthSource, with_truth
from terids.core.errors import InputError
from terids.core.settings import Settings
from terids.evaluation.entity_scoring import read_entities, score_entities
from terids.evaluation.scoring import Score, read_matches, score
from terids.io.inputs import open_rejects
from terids.io.read_options import ReadOptions
from terids.io.sources import parse_sources


@click.command("score")
@click.argument("matches", type=click.Path(allow_dash=True))
@with_truth
@click.option(
    "--source",
    "sources",
    metavar="[NAME=]FILE",
    multiple=True,
    help="A stream of the run. Ids that no source has are left out of the truth.",
)
@click.option(
    "--entities",
    "by_entities",
    is_flag=True,
    help="Score every two records of an entity, in place of the matches.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@with_settings("id")
@with_read_options
def command(
    matches: str,
    truth: TruthSource | None,
    sources: Sequence[str],
    by_entities: bool,
    as_json: bool,
    settings: Settings,
    read_options: ReadOptions,
) -> None:
    """Measure matches against the truth: precision, recall and F-score, in %.

    MATCHES is a file or directory that `terids run` wrote, or - for standard input.

    \b
      terids score matches.jsonl --truth pairs.csv
    """
    if truth is None or (truth.column and not sources):
        raise InputError("give either --truth FILE, or --truth-column COLUMN with each --source.")
    found, entity_of = read_entities(matches) if by_entities else (read_matches(matches), {})
    parsed = parse_sources(sources)
    named = {source.name for source in parsed}
    if parsed and (absent := {stream for pair in found for stream, _ in pair} - named):
        name = min(absent)
        raise InputError(f"{matches} has a stream {name!r}. Give it too: --source {name}=FILE.")
    with open_rejects(read_options) as rejects:
        expected = truth.reader(parsed, settings, read_options, rejects)(found)
    result = score_entities(entity_of, expected) if by_entities else score(found, expected)
    if result.found and not result.correct:
        say("None of the matches is in the truth. Does the truth use the ids of the run's --id?")
    click.echo(
        _as_json(result) if as_json else _as_text(result, "pairs" if by_entities else "matches")
    )


def _as_text(result: Score, noun: str) -> str:
    found, true, correct = result
    return (
        f"precision  {result.precision:5.1f}%  ({correct:,} of {found:,} {noun} are true)\n"
        f"recall     {result.recall:5.1f}%  ({correct:,} of {true:,} true pairs were found)\n"
        f"F-score    {result.f_score:5.1f}%"
    )


def _as_json(result: Score) -> str:
    shares = {name: round(getattr(result, name), 4) for name in ("precision", "recall", "f_score")}
    return json.dumps(shares | result._asdict())
