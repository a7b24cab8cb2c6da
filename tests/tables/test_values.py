"""Every value comes back as it was, in each format."""

import datetime
import json
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from support.runs import terids
from support.tables import BY_NAME, column, read_rows, write
from terids.io import workbook

TEXTS = [
    *("007", "1e5", "12345678901234567890", "03/04/1990", "TRUE", "1,5", "n/a", "#N/A"),
    *("+44 (0)20 7946 0000", "-5", "-", "@ann", "'tis", " padded ", 'a "b", c', "two\nlines"),
    *("Zoë 東京 🙂", "https://example.org/", "<r>x</r>", "<r><t>a</t></r>", "_x0041_", "bell\x07"),
]
FORMULAS = ["=1+1", "+SUM(A1:A9)", "-2+3+cmd|' /C calc'!A0", "@SUM(1)", "\t=A1", "{=A1}"]


def dedupe(source, out, *options):
    assert (
        terids("dedupe", source, "--config", write("c.toml", BY_NAME), "--out", out, *options) == 0
    )
    return out


def with_notes(texts):
    return write("a.csv", [["name", "note"], *([f"n{k // 2}", t] for k, t in enumerate(texts))])


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet"])
def test_texts(suffix):
    texts = TEXTS + FORMULAS * (suffix != "csv")
    assert column(dedupe(with_notes(texts), f"o.{suffix}"), "note") == texts


def test_csv_disarms_only_what_a_spreadsheet_would_run_and_says_so(capsys):
    notes = column(dedupe(with_notes(FORMULAS[:5]), "o.csv"), "note")
    assert notes == [f"'{text}" for text in FORMULAS[:5]]
    assert "a spreadsheet would run 5 of the cells, such as '=1+1'" in capsys.readouterr().err


@pytest.mark.parametrize("held_cells", [0, 1000])
def test_in_a_workbook_text_stays_text(held_cells, monkeypatch):
    monkeypatch.setattr(workbook, "_MAX_HELD_CELLS", held_cells)
    dedupe(with_notes(TEXTS + FORMULAS), "o.xlsx")
    book = openpyxl.load_workbook("o.xlsx")
    for cells in book["Rows"]["B"], book["Duplicates"]["D"]:
        assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    assert column(dedupe("o.xlsx", "again.jsonl"), "note") == TEXTS + FORMULAS


def test_the_second_sheet_has_each_entity_together_and_marks_differences():
    names = ["Orla Venn", "Piet Drumm", "Ulla Brisa", "Venn Orla", "Piet Drumm", "Orla Venn"]
    dedupe(write("a.csv", [["name"], *([name] for name in names)]), "o.xlsx")
    rows, together = openpyxl.load_workbook("o.xlsx").worksheets
    assert [cell.value for cell in rows["A"]] == ["name", *names]
    assert [bool(cell.fill.patternType) for cell in rows["A"][1:]] == [1, 1, 0, 1, 1, 1]
    assert list(together.values) == [
        ("entity", "entity_size", "name"),
        *[(1, 3, "Orla Venn"), (1, 3, "Venn Orla"), (1, 3, "Orla Venn")],
        *[(2, 2, "Piet Drumm")] * 2,
    ]
    cells = together["C"][1:]
    assert [bool(cell.fill.patternType) for cell in cells] == [1, 1, 1, 0, 0]
    assert [cell.font.color.type == "rgb" for cell in cells] == [0, 1, 0, 0, 0]
    assert (together.freeze_panes, together.auto_filter.ref) == ("A2", "A1:C6")


def test_what_a_sheet_cannot_hold_is_refused(capsys, folder, monkeypatch):
    options = "--config", write("c.toml", BY_NAME), "--out=o.xlsx"
    assert terids("dedupe", with_notes(["x", "y" * 40_000]), *options) == 2
    assert "cell B3 of the workbook would have 40,000 characters" in capsys.readouterr().err
    monkeypatch.setattr(workbook, "_MAX_ROWS", 2)
    assert terids("dedupe", with_notes("xyz"), *options) == 2
    assert "would have 3 rows" in capsys.readouterr().err
    assert not (folder / "o.xlsx").exists()


