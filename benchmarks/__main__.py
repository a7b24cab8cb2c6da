"""Runs the speed suites and prints their figures as Markdown tables."""

import importlib
import os
import platform
import tempfile
from pathlib import Path

import click

from benchmarks.timing import Bench

# Each is a module here whose ``measure(bench)`` yields figures.
SUITES = ["embedded", "tuned", "dedupe", "peers", "startup", "scale", "updating", "reference"]
SUITES += ["sharding", "flink_files", "flink_kafka", "flink_partitioned", "flink_order"]


@click.command()
@click.argument("suites", nargs=-1, type=click.Choice(SUITES))
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    default="../shared/data",
    show_default=True,
    help="The folder that holds musicbrainz-116k and historical-50k.",
)
@click.option("--rounds", default=3, show_default=True, help="Runs behind each median.")
def main(suites: tuple[str, ...], data: Path, rounds: int) -> None:
    """Measure SUITES, or all of them. Leave the machine otherwise idle."""
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for suite in suites or SUITES:
        print(f"\n## {suite}\n\n| What | Measured | Goal | Met |\n|---|---|---|---|", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            measure = importlib.import_module(f"benchmarks.{suite}").measure
            for what, measured, goal, met in measure(Bench(data, Path(scratch), rounds)):
                verdict = {True: "yes", False: "**no**", None: ""}[met]
                print(f"| {what} | {measured} | {goal} | {verdict} |", flush=True)


main()
