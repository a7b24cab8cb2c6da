import random
import re
import tomllib
from pathlib import Path

import pytest

from support.cases import write_csv
from support.people import people, write_streams, write_truth
from support.runs import terids
from terids.core.attribute import columns_of
from terids.core.config import load_settings
from terids.evaluation.scoring import Truth, read_matches, score
from terids.tuning import sampling

pytestmark = pytest.mark.usefixtures("folder")

SOME_MATCH = [(1, 1)] * 150 + [(1, 0), (0, 1)] * 80


def tune(streams, *arguments):
    files = write_streams(Path(), streams)
    assert terids("tune", *files, *arguments, "--out", "tuned.toml") == 0
    return load_settings("tuned.toml")


def labels(pairs):
    return "--truth", write_truth(Path(), pairs)


def run(streams):
    files = write_streams(Path(), streams)
    options = "--config", "tuned.toml", "--engine", "embedded", "--out", "found.csv"
    assert terids("run", *files, *options) == 0
    return read_matches("found.csv")


def f_score(streams, pairs):
    return score(run(streams), Truth(frozenset(pairs))).f_score


def reported():
    comments = Path("tuned.toml").read_text().replace("\n# ", " ")
    return float(re.search(r"F-score ([\d.]+)%", comments)[1])


def reported_range():
    comments = Path("tuned.toml").read_text().replace("\n# ", " ")
    return tuple(map(int, re.search(r"(\d+) to (\d+)%", comments).groups()))


def compared(settings, stream="a"):
    return {column for a in settings.attributes for column in columns_of(a, stream)}


def across(pairs):
    return {(a, b) for a, b in pairs if a[0] != b[0]}


@pytest.mark.parametrize("labelled", [True, False])
def test_the_config_matches_other_people_as_well_as_it_says(labelled, capsys):
    streams, pairs = people(SOME_MATCH)
    settings = tune(streams, *(labels(pairs) if labelled else ()))
    said = capsys.readouterr().err
    assert ("did not tune on" in said, "an estimate" in said) == (labelled, not labelled)
    assert settings.one_to_one
    assert "name" in compared(settings) <= {"name", "street", "town"}
    measured = f_score(*people(SOME_MATCH, seed=1))
    assert measured > 96
    low, high = reported_range()
    assert low <= measured <= high < low + 15
    assert not labelled or reported() == pytest.approx(measured, abs=4)


def test_the_figure_is_not_that_of_the_pairs_tuned_on(monkeypatch):
    """Noise in many columns can be fitted to a few random labels, but does not carry over."""
    draw = random.Random(0)
    streams = {
        stream: [
            {"id": f"{stream}{n}"} | {f"c{c}": draw.randrange(2) for c in range(20)}
            for n in range(16)
        ]
        for stream in "ab"
    }
    pairs = {(("a", f"a{n}"), ("b", f"b{n}")) for n in range(16)}
    tune(streams, *labels(pairs))
    assert reported() < f_score(streams, pairs) - 10


@pytest.mark.parametrize("labelled", [True, False])
def test_one_to_one_is_left_off_where_records_have_several_partners(labelled):
    streams, pairs = people([(2, 3), (1, 1), (1, 0), (0, 1)] * 50)
    assert not tune(streams, *(labels(pairs) if labelled else ())).one_to_one
    assert f_score(streams, across(pairs)) > 96


def test_one_to_one_can_be_settled_by_the_user():
    assert not tune(people(SOME_MATCH)[0], "--no-one-to-one").one_to_one


@pytest.mark.parametrize("labelled", [True, False])
def test_one_file_is_tuned_with_dedupe(labelled):
    streams, pairs = people([(1,), (1,), (2,), (4,)] * 50)
    assert tune(streams, "--dedupe", *(labels(pairs) if labelled else ())).dedupe
    assert f_score(streams, pairs) > 96


def test_without_any_matches_no_figure_is_given(capsys):
    streams, _ = people([(1, 0), (0, 1)] * 400)
    tune(streams)
    assert "No pairs stand out from chance" in capsys.readouterr().err
    assert len(run(streams)) < 40


def test_a_sample_of_labelled_pairs_is_enough(capsys):
    streams, pairs = people(SOME_MATCH)
    true = sorted(pairs)[:30]
    rows = [{"a": a[1], "b": b[1], "label": 1} for a, b in true[:15]]
    rows += [{"a": true[n][0][1], "b": true[n - 1][1][1], "label": 0} for n in range(15, 30)]
    tune(streams, "--truth", write_csv(Path("sample.csv"), rows))
    assert "15 true pairs" in capsys.readouterr().err
    assert f_score(streams, pairs) > 96


