"""The report, as Chromium shows it."""

import contextlib
import re

import pytest

from support.cases import write_csv
from support.runs import terids
from terids.cli.demo_data import FORUMS, make_forums
from terids.core.settings import Settings
from terids.explain import distribution
from terids.explain.repeatable_run import RepeatableRun
from terids.explain.report import as_html, make_report
from terids.io.read_options import ReadOptions
from terids.io.sources import parse_sources

pytestmark = pytest.mark.usefixtures("folder")

MARKUP = "</script><script>document.title = 'ran'</script><img src=x onerror=alert(1)> {{ 7*7 }}"


@pytest.fixture
def shops(tmp_path):
    """Pair 1 is a true match and 2 a false one. Pair 3 is missed narrowly, and 4 by far."""
    left = [("red kettle 2 l", "red"), ("mug", "white"), ("desk lamp", ""), ("sofa", "grey")]
    right = [("kettle red", "red"), ("mug", "white"), ("desk lamp", "blue"), ("couch", "gray")]
    for stream, things in (("a", left), ("b", right)):
        rows = [
            {"id": f"{stream}{k}", "name": name, "colour": colour}
            for k, (name, colour) in enumerate(things, 1)
        ]
        write_csv(tmp_path / f"{stream}.csv", rows)
    (tmp_path / "truth.csv").write_text("a,b\na1,b1\na3,b3\na4,b4\n")
    return ["a.csv", "b.csv"]


def visit(page, path):
    """Open a page. Returns a list that collects its errors, dialogs, logs and other requests."""
    trouble = []
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))
    page.goto(path.as_uri())
    return trouble


def text_of(page, selector):
    return " ".join(" ".join(page.locator(selector).all_inner_texts()).split())


def test_the_figures_and_browsing_the_pairs(shops, page, tmp_path):
    assert terids("report", *shops, "--truth", "truth.csv", "--out", "report.html") == 0
    trouble = visit(page, tmp_path / "report.html")
    assert text_of(page, "#totals") == (
        "8 records 2 matches 50.0% precision 1 of 2 33.3% recall 1 of 3 40.0% F-score"
    )
    assert "name 0.0% 0.0% colour 25.0% 0.0%" in text_of(page, "#missing")
    assert re.search(r"shared a window 16 .* exact probability \d+ 2$", text_of(page, "#funnel"))
    assert page.locator("#scores rect title").all_text_contents() == [
        "0.48 to 0.5: 1 true pairs",
        "0.74 to 0.76: 1 true pairs",
        "0.98 to 1: 1 other pairs",
    ]
    line, below, above = (
        page.locator(part).nth(k).bounding_box()["x"]
        for part, k in [(".threshold line", 0), ("#scores rect", 0), ("#scores rect", 1)]
    )
    assert below < line < above

    shown = "article:visible .name"
    assert text_of(page, shown) == "a a1 b b1 a a2 b b2"
    assert text_of(page, "article:visible mark") == "2 l"
    page.get_by_role("button", name="Wrong (1)").click()
    assert text_of(page, shown) == "a a2 b b2"
    page.get_by_role("button", name="Missed (2)").click()
    assert "0.5, is not above --threshold 0.5" in text_of(page, "article:visible p")
    page.get_by_role("searchbox").fill("COUCH sofa")
    assert text_of(page, shown) == "a a4 b b4"
    assert text_of(page, ".visible:visible") == "1"
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert trouble == []


def test_a_model_shows_waterfalls_weights_and_entities(page, tmp_path):
    """Records 1 to 3 all match, 4 matches only 3, and 5 and 6 are another thing."""
    (tmp_path / "a.csv").write_text(
        "id,first,last,phone\n1,Ines,Quill,\n2,Ines,Quill,\n3,Ines,Quill,5550101\n"
        "4,Joy,Dorvo,5550101\n5,Piet,Venn,\n6,Piet,Venn,\n"
    )
    (tmp_path / "truth.csv").write_text("id,cluster\n1,x\n2,x\n3,x\n4,y\n5,z\n6,z\n")
    (tmp_path / "model.toml").write_text(
        "prior = -4\ndedupe = true\ncohesion = 0.3\n"
        "[attributes.name]\ncolumns = ['first', 'last']\nevidence = {equal = 9, different = -2}\n"
        "[attributes.phone]\nevidence = {equal = 7.5}\n"
    )
    options = ["--config", "model.toml", "--truth", "truth.csv", "--out", "report.html"]
    assert terids("report", "a.csv", *options) == 0
    trouble = visit(page, tmp_path / "report.html")
    assert text_of(page, "#totals").endswith("88.9% F-score 2 entities F-score 72.7%")
    assert page.locator("#scores rect title").all_text_contents() == [
        "1 to 2: 1 other pairs",
        "4 to 5: 4 true pairs",
    ]
    assert re.search(r"score 0 5 blocking 0 5 .* probability 0 5$", text_of(page, "#funnel"))

    entities = text_of(page, "#entities")
    assert "2 1 2 3 to 4 1 4" in entities
    assert "a:0: 4 records, 4 of 6 pairs match first last phone a 3 Ines Quill 5550101" in entities
    assert "Weakest links a 3 and a 4, at +1.50 bits, join 1 record to 3." in entities
    page.get_by_role("button", name="Least cohesive").click()
    assert page.locator("summary:visible").count() == 1

    weakest = page.locator("#pairs article:visible").first
    assert " ".join(weakest.inner_text().split()) == (
        "a 3 a 4 level bits total prior -4.00 -4.00 name different -2.00 -6.00 "
        "first Ines Joy last Quill Dorvo phone 5550101 5550101 equal +7.50 +1.50 "
        "score 0.738796, match weight +1.50"
    )
    prior, name, phone = (bar.bounding_box() for bar in weakest.locator(".for, .against").all())
    assert phone["x"] == pytest.approx(name["x"])
    assert name["x"] + name["width"] == pytest.approx(prior["x"], abs=1)
    assert phone["width"] / prior["width"] == pytest.approx(7.5 / 4, rel=0.02)
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert trouble == []


