import pytest

from terids.core.attribute import Attribute
from terids.core.config import read_config
from terids.core.errors import InputError
from terids.core.settings import Settings
from terids.core.window_span import parse_window


@pytest.mark.parametrize(
    ("window", "span"),
    [(5, ("count", 5)), ("5", ("count", 5)), ("10m", ("time", 600_000_000)), ("ALL", ("all", 0))],
)
def test_windows(window, span):
    assert parse_window(window) == span


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"threshold": 1}, "threshold must be above 0 and below 1, not 1"),
        ({"threshold": float("nan")}, "not nan"),
        ({"min_probability": -0.1}, "min_probability must be at least 0"),
        ({"window": 0}, "window must be"),
        ({"window": "10 parsecs"}, "'10 parsecs'"),
        ({"search": "token"}, "Did you mean 'tokens'"),
        ({"attributes": ["a", "a"]}, "'a' is named twice"),
        ({"attributes": list(map(str, range(257)))}, "limit of 256"),
        ({"max_candidates": 0}, "from 1 to 64"),
        ({"dedupe": "no"}, "dedupe must be True or False, not 'no'"),
        ({"id": 0}, "id must be a column's name"),
        ({"time": {"a": ["at"]}}, "time must be a column's name"),
        ({"attributes": [1, 2]}, "name must be a text, not 1"),
        ({"topics": None}, "topics must be a list of texts"),
    ],
)
def test_bad_settings_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Settings(**given)


def test_a_lone_topic_is_not_a_list_of_letters():
    assert Settings(topics="diabetes").topics == ("diabetes",)


def test_a_lone_attribute_and_a_path_object_are_taken(tmp_path):
    settings = Settings(attributes=Attribute("name"), idf_file=tmp_path)
    assert (settings.attributes, settings.idf_file) == ((Attribute("name"),), str(tmp_path))


def config(tmp_path, text, encoding="utf-8"):
    (tmp_path / "c.toml").write_text(text, encoding)
    return read_config(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_holds_settings_and_options(tmp_path, encoding):
    text = """
        min-probability = 0.2
        topic = "café"
        parallelism = 3
        idf_file = "w.idf"
        [attributes.name]
        weight = 2
        stream_columns.shop = "title"
    """
    settings, options = config(tmp_path, text, encoding)
    name = Attribute("name", weight=2, stream_columns={"shop": ["title"]})
    assert settings == Settings(
        min_probability=0.2, topics=["café"], attributes=[name], idf_file=str(tmp_path / "w.idf")
    )
    assert options == {"parallelism": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = '1'", "Write version = 2"),
        ("version = 3", "Upgrade terids"),
        ("threshold = ", "is not TOML"),
        (
            "threshold = 'high'",
            "threshold has the wrong .* Expected a number, got a text in quotes",
        ),
        ("threshold = 50", "threshold must be above 0"),
        ("[attributes.a]\nwieght = 2", "Did you mean 'weight'"),
        ("[attributes.a]\ntokens = 'trigrams'", r"'trigrams'\. The choices .* 5-grams\.$"),
        ("[attributes.a]\ntolerance = 'near'", "tolerance must be"),
    ],
)
def test_a_bad_config_names_the_file_and_the_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=f"c.toml.*{message}"):
        config(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cohesion = 34", "cohesion must be a share from 0 to 1"),
        ("prior = -10", "no attribute has evidence.* or drop the prior"),
        ("prior = nan", "prior must be a number"),
        ("[attributes.a]\nevidence.equal = 5", "such as prior = -10"),
        ("blocking = -1", "blocking must be at least 0"),
        ("blocking = 5", "Add a prior, or drop blocking"),
        ("min_similarity = 1", "min_similarity must be at least 0 and below 1"),
        ("folding = 3", "folding must be 1 or 2"),
        ("[attributes.a]\nstop_words = 'ltd'", "cannot read .*ltd.* write them as a list"),
        ("[attributes.a]\nsynonyms = 'c.toml'", "line 1: .* has no synonym"),
    ],
)
def test_a_bad_setting_of_version_2_names_its_fix(tmp_path, text, message):
    with pytest.raises(InputError, match=f"c.toml.*{message}"):
        config(tmp_path, text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_names_files_beside_it(tmp_path, encoding):
    (tmp_path / "stop.txt").write_text("# firms\r\nLtd\r\n\r\nS.A., GmbH\r\n", encoding)
    (tmp_path / "same.csv").write_text('Søren;Sören;\n"Al"\tAlbert\n', encoding)
    text = "decisions = 'd.csv'\n[attributes.a]\nstop-words = 'stop.txt'\nsynonyms = 'same.csv'"
    settings, _ = config(tmp_path, text)
    synonyms = [["Søren", "Sören"], ["Al", "Albert"]]
    attribute = Attribute("a", stop_words=["Ltd", "S.A.", "GmbH"], synonyms=synonyms)
    assert settings == Settings(attributes=[attribute], decisions=str(tmp_path / "d.csv"))
