"""Writes the inputs of `dedupe` and `link`, and reads their tables back without terids."""

import csv
import itertools
import json
from collections import Counter
from pathlib import Path

import openpyxl
import pyarrow.parquet as pq

from support.files import as_csv

#: A config that needs no tuning: names that share most of their words match.
BY_NAME = 'attributes = ["name"]\nthreshold = 0.6\n'


def write(name, rows):
    Path(name).write_text(rows if isinstance(rows, str) else as_csv(rows), "utf-8", newline="")
    return name


def read_rows(name, sheet=0):
    """The header, and then the rows."""
    match Path(name).suffix:
        case ".csv":
            with Path(name).open(encoding="utf-8", newline="") as file:
                return list(csv.reader(file))
        case ".xlsx":
            return [list(row) for row in openpyxl.load_workbook(name).worksheets[sheet].values]
        case ".parquet":
            records = pq.read_table(name).to_pylist()
        case _:
            records = list(map(json.loads, Path(name).read_text("utf-8").split("\n")[:-1]))
    return [list(records[0]), *(list(record.values()) for record in records)]


def column(name, wanted, sheet=0):
    header, *rows = read_rows(name, sheet)
    return [row[header.index(wanted)] for row in rows]


def f_score(found, true):
    """Over the pairs of rows that have one label."""
    found, true, both = (
        sum(n * (n - 1) for n in Counter(labels).values())
        for labels in (found, true, zip(found, true, strict=True))
    )
    return 200 * both / (found + true)


def implied_pairs(labels):
    places = itertools.combinations(range(len(labels)), 2)
    return {(a, b) for a, b in places if labels[a] == labels[b]}
