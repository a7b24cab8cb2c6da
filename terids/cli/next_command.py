"""The command that uses the answers of the running ``terids review``."""

import itertools
import shlex
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import click
from click.core import ParameterSource

from terids.cli.config_file import is_chosen
from terids.cli.overwriting import CONFIG_KEY
from terids.core.settings import Settings
from terids.tables.choosing import is_finished


def next_command(sources: Sequence[str], decisions: str, settings: Settings) -> list[str]:
    """The lines that offer the command. It reads the files as the review did."""
    if settings.dedupe:
        name, out = "dedupe", "clean.xlsx"
    elif len(sources) == 2:
        name, out = "link", "linked.xlsx"
    else:
        name, out = "tune", "tuned.toml"
    tunes = name == "tune" or not (is_finished(settings) or is_chosen("threshold"))
    flags = _given_flags(["sources", "out", "dedupe", *([] if tunes else ["ignore"])])
    words = ["terids", name, *sources, *flags, "--decisions", decisions, "--out", _unused(out)]
    purpose = "To use them:" if tunes else "To obey them (drop --config to learn from them too):"
    return [purpose, f"  {shlex.join(words)}"]


def _given_flags(left_out: Collection[str]) -> Iterator[str]:
    context = click.get_current_context()
    for option in context.command.params:
        name = str(option.name)
        is_given = context.get_parameter_source(name) == ParameterSource.COMMANDLINE
        if not is_given or name in left_out:
            continue
        value = context.meta[CONFIG_KEY] if name == "config" else context.params[name]
        if isinstance(value, bool):
            yield (option.opts if value else option.secondary_opts)[0]
        else:
            for each in value if option.multiple else [value]:
                yield from (option.opts[0], each)


def _unused(name: str) -> str:
    """The name, with a number in it if a file has it already."""
    path = Path(name)
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in itertools.count(2))
    return next(str(p) for p in itertools.chain([path], numbered) if not p.exists())
