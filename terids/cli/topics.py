"""``terids topics``."""

import sys
from collections.abc import Sequence

import click
import msgspec

from terids.cli import console
from terids.cli.flag_groups import with_flink_options
from terids.core.errors import InputError, choices
from terids.core.settings import Query
from terids.io.terminal_json import write_json
from terids.jobs.connectors.control_log import ControlLog
from terids.jobs.options import FlinkOptions
from terids.operators.messages.commands import AddQuery, Command, QueryRequest, RemoveQuery
from terids.similarity.keywords import check_topics

_control = click.option(
    "--control",
    required=True,
    metavar="FILE|kafka://",
    help="The same file or Kafka topic as the job's --control.",
)
_kafka = with_flink_options("kafka_properties", "jar")


@click.group("topics")
def command() -> None:
    """Add, remove and list the queries of a running job.

    All queries share the job's window. The job's --topic and thresholds are the query `default`.

    \b
      terids run a=inbox-a/ b=inbox-b/ --control queries.jsonl
      terids topics add flu fever cough --control queries.jsonl
    """


@command.command("add")
@click.argument("name")
@click.argument("keywords", nargs=-1)
@click.option(
    "--threshold", type=float, help="The similarity that a match must exceed.  [default: the job's]"
)
@click.option(
    "--min-probability",
    type=float,
    help="The probability that a match must exceed.  [default: the job's]",
)
@_control
@_kafka
def add(
    name: str, keywords: Sequence[str], control: str, flink_options: FlinkOptions, **limits: float
) -> None:
    """Add a query for the pairs that hold one of the KEYWORDS.

    Pairs that are already in the window are reported too. Without keywords, every pair qualifies.
    A query of the same name is replaced.
    """
    check_topics(keywords)
    _send(ControlLog(control, flink_options), AddQuery(QueryRequest(name, keywords, **limits)))


@command.command("remove")
@click.argument("name")
@_control
@_kafka
def remove(name: str, control: str, flink_options: FlinkOptions) -> None:
    """Stop a query. `default` can be removed too."""
    log = ControlLog(control, flink_options)
    known = [Query().name, *(log.queries() if log.exists else ())]
    if name not in known:
        raise InputError(f"{control} has no query {name!r}. {choices(name, dict.fromkeys(known))}")
    _send(log, RemoveQuery(name))


@command.command("list")
@_control
@_kafka
def show(control: str, flink_options: FlinkOptions) -> None:
    """Print the queries that were added and not removed, as JSON Lines."""
    for query in ControlLog(control, flink_options).queries().values():
        write_json(sys.stdout.buffer, msgspec.json.encode(query) + b"\n")


def _send(log: ControlLog, control_command: Command) -> None:
    is_new = not log.exists
    log.send(control_command)
    if is_new:
        console.say("That file is new. A job obeys it only if its --control names it.")
