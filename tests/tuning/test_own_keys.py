"""Where rows are numbered, tuning leaves out a table's own key, and keeps a shared code."""

import random
import uuid

import pytest

from support.files import as_csv, save
from terids.core.settings import Settings
from terids.io.read_options import ReadOptions
from terids.io.sources import Source
from terids.tuning import own_keys
from terids.tuning.reader import TuningReader

pytestmark = pytest.mark.filterwarnings("ignore::terids.io.row_numbers.NumberedRowsWarning")

RNG = random.Random(0)
NAMES = sorted("".join(RNG.choices("abcdefghijklmnop ", k=14)) + "x" for _ in range(120))
CODES = [str(RNG.randrange(10**8, 10**9)) for _ in NAMES]


def compared(folder, header, *tables, **settings):
    """For each table, whether tuning reads its first column."""
    sources = [
        Source(name, str(save(folder, as_csv([[header, "name"], *rows]), f"{name}.csv")))
        for name, rows in zip("ab", tables, strict=False)
    ]
    schema = TuningReader(sources, Settings(**settings), ReadOptions()).schema
    return [header in names for names in schema.everything.stream_columns.values()]


def shuffled(rows, seed=1):
    rows = list(rows)
    return random.Random(seed).sample(rows, len(rows))


@pytest.mark.parametrize("order", [list, shuffled])
@pytest.mark.parametrize(
    ("header", "key"),
    [
        ("Zeile", lambda n: n + 1),
        ("Kunde", lambda n: f"K-{5000 + 3 * n:06}"),
        ("token", lambda n: uuid.UUID(int=RNG.getrandbits(128))),
        ("customer_no", lambda n: RNG.randrange(10**8, 10**9)),
    ],
)
def test_a_key_of_one_table_is_left_out(tmp_path, header, key, order):
    one, other = (
        order([key(n), name] for n, name in enumerate(names))
        for names in (NAMES, NAMES[:20:2] + NAMES[25:])  # sorted, so near keys have like names
    )
    assert compared(tmp_path, header, one, dedupe=True) == [False]
    assert compared(tmp_path, header, one, other) == [False, False]


def test_two_row_counters_are_left_out_though_the_rows_line_up(tmp_path):
    rows = list(enumerate(NAMES, 1))
    with pytest.warns(match="not compared: 'n' of 'a', 'n' of 'b'"):
        assert compared(tmp_path, "n", rows, rows) == [False, False]


@pytest.mark.parametrize("codes", [range(1, 121), range(700, 820), CODES], ids=["1", "700", "far"])
def test_a_code_that_two_tables_share_is_kept(tmp_path, codes):
    rows = list(zip(codes, NAMES, strict=True))
    other = [(code, name[:9].upper()) for code, name in shuffled(rows)[:40]]
    assert compared(tmp_path, "item_no", rows, other) == [True, True]


def test_a_code_that_another_table_has_in_its_text_is_kept(tmp_path):
    rows = [(f"KX-{code}", name) for code, name in zip(CODES, NAMES, strict=True)]
    other = [(n, f"{name} kx{CODES[n]}") for n, name in enumerate(NAMES[:30])]
    assert compared(tmp_path, "item_no", rows, other) == [True, False]


def test_a_code_that_one_late_duplicate_shares_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(own_keys, "_HEAD_ROWS", 50)
    rows = [*zip(CODES, NAMES, strict=True), (f"{CODES[7][:3]}-{CODES[7][3:]}", NAMES[7])]
    assert compared(tmp_path, "tax_no", rows, dedupe=True) == [True]


def test_a_key_is_kept_if_the_settings_name_it(tmp_path):
    rows = list(enumerate(NAMES))
    assert compared(tmp_path, "n", rows, dedupe=True, attributes=["n", "name"]) == [True]
