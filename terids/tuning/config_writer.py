"""Writes tuned settings as a config file that people can read, with its IDF weights beside it."""

import contextlib
import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from terids.core.config import CONFIG_VERSION
from terids.core.settings import Settings, attributes_of
from terids.io.atomic import atomic_file
from terids.similarity.idf import pack_idf
from terids.tuning.tuner import Tuned

_COMMENTS = {
    "window": "as tuned; an endless stream needs a count or a duration",
    "threshold": "raise it for fewer false matches, lower it for fewer missed ones",
    "one_to_one": "whether a record keeps only its best partner in each stream",
    "idf_file": "how rare each token is; keep it beside this file",
}


def idf_path(config: Path) -> Path:
    """The path of the IDF file that belongs to a config."""
    return config.with_name(f"{config.name.removesuffix('.toml')}.idf")


def describe_accuracy(tuned: Tuned) -> str:
    """The F-score of the tuned settings, and how it was measured or estimated, in words."""
    records = f"Tuned on {tuned.records:,} records"
    if tuned.records < tuned.total:
        records += f" of {tuned.total:,}"
    if tuned.labelled is not None:
        return (
            f"{records}. F-score {tuned.f_score:.1f}% on pairs that it did not tune on "
            f"(cross-validation over {tuned.labelled:,} true pairs)."
        )
    if not tuned.has_clear_matches:
        return (
            f"{records}, without labels. No pairs stand out from chance, so there is no estimate "
            "of the F-score: there may be few matches, or none."
        )
    return (
        f"{records}, without labels. F-score about {tuned.f_score:.0f}%: an estimate from the "
        "scores alone, not a measurement."
    )


def write_config(path: Path, tuned: Tuned, options: Mapping[str, Any]) -> None:
    """Write the config and its IDF file, if any. If either cannot be written, neither is.

    Args:
        options: Options of ``terids run`` that are not settings, such as ``index``.
    """
    keys = {"version": CONFIG_VERSION, **options, **_keys(tuned.settings)}
    with contextlib.ExitStack() as files:
        config = files.enter_context(atomic_file(path))
        if tuned.idf:
            keys["idf_file"] = idf_path(path).name
        config.write("\n".join([*_lines(tuned, keys), ""]).encode())
        config.flush()
        if tuned.idf:
            weights = files.enter_context(atomic_file(idf_path(path)))
            weights.write(pack_idf(tuned.idf, tuned.settings.folding))


def _keys(settings: Settings) -> dict[str, Any]:
    """The settings to write: those that are not defaults, and always those that tuning chose."""
    defaults = msgspec.structs.asdict(Settings())
    given = {k: v for k, v in msgspec.structs.asdict(settings).items() if v != defaults[k]}
    chosen = {"threshold": settings.threshold, "one_to_one": settings.one_to_one}
    del given["attributes"]
    return given | {"window": given.get("window", "all")} | chosen


def _lines(tuned: Tuned, keys: Mapping[str, Any]) -> Iterator[str]:
    yield "# Written by `terids tune`, for `terids run --config`."
    yield from textwrap.wrap(
        describe_accuracy(tuned), 88, initial_indent="# ", subsequent_indent="# "
    )
    for key, value in keys.items():
        is_explained = key in _COMMENTS and (key != "window" or value == "all")
        yield f"{key} = {_toml(value)}" + (f"  # {_COMMENTS[key]}" if is_explained else "")
    yield "\n# A pair's similarity is the weighted mean over these."
    for position, attribute in enumerate(attributes_of(tuned.settings)):
        yield "\n[[attributes]]" if position else "[[attributes]]"
        table = msgspec.to_builtins(attribute)
        yield from (f"{key} = {_toml(value)}" for key, value in table.items() if value)


def _toml(value: Any) -> str:
    """A value in TOML, which spells strings, numbers and booleans as JSON does, except for DEL."""
    if isinstance(value, Mapping):
        pairs = (f"{_key(key)} = {_toml(each)}" for key, each in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)