def test_a_column_of_labels_is_never_compared():
    streams, pairs = people([(1, 1)] * 80)
    entity = {record[1]: f"entity{n}" for n, pair in enumerate(sorted(pairs)) for record in pair}
    streams = {s: [r | {"label": entity[r["id"]]} for r in rows] for s, rows in streams.items()}
    assert "label" not in compared(tune(streams, "--truth-column", "label"))
    assert "label" not in compared(tune(streams, "--ignore", "Label"))
    assert compared(tune(streams, "--attributes", "street,town")) <= {"street", "town"}


def test_streams_may_share_no_column_name_and_names_may_be_odd():
    streams, pairs = people([(1, 1, 1), (1, 0, 0), (0, 1, 1)] * 60)
    odd = 'who "é" \\ #\x7f\n[x]'
    streams["b.2"] = [
        {"key": row["id"], odd: row["name"], "a.b": f"{row['street']}, {row['town']}"}
        for row in streams.pop("b")
    ]
    pairs = {tuple(("b.2" if s == "b" else s, id_) for s, id_ in pair) for pair in pairs}
    settings = tune(streams, "--id", "b.2=key")
    assert odd in compared(settings, "b.2")
    assert f_score(streams, pairs) > 96


def test_numbers_that_are_only_near_get_a_tolerance():
    draw, streams = random.Random(0), {"a": [], "b": []}
    for n in range(150):
        price = 10 * 1.03**n
        for stream, rows in streams.items():
            near = round(price * draw.uniform(0.98, 1.02), 2)
            rows.append({"id": f"{stream}{n}", "make": f"make{n % 15}", "price": near})
    pairs = {(("a", f"a{n}"), ("b", f"b{n}")) for n in range(150)}
    settings = tune(streams, *labels(pairs))
    assert [a.name for a in settings.attributes if a.tolerance] == ["price"]
    assert f_score(streams, pairs) == 100


def test_with_an_index_its_attributes_stay_and_the_config_finds_it(folder):
    streams, pairs = people(SOME_MATCH)
    repository = write_csv(folder / "repository.csv", streams["a"])
    assert terids("index", repository, "--attributes=name,street,town", "--out=r.terids") == 0
    for row in streams["b"][::3]:
        row["town"] = ""
    files, config = write_streams(folder, streams), folder / "sub" / "t.toml"
    config.parent.mkdir()
    assert terids("tune", *files, *labels(pairs), "--index", "r.terids", "--out", config) == 0
    assert tomllib.loads(config.read_text())["index"] == "../r.terids"
    tokens = {a.name: a.tokens for a in load_settings(config).attributes}
    assert tokens == dict.fromkeys(["name", "street", "town"], "words")
    assert terids("run", *files, "--config", config, "--engine=embedded", "--out=found.csv") == 0
    assert score(read_matches("found.csv"), Truth(frozenset(pairs))).f_score > 60


@pytest.mark.parametrize("labelled", [True, False])
def test_a_large_input_is_tuned_on_a_part(labelled, monkeypatch, capsys):
    monkeypatch.setattr(sampling, "MOST_RECORDS", 1000)
    streams, pairs = people(SOME_MATCH * 6)
    tune(streams, *(labels(pairs) if labelled else ()))
    used = re.search(r"Tuned on ([\d,]+) records of 2,760", capsys.readouterr().err)[1]
    assert int(used.replace(",", "")) < 1200
    assert f_score(streams, pairs) > 95


def test_the_order_of_the_arguments_changes_nothing(folder):
    files = write_streams(folder, people(SOME_MATCH)[0])
    written = []
    for ordered in files, files[::-1]:
        assert terids("tune", *ordered, "--out", "t.toml") == 0
        written.append([path.read_bytes() for path in sorted(folder.glob("t.*"))])
    assert written[0] == written[1]


