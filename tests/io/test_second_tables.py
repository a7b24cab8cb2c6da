"""What stands below a table, or inside a stray quote, is never read as records without a word."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.files import as_csv, read, save
from support.forms import workbook
from terids.core.settings import Settings
from terids.io.formats import byte_source
from terids.io.formats.csv_reader import CsvTable
from terids.io.read_options import ReadOptions
from terids.io.sources import Source
from terids.io.whole_tables import read_whole

FORMS = {"csv": as_csv, "tsv": lambda rows: as_csv(rows, delimiter="\t"), "xlsx": workbook}
FIRST = [["id", "tree", "Ort"], ["1", "oak", "Ely"], ["2", "ash", "Rye"]]
each_form = pytest.mark.parametrize("form", FORMS)


@each_form
@pytest.mark.parametrize(
    ("below", "record"),
    [
        ([["id", "Ort", "tree"], ["3", "Ayr", "elm"]], ["3", "elm", "Ayr"]),
        ([[], ["TREE", "ort", "ID"], ["elm", "Ayr", "3"]], ["3", "elm", "Ayr"]),
        ([["Ort", "id"], ["Ayr", "3"]], ["3", "", "Ayr"]),
    ],
)
def test_rows_below_the_same_names_are_read_by_those_names(tmp_path, form, below, record):
    path = save(tmp_path, FORMS[form]([*FIRST, *below, FIRST[0], ["4", "yew", "Ure"]]))
    result = read(path)
    assert result.records == [*FIRST[1:], record, ["4", "yew", "Ure"]]
    [warning] = result.warnings
    assert f"line {len(below) + 2} is a second header" in warning
    with pytest.warns(match="second header"):
        whole = read_whole(Source("a", str(path)), Settings(), ReadOptions())
    assert [column.at(2) for column in whole.texts.columns] == record


@each_form
@pytest.mark.parametrize(
    "below",
    [
        [["id", "Holz", "Preis"], ["3", "deal", "5"]],
        [["tree", "Ort", "Alter"], ["elm", "Ayr", "70"]],
        [[], ["sku", "price"], ["k7", "5"]],
        [["order no", "customer", "amount", "date"], ["3", "Al", "5", "May"]],
    ],
)
def test_rows_below_other_names_are_bad_rows(tmp_path, form, below):
    result = read(save(tmp_path, FORMS[form]([*FIRST, *below, FIRST[0], ["4", "yew", "Ure"]])))
    assert result.records == [*FIRST[1:], ["4", "yew", "Ure"]]
    start = len(below) + 2
    assert [line for line, _ in result.rejects] == [start, start + 1]
    assert all(f"other columns, from line {start}" in reason for _, reason in result.rejects)


@each_form
@pytest.mark.parametrize(
    ("below", "message"),
    [
        ([[], ["Nr", "Holz", "Preis"], ["3", "deal", "5"]], "line 5 looks like the header"),
        ([["Hölzer", "", ""], ["Nr", "Holz", "Preis"]], "line 5 looks like the header"),
        ([["id", "tree", "Stadt"], ["3", "elm", "Ayr"]], "line 4 looks like the header"),
        ([["Grand Total:", "2", "EUR"]], "line 4 looks like a total"),
    ],
)
def test_a_doubtful_row_is_kept_with_a_warning(tmp_path, form, below, message):
    result = read(save(tmp_path, FORMS[form]([*FIRST, *below])))
    [warning] = result.warnings
    assert message in warning and result.records[-1] == below[-1]


@each_form
def test_records_may_hold_the_names_of_columns(tmp_path, form):
    rows = [["3", "tree", "Ort"], ["Total", "Energies", "Paris"]]
    result = read(save(tmp_path, FORMS[form]([*FIRST, *rows])))
    assert (result.records[2:], result.rejects, result.warnings) == (rows, [], [])


def test_an_id_may_be_the_word_id(tmp_path):
    rows = [["id", "land", "seat"], ["IA", "Iowa", "Des Moines"], ["ID", "Idaho", "Boise"]]
    assert read(save(tmp_path, as_csv(rows))) == (rows[1:], [], [], [])


@pytest.mark.parametrize("delimiter", ",;|\t")
@pytest.mark.parametrize(
    "rows",
    ['3,elm,"\n4,yew,Ure\n5,fir,"', '3,"elm,Ayr\n4,yew 6",Ure', '3,"elm,Ayr\n\n4,a,b\n5,fir",Ure'],
)
def test_a_quote_that_takes_in_rows_gets_a_warning(tmp_path, delimiter, rows):
    text = f"{as_csv(FIRST)}{rows}\n6,box,Wye\n".replace(",", delimiter)
    [warning] = read(save(tmp_path, text)).warnings
    assert "line 4 opens a quote that takes in the rows below" in warning


def test_a_cell_of_several_lines_gets_no_warning(tmp_path):
    rows = [*FIRST, ["3", "elm", "Flat 2, Mill Lane\nAyr, Scotland"]]
    assert read(save(tmp_path, as_csv(rows))) == (rows[1:], [], [], [])


def test_a_bad_row_says_how_far_its_quote_reaches(tmp_path):
    result = read(save(tmp_path, f'{as_csv(FIRST)}3,"elm,Ayr\n4,yew,Ure\n5,fir,6"\n'))
    [(line, reason)] = result.rejects
    assert line == 4 and "carries on to line 6" in reason


CELLS = st.sampled_from(["id", "Tree", "ort", "", "7", "oak", "name", "total", "a,\nb,", "city"])


@settings(max_examples=120)
@given(
    st.lists(st.lists(CELLS, min_size=3, max_size=3) | st.just([]), max_size=6), st.integers(4, 60)
)
def test_the_compiled_reader_misses_none_of_it(tmp_path, rows, buffer_bytes):
    path = save(tmp_path, as_csv([*FIRST, *rows]))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(byte_source, "BUFFER_BYTES", buffer_bytes)
        both = read(path)
        patch.setattr(CsvTable, "_parse_clean", lambda *_: None)
        by_line = read(path)
    assert by_line._replace(rejects=sorted(by_line.rejects)) == both._replace(
        rejects=sorted(both.rejects)
    )