def test_without_dedupe_an_entity_needs_no_match_within_a_stream(tmp_path):
    (tmp_path / "a.csv").write_text("id,name\n1,mug\n2,mug\n")
    (tmp_path / "b.csv").write_text("id,name\n3,mug\n")
    assert terids("report", "a.csv", "b.csv", "--entities", "--out", "report.html") == 0
    assert "3 records, 2 of 2 pairs match" in (tmp_path / "report.html").read_text()


def test_markup_in_names_ids_and_cells_stays_text(page, tmp_path):
    for name in "ab":
        write_csv(tmp_path / f"{name}.csv", [{"id": MARKUP, MARKUP: f"{MARKUP} {name}"}])
    arguments = ["<b>bold=a.csv", "b.csv", "--topic", MARKUP, "--out", "report.html"]
    assert terids("report", *arguments) == 0
    trouble = visit(page, tmp_path / "report.html")
    assert page.title() == "terids: <b>bold, b"
    assert page.locator("script").count() == 1
    assert page.locator("img").count() == 0
    assert text_of(page, "article").count(MARKUP) == 5  # two ids, the attribute and two cells
    assert trouble == []
    assert terids("report", *arguments, "--entities") == 0
    trouble = visit(page, tmp_path / "report.html")
    assert text_of(page, ".members").count(MARKUP) == 5
    assert (page.locator("script").count(), page.locator("img").count(), trouble) == (1, 0, [])


@pytest.mark.parametrize(
    "options", ["--threshold 0.01 --entities", "--threshold 0.01", "--threshold 0.999 --one-to-one"]
)
def test_a_run_without_records_or_matches_still_has_a_page(tmp_path, options):
    (tmp_path / "a.csv").write_text("id,name\n")
    (tmp_path / "b.csv").write_text("id,name\n1,mug\n")
    assert terids("report", "a.csv", "b.csv", *options.split(), "--out", "report.html") == 0
    assert "Matches (0)" in (tmp_path / "report.html").read_text()


def test_truth_from_a_column_that_is_not_compared(shops, tmp_path, capsys):
    arguments = ["report", *shops, "--truth-column", "colour", "--out", "report.html"]
    assert terids(*arguments) == 2
    assert "would flatter the score" in capsys.readouterr().err
    assert not (tmp_path / "report.html").exists()
    assert terids(*arguments, "--attributes", "name") == 0
    assert "Missed (1)" in (tmp_path / "report.html").read_text()


def test_too_many_pairs_below_the_threshold_narrow_the_chart_but_do_not_bend_it(
    tmp_path, monkeypatch
):
    make_forums(400).write(tmp_path)
    sources = parse_sources(f"{name}.csv" for name in FORUMS)
    predicates = (lambda sides: False,) * 2
    with RepeatableRun(sources, Settings(threshold=0.6), ReadOptions(), None) as run:
        whole = distribution.measure_distribution(run, predicates, 5, print).bins
        monkeypatch.setattr(distribution, "MOST_BELOW", 300)
        narrowed = distribution.measure_distribution(run, predicates, 5, print).bins
    assert whole[0].low == 0.4 < narrowed[0].low <= 0.6
    assert narrowed == whole[-len(narrowed) :]


def test_the_axis_has_room_for_large_counts(shops, page):
    with RepeatableRun(parse_sources(shops), Settings(), ReadOptions(), None) as run:
        report = make_report(run, None, lambda _: contextlib.nullcontext(lambda _: None))
        for count in 999_999, 10**9:
            report.distribution.bins[0] = report.distribution.bins[0]._replace(others=count)
            page.set_content(as_html(report))
            edges = page.eval_on_selector_all("svg text", "all => all.map(t => t.getBBox().x)")
            assert "1,000,000" in page.text_content("svg") and min(edges) >= 0
