"""Input past a limit is refused within a cap on memory and on processor time."""

import gzip
import io
import json
import os
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.files import as_csv, read, save
from support.runs import terids
from support.uncertain import uncertain_index
from terids.imputation.snapshot import MAX_SNAPSHOT_BYTES
from terids.io.limits import MAX_CELL_BYTES, MAX_NESTING, MAX_ROW_BYTES, MEBIBYTE

#: A script that runs commands, given as JSON, and prints the exit status and stderr of each.
CAPPED = """
import contextlib, io, json, resource, sys
from terids.cli.main import main

resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for command in json.loads(sys.argv[1]):
    try:
        with contextlib.redirect_stderr(io.StringIO()) as said:
            main(command)
    except SystemExit as end:
        print(json.dumps([end.code, said.getvalue()]))
"""
RUN = ["run", "--engine=embedded", "--dedupe", "--strict", f"--out={os.devnull}"]

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")


def capped(*commands):
    given = json.dumps([list(map(str, command)) for command in commands])
    done = subprocess.run([sys.executable, "-c", CAPPED, given], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return list(map(json.loads, done.stdout.splitlines()))


def gzip_bomb():
    return gzip.compress(b"id,x\n") + gzip.compress(b"1,a\n" * MEBIBYTE) * 2500  # 10 GiB


def zip_bomb():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(40 * MEBIBYTE))
    return file.getvalue()


def sparse_sheet():
    book = openpyxl.Workbook()
    book.active.append(["id", "x"])
    for row in range(2, 2200):
        book.active.cell(row, 16_384, 1)
        book.active.cell(row, 1, row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet(cells, **options):
    table = pa.table({"id": np.arange(len(cells)), "x": cells})
    pq.write_table(table, file := io.BytesIO(), compression="zstd", store_schema=False, **options)
    return file.getvalue()


def one_long_text_in_every_row():  # 8 GiB
    return parquet(pa.DictionaryArray.from_arrays([0] * 4096, ["x" * 2 * MAX_CELL_BYTES]))


HOSTILE = {
    "long cell": (lambda: "id,x\n1," + "x" * (MAX_CELL_BYTES + 1), "limit of 1 MiB a cell"),
    "endless line": (lambda: "id,x\n1," + "x" * MAX_ROW_BYTES, "line of over 16 MiB"),
    "endless quote": (lambda: 'id,x\n1,"a\n' + "2,b\n" * 5 * MEBIBYTE, "never properly closed"),
    "wide header": (lambda: "id" + ",x" * 4 * MEBIBYTE, "more than 16,384 columns"),
    "many attributes": (lambda: "id," + ",".join(f"c{n}" for n in range(257)), "limit of 256"),
    "wide row": (lambda: 'id,x\n1,a\n"2"' + ",a" * 4 * MEBIBYTE, "but the header has 2"),
    "many keys": (lambda: "".join(f'{{"k{n}":1}}\n' for n in range(20_000)), "16,384 columns"),
    "deep line": (lambda: '{"id":1,"x":1}\n{"x":' + "[" * MEBIBYTE, "nested more than 64"),
    "deep array": (lambda: '[{"x":' + "[" * MEBIBYTE, "nested more than 64"),
    "endless record": (lambda: '[{"x":"' + "x" * 2 * MAX_ROW_BYTES, "over the limit of 16 MiB"),
    "gzip bomb": (gzip_bomb, "over 200 times its size"),
    "zip bomb": (zip_bomb, "200 times a workbook's size"),
    "sparse sheet": (sparse_sheet, "200 times a workbook's size"),
    "parquet bomb": (lambda: parquet(["x" * 40 * MEBIBYTE]), "over 200 times its size"),
    "parquet dictionary": (one_long_text_in_every_row, "limit of 1 MiB a cell"),
}


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    assert terids(*RUN, save(folder, "id,x\n1,a\n2,a\n")) == 0  # compiles outside the cap
    paths = [save(folder, make(), name) for name, (make, _) in HOSTILE.items()]
    ends = capped(*([*RUN, path] for path in paths))
    shutil.rmtree(folder)
    return dict(zip(HOSTILE, ends, strict=True))


@linux_only
@pytest.mark.parametrize("name", HOSTILE)
def test_past_a_limit(refusals, name):
    status, stderr = refusals[name]
    assert status == 2 and HOSTILE[name][1] in stderr


@linux_only
def test_a_snapshot_past_its_limit_is_not_even_read(tmp_path):
    with (tmp_path / "huge.terids").open("wb") as file:
        file.truncate(MAX_SNAPSHOT_BYTES + 1)
    [(status, stderr)] = capped(["rules", tmp_path / "huge.terids"])
    assert status == 2 and "more than 1,024 MiB, which is the limit for a snapshot" in stderr


@linux_only
def test_a_pair_of_too_many_partial_sums(tmp_path):
    names = uncertain_index(tmp_path / "index").attributes[1:]
    incomplete = save(
        tmp_path, as_csv([["id", "key", *names], *([k, k] + [""] * 12 for k in "ab")])
    )
    command = [*RUN, incomplete, "--index", tmp_path / "index", "--threshold=0.35"]
    assert terids(*command, "--max-candidates=2") == 0  # as advised; it compiles, too
    [(status, stderr)] = capped(command)
    assert status == 2 and "over 4,000,000 partial sums. Lower --max-candidates" in stderr


def test_a_cell_at_the_limit_is_read(tmp_path):
    cell = "x\n" * (MAX_CELL_BYTES // 2 - 1) + "xx"
    assert read(save(tmp_path, f'id,x\n1,"{cell}"\n')).records == [["1", cell]]


def test_nesting_at_the_limit_is_read(tmp_path):
    depths = MAX_NESTING - 1, MAX_NESTING  # and the record itself is one more
    result = read(
        save(tmp_path, "".join(f'{{"id":{n},"x":{"[" * n}1{"]" * n}}}\n' for n in depths))
    )
    assert (result.records, [line for line, _ in result.rejects]) == ([["63", "1"]], [2])


def test_a_json_record_just_over_the_limit_is_only_a_bad_row(tmp_path):
    long = json.dumps({"id": 2, "x": "a", "unused": "a" * MAX_ROW_BYTES})
    result = read(save(tmp_path, f'{{"id":1,"x":"a"}}\n{long}\n{{"id":3,"x":"b"}}\n'))
    assert result.records == [["1", "a"], ["3", "b"]]
    assert result.rejects == [(2, "it is longer than 16 MiB, which is the limit")]
