"""Runs `terids dedupe` or `terids link` as a user would, and scores the workbook that it writes."""

import re
import subprocess
import tempfile
import time
from pathlib import Path

import click
import openpyxl

from benchmarks.data_sets import DataSet
from benchmarks.timing import TERIDS
from benchmarks.trials import Trial
from terids.evaluation.entity_scoring import score_entities
from terids.evaluation.scoring import score


def try_table_command(records: DataSet) -> tuple[str, Trial]:
    """Two tables are linked. Any other number is searched for duplicates, without their ids."""
    streams = list(dict.fromkeys(stream for stream, _ in records.rows))
    command = "link" if len(streams) == 2 else "dedupe"
    with tempfile.TemporaryDirectory() as folder:
        sources, out = records.write(Path(folder), command == "link"), Path(folder, "out.xlsx")
        started = time.perf_counter()
        words = map(str, [*TERIDS, command, *sources, "--out", out])
        done = subprocess.run(list(words), capture_output=True, text=True)
        seconds = time.perf_counter() - started
        if done.returncode:
            raise click.ClickException(f"terids {command} failed:\n{done.stderr}")
        header, *rows = openpyxl.load_workbook(out, read_only=True).worksheets[0].values
    table = dict(zip(header, zip(*rows, strict=True), strict=True))
    if command == "link":
        ids = zip(table["left_id"], table["right_id"], strict=True)
        found = score((((streams[0], a), (streams[1], b)) for a, b in ids if b), records.truth)
    else:
        found = score_entities(dict(zip(records.rows, table["entity"], strict=True)), records.truth)
    stated = re.search(r"How sure: (\d+) to (\d+)%", done.stderr)
    return command, Trial(found, stated and (int(stated[1]), int(stated[2])), 0, seconds)