@pytest.mark.parametrize("labelled", [True, False])
def test_one_record_a_stream_still_gives_a_config(labelled):
    streams, pairs = people([(1, 1)])
    tune(streams, *(labels(pairs) if labelled else ()))
    assert run(streams) == pairs


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.csv", "Add a second stream, or --dedupe"),
        ("a.csv b=-", "- is not a file"),
        ("a.csv header.csv", "stream 'header' has no records"),
        ("a.csv ids.csv", "stream 'ids' has no column to compare"),
        ("a.csv greek.csv", "no two records share any text"),
        ("a.csv b.csv --ignore nmae", "Did you mean 'name'?"),
        ("a.csv b.csv --truth within.csv", "pairs within one stream need --dedupe"),
        ("a.csv b.csv --truth within.csv --truth-column town", "not both"),
        ("a.csv b.csv --out b.csv", "would overwrite the input"),
        ("a.csv b.csv --out absent/t.toml", "its folder does not exist"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(arguments, message, folder, capsys):
    streams, pairs = people([(2, 1)] * 5)
    write_streams(folder, streams | {"ids": [{"id": 1}], "greek": [{"id": 1, "name": "λόγος"}]})
    (folder / "header.csv").write_text("id,name\n")
    Path(write_truth(folder, pairs - across(pairs))).rename("within.csv")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert terids("tune", "--out", "t.toml", *arguments.split()) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_products_are_matched_without_labels(data):
    files = [data / "abt-buy" / name for name in ("abt.csv", "buy.csv")]
    assert terids("tune", *files, "--out", "t.toml") == 0
    assert terids("run", *files, "--config=t.toml", "--engine=embedded", "--out=found.csv") == 0
    lines = (data / "abt-buy" / "gt.csv").read_text().split()[1:]
    true = {(("abt", a), ("buy", b)) for a, b in (line.split("|") for line in lines)}
    assert score(read_matches("found.csv"), Truth(frozenset(true))).f_score > 90


def test_amounts_are_compared_as_numbers_and_never_by_their_digits():
    rng = random.Random(3)
    goods = [(f"kettle {rng.randrange(30)}", rng.uniform(10, 900)) for _ in range(200)]
    for stream in "ab":
        rows = [
            {"id": n, "name": name, "price": f"{price + rng.uniform(0, 0.2):.2f}"}
            for n, (name, price) in enumerate(goods)
        ]
        write_csv(Path(f"{stream}.csv"), rows)
    Path("truth.csv").write_text("".join(f"{n},{n}\n" for n in range(200)))
    assert terids("tune", "a.csv", "b.csv", "--truth=truth.csv", "--out=tuned.toml") == 0
    prices = [a for a in load_settings("tuned.toml").attributes if a.name == "price"]
    assert [bool(price.tolerance) for price in prices] == [True]


def test_an_equal_price_alone_is_no_match_where_true_pairs_never_have_one():
    rng = random.Random(3)
    brands = ["Acme", "Bosch", "Philips", "Tefal", "Krups", "Braun", "Smeg", "Sage"]
    kinds = ["kettle", "toaster", "blender", "mixer", "iron", "grinder", "juicer", "fryer"]
    colours = ["red", "black", "white", "steel", "blue"]
    goods = [
        (
            *map(rng.choice, (brands, kinds, colours, "KTXM", "ABCD")),
            rng.randint(100, 999),
            round(rng.uniform(15, 200), 2),
        )
        for _ in range(80)
    ]
    shop, depot = [], []
    for n, (brand, kind, colour, a, b, number, price) in enumerate(goods):
        if n < 60:
            shop.append((n, f"{brand} {kind} {a}{b}-{number} {colour}", brand, price))
        if n >= 15:
            other = round(price * rng.uniform(0.95, 1.05), 2)
            depot.append(
                (n, f"{kind} {colour}, {brand} {a}{b}{number}", brand * (n % 5 > 0), other)
            )
    rng.shuffle(depot)

    def files(*streams):
        header = "id", "name", "brand", "price"
        return [
            write_csv(Path(f"{name}.csv"), [dict(zip(header, row, strict=True)) for row in rows])
            for name, rows in zip(("shop", "depot"), streams, strict=True)
        ]

    assert terids("tune", *files(shop, depot), "--out=tuned.toml") == 0
    unrelated = files([(1, "Garden hose", "Gardena", 19.99)], [(1, "USB stick", "Kingston", 19.99)])
    assert terids("run", *unrelated, "--config=tuned.toml", "--engine=embedded", "--out=m.csv") == 0
    assert read_matches("m.csv") == set()


def tuned_config(rows, config=""):
    write_csv(Path("rows.csv"), rows)
    Path("given.toml").write_text(config)
    assert terids("tune", "rows.csv", "--dedupe", "--config=given.toml", "--out=tuned.toml") == 0
    return load_settings("tuned.toml")


def names_twice():
    rng = random.Random(0)
    words = ["".join(rng.choices("abcdefghiklmnoprstu", k=7)) for _ in range(200)]
    return [{"id": n, "name": f"{words[n // 2]} {words[-1 - n // 2]}"} for n in range(200)]


def test_an_attribute_that_must_agree_stays_though_it_tells_few_records_apart():
    rows = [row | {"sex": "mf"[row["id"] // 2 % 2]} for row in names_twice()]
    tuned = tuned_config(rows, "[attributes.name]\n[attributes.sex]\nmust_agree = true\n")
    assert [a.name for a in tuned.attributes if a.must_agree] == ["sex"]


def test_a_window_that_was_given_stays_though_it_is_the_default():
    assert tuned_config(names_twice(), "window = 1000").window == 1000
    assert tuned_config(names_twice()).window == "all"


def test_the_columns_that_dedupe_added_are_not_compared():
    rows = [row | {"entity": 1000 + row["id"] // 2, "entity_size": 2} for row in names_twice()]
    rows = [row | {"name": row["name"][: 7 + row["id"] % 2 * 8]} for row in rows]
    assert {c for a in tuned_config(rows).attributes for c in columns_of(a, "rows")} == {"name"}
