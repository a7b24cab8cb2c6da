"""Large blocks of flat JSON Lines are split by a kernel, and read as any others are."""

import json
import random

import pytest

from terids.io.formats import json_reader
from terids.io.formats.detection import open_table
from terids.io.read_options import ReadOptions

VALUES = ["Kiln St", 'a "b"\n', "東京 😀", "", None, 7, -1.50, True]
ODD_LINES = [
    "",
    "# a comment",
    "{not json",
    '{"id": 1, "late": "a key that the first lines lack"}',
    '{"id": 2, "NAME": "another spelling"}',
    '{"id": 3, "name": {"first": "nested"}}',
    '{"id": 4, "name": 1e22}',
    "[1, 2]",
]


def read(path):
    table, rejects = open_table(str(path), ReadOptions()), []
    rows = [
        (line, cells, table.keys_at(row, chunk))
        for chunk in table.chunks(table.header[::-1], lambda *reject: rejects.append(reject))
        for row, (line, *cells) in enumerate(
            zip(chunk.lines.tolist(), *(c.to_list() for c in chunk.columns), strict=True)
        )
    ]
    return table.header, rows, rejects


@pytest.mark.parametrize("odd", [None, *ODD_LINES])
def test_the_same_header_rows_and_rejects(tmp_path, monkeypatch, odd):
    rng, split, flat_columns = random.Random(0), [], json_reader.flat_columns
    records = (
        {"id": n, "name": rng.choice(VALUES), "town": rng.choice(VALUES)} for n in range(1500)
    )
    lines = [json.dumps(record, ensure_ascii=rng.random() < 0.5) for record in records]
    lines[700:700] = [] if odd is None else [odd]
    (path := tmp_path / "a.jsonl").write_text("\r\n".join(lines), encoding="utf-8")
    monkeypatch.setattr(json_reader, "flat_columns", lambda *_: None)
    decoded = read(path)
    monkeypatch.setattr(
        json_reader, "flat_columns", lambda *given: split.append(flat_columns(*given)) or split[-1]
    )
    assert read(path) == decoded
    assert len(decoded[1]) >= 1500
    assert odd is not None or (len(split) >= 2 and None not in split)