def test_merged_rows_may_fit_a_sheet_that_all_rows_would_not(monkeypatch):
    monkeypatch.setattr(workbook, "_MAX_ROWS", 2)
    write("a.csv", "name\nOrla Venn\nOrla Venn\nPiet Drumm\n")
    options = "--config", write("c.toml", BY_NAME), "--out=o.xlsx"
    assert terids("dedupe", "a.csv", *options) == 2
    assert terids("dedupe", "a.csv", *options, "--merged") == 0


def test_a_cell_too_long_to_compare_comes_back():
    long = "word " * 300_000
    write("a.jsonl", "".join(json.dumps({"name": "Orla", "note": n}) + "\n" for n in ("", long)))
    assert read_rows(dedupe("a.jsonl", "o.jsonl"))[2] == ["Orla", long, 1, 2]


def test_blank_and_repeated_column_names():
    rows = [["", "name", "phone", "phone"], ["0", "Orla", "1", "2"], ["1", "Orla", "3", "4"]]
    assert [row[:4] for row in read_rows(dedupe(write("a.csv", rows), "o.csv"))] == rows
    assert read_rows(dedupe("a.csv", "o.parquet"))[0][:4] == [
        "Unnamed: 0",
        "name",
        "phone",
        "phone_2",
    ]


TYPED = pa.table(
    {
        "name": pa.array(["Orla", "Orla"]).dictionary_encode(),
        "small": pa.array([7, None], pa.int8()),
        "large": [2**60 + 1, 0],
        "price": [Decimal("19.90"), None],
        "born": [datetime.date(1990, 4, 3), datetime.date(1815, 12, 10)],
        "seen": [datetime.datetime(2024, 1, 2, 3, 4, tzinfo=datetime.UTC), None],
        "tags": [["a", "b"], []],
        "ok": [True, False],
    }
)


def test_parquet_keeps_its_types():
    pq.write_table(TYPED, "a.parquet")
    assert pq.read_table(dedupe("a.parquet", "o.parquet")).select(range(8)) == pq.read_table(
        "a.parquet"
    )
    merged = pq.read_table(dedupe("a.parquet", "o.parquet", "--merged"))
    assert merged.select(range(8)).to_pylist() == TYPED.to_pylist()[:1]
    assert [row[:8] for row in read_rows(dedupe("a.parquet", "o.xlsx"))[1:]] == [
        [
            *("Orla", 7, "1152921504606846977", 19.9, datetime.datetime(1990, 4, 3)),
            *("2024-01-02 03:04:00+00:00", '["a","b"]', True),
        ],
        ["Orla", None, 0, None, "1815-12-10", None, "[]", False],
    ]
    assert read_rows(dedupe("a.parquet", "o.csv"))[1][1:5] == [
        *("7", "1152921504606846977", "19.90", "1990-04-03")
    ]


def test_json_keeps_its_nesting_nulls_and_absent_keys():
    records = [
        {"name": "Orla", "zip": "007", "home": {"city": "Tarbeck"}, "n": 2**70, "gone": None},
        {"name": "Orla", "zip": 7, "tags": [1, "b"], "n": 0.5},
    ]
    write("a.json", json.dumps(records))
    with Path(dedupe("a.json", "o.jsonl")).open(encoding="utf-8") as file:
        assert list(map(json.loads, file)) == [r | {"entity": 1, "entity_size": 2} for r in records]
    assert column(dedupe("a.json", "o.parquet"), "zip") == ["007", "7"]
    assert column("o.parquet", "n") == [str(2**70), "0.5"]


def test_a_workbook_keeps_its_numbers_dates_and_formats():
    book = openpyxl.Workbook()
    for row in (
        ["name", "zip", "born", "share"],
        ["Orla", 501, datetime.datetime(1990, 4, 3), 0.25],
        ["Orla", "00501", 1990, None, "a note beside the table"],
    ):
        book.active.append(row)
    for place, number_format in {"B2": "00000", "C2": "dd/mm/yyyy", "D2": "0%"}.items():
        book.active[place].number_format = number_format
    book.save("a.xlsx")
    sheet = openpyxl.load_workbook(dedupe("a.xlsx", "o.xlsx"))["Rows"]
    assert [row[:5] for row in sheet.values] == list(book.active.values)
    assert [cell.number_format for cell in sheet[2][1:4]] == ["00000", "dd/mm/yyyy", "0%"]
    assert read_rows(dedupe("a.xlsx", "o.csv"))[1][:4] == ["Orla", "00501", "1990-04-03", "0.25"]
    assert column(dedupe("a.xlsx", "o.parquet"), "born") == ["1990-04-03", "1990"]
    assert column("o.parquet", "zip") == ["00501", "00501"]


