"""The public names and flags of the first release. Later releases may add, but never remove."""

import importlib
import inspect

import pytest

import terids
from terids.cli.main import COMMANDS

SIGNATURES = {
    "Attribute": "name columns stream_columns tokens weight idf tolerance type must_agree nulls "
    "stop_words synonyms evidence",
    "Index.save": "self path",
    "Index.update": "self tables settings",
    "Resolver": "streams settings index",
    "Resolver.add": "self stream record",
    "Resolver.add_table": "self tables",
    "Resolver.delete": "self stream id",
    "Resolver.load": "path",
    "Resolver.save": "self path",
    "Resolver.search": "self stream record",
    "Resolver.finish": "self",
    "Resolver.pairs": "self",
    "Settings": "attributes id time nulls window threshold min_probability topics dedupe "
    "max_candidates search changelog one_to_one entities idf_file cohesion decisions prior "
    "blocking min_similarity folding reference upsert best include blocking_keys partition_by",
    "build_index": "tables settings",
    "dedupe": "table settings index merged truth decisions stream",
    "link": "left right settings index truth decisions streams",
    "tune": "tables settings index truth decisions out",
    "load_index": "path",
    "load_settings": "path",
    "resolve": "tables settings index",
    "resolve_streams": "streams settings index lateness idle late max_ahead key_groups",
}

READING = "config encoding delimiter time-format strict no-strict rejects id"
COLUMNS = f"{READING} attributes time null"
QUERY = "window threshold min-probability topic dedupe no-dedupe max-candidates"
MATCHING = (
    f"{COLUMNS} {QUERY} index search changelog no-changelog one-to-one no-one-to-one entities "
    "no-entities cohesion decisions reference partition-by"
)
TRUTH = "truth truth-column streams"
KAFKA = "control kafka-properties jar"
TABLES = (
    f"{READING} {TRUTH} id attributes null config decisions index ignore out report save-config"
)
FLAGS = {
    "dedupe": f"{TABLES} merged",
    "link": TABLES,
    "demo": "out engine",
    "run": f"{MATCHING} {KAFKA} out engine parallelism state-dir lateness idle ui no-ui flink "
    "late max-ahead kafka-start upsert no-upsert best no-best include format key-groups",
    "score": f"{READING} {TRUTH} source json entities",
    "tune": f"{COLUMNS} {TRUTH} out json index ignore dedupe no-dedupe one-to-one no-one-to-one "
    "decisions",
    "explain": f"{MATCHING} pair",
    "report": f"{MATCHING} {TRUTH} out",
    "index": f"{COLUMNS} out update min-confidence min-support",
    "review": f"{READING} attributes null ignore dedupe no-dedupe out",
    "rules": "",
    "impute": f"{COLUMNS} index out max-candidates",
    "experiment": f"{COLUMNS} {QUERY} {TRUTH} out missing-rate missing-attributes "
    "repository-ratio sweep method seed",
    "topics": f"{KAFKA} threshold min-probability",
    "fetch-kafka": "",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_parameters(name):
    owner, _, member = name.partition(".")
    found = getattr(getattr(terids, owner), member) if member else getattr(terids, owner)
    assert list(inspect.signature(found).parameters) == SIGNATURES[name].split()


def test_the_classes_show_nothing_else():
    def shown(instance):
        return {name for name in dir(instance) if not name.startswith("_")}

    index = terids.build_index([{"id": n, "a": n, "b": n} for n in range(3)])
    assert shown(index) == {"attributes", "save", "size", "update"}
    assert shown(terids.Resolver(["a", "b"], index=index)) == {
        "add",
        "add_table",
        "delete",
        "load",
        "save",
        "search",
        "finish",
        "pairs",
    }
    assert shown(terids.Settings()) == {*SIGNATURES["Settings"].split(), "replace"}
    assert shown(terids.Attribute("a")) == set(SIGNATURES["Attribute"].split())


@pytest.mark.parametrize("name", COMMANDS)
def test_flags(name):
    command = importlib.import_module(f"terids.cli.{name.replace('-', '_')}").command
    commands = [command, *getattr(command, "commands", {}).values()]
    flags = {flag for c in commands for p in c.params for flag in p.opts + p.secondary_opts}
    assert {flag[2:] for flag in flags if flag.startswith("--")} == set(FLAGS[name].split())