def sheet_of(rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, number_format in formats:
        book.active[place].number_format = number_format
    book.save("a.xlsx")
    return "a.xlsx"


def test_a_sheets_dates_stay_dates_and_its_last_cells_come_back():
    day, noon = datetime.date(1990, 4, 3), datetime.datetime(2024, 1, 2, 12)
    rows = [["name", "born", "seen", "note"], ["Orla", day, day, "#N/A"], ["Piet", day, noon, " "]]
    assert read_rows(dedupe(sheet_of(rows), "o.jsonl"))[1][1:4] == [str(day), str(day), "#N/A"]
    assert [row[1:4] for row in read_rows(dedupe("a.xlsx", "o.parquet"))[1:]] == [
        [day, datetime.datetime(1990, 4, 3), "#N/A"],
        [day, noon, " "],
    ]


def test_a_formula_without_its_value_gets_a_warning(capsys):
    dedupe(sheet_of([["name", "sum"], ["Orla", 2], ["Piet", "=1+1"]]), "o.csv")
    assert "saved without their values, first in cell B3" in capsys.readouterr().err
    with xlsxwriter.Workbook("b.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["name", "Orla"])
        sheet.write_formula("B2", "=1+1", None, 2)
    assert read_rows(dedupe("b.xlsx", "o.csv"))[1][:2] == ["Orla", "2"]
    assert "formulas" not in capsys.readouterr().err


def test_a_workbook_has_room_for_what_its_cells_show():
    rows = [["name", "on", "sum"], ["Orla\nVenn", datetime.date(1990, 9, 23), 1234567]]
    formats = ("B2", "dddd, d mmmm yyyy"), ("C2", '#,##0.00 "EUR"')
    sheet = openpyxl.load_workbook(dedupe(sheet_of(rows, formats), "o.xlsx"))["Rows"]
    assert sheet.column_dimensions["B"].width > len("Sunday, 23 September 1990")
    assert sheet.column_dimensions["C"].width > len("1,234,567.00 EUR")
    assert sheet["A2"].alignment.wrap_text
    assert sheet.row_dimensions[2].height == 30


def test_an_emoji_takes_two_characters_of_a_cell(capsys):
    options = "--config", write("c.toml", BY_NAME), "--out=o.xlsx"
    assert terids("dedupe", with_notes(["🙂" * 20_000]), *options) == 2
    assert "would have 40,000 characters" in capsys.readouterr().err


def test_the_space_after_each_separator_is_no_part_of_a_value():
    write("a.csv", 'name, town\nOrla, Tarbeck\n"Drumm, Piet", Osmere\n')
    assert column(dedupe("a.csv", "o.csv"), "town") == ["Tarbeck", "Osmere"]
    write("a.csv", "name,town\nOrla, Tarbeck\n")
    assert column(dedupe("a.csv", "o.csv"), "town") == [" Tarbeck"]


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("beside", [{}, {"count": 2, "tags": ["a", "b"]}])
def test_records_inside_one_json_object(beside, indent, capsys):
    write("a.json", json.dumps(beside | {"data": [{"name": "Orla"}] * 2}, indent=indent))
    assert read_rows(dedupe("a.json", "o.csv"))[1:] == [["Orla", "1", "2"]] * 2
    assert "Its records are taken from 'data'" in capsys.readouterr().err
    assert terids("run", "a.json", "--dedupe", "--engine=embedded", "--out=m.csv") == 0
    assert column("m.csv", "right_id") == ["1"]


def test_a_lone_json_record_with_an_id_keeps_its_list():
    write("a.json", json.dumps({"id": 1, "name": "Orla", "pets": [{"name": "Bo"}] * 2}))
    assert column(dedupe("a.json", "o.csv"), "name") == ["Orla"]
