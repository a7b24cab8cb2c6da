"""What ``terids run`` says when its defaults are likely to disappoint."""

import itertools
import math
import shlex
from collections.abc import Sequence

import click

from terids.cli.config_file import is_chosen
from terids.core.settings import Attribute, Settings, attributes_of
from terids.jobs.job import Job
from terids.matching.counts import Totals

_FEW_RECORDS = 0.1  # a chosen window gets a hint if less than this share of records met another


def untuned_hints(arguments: Sequence[str], job: Job) -> list[str]:
    """What to try, if nothing says how records are compared. ``arguments`` name the sources."""
    settings = job.settings
    if is_chosen("threshold") or settings.prior is not None:
        return []
    if any(attribute != Attribute(attribute.name) for attribute in attributes_of(settings)):
        return []
    untuned = (
        "This run is untuned: all attributes weigh the same, and the threshold is "
        f"{settings.threshold:g}."
    )
    if job.kinds != {"file"}:
        return [f"{untuned} `terids tune` learns a --config from a sample that is saved to files."]
    files = shlex.join(arguments)
    lines = [
        f"{untuned} To learn settings for --config:",
        f"  terids tune {files}{' --dedupe' * settings.dedupe} --out tuned.toml",
    ]
    if settings.dedupe:
        lines += [
            "Or, for your table with its duplicates marked:",
            f"  terids dedupe {files} --out clean.xlsx",
        ]
    return lines


def unbounded_hints(job: Job) -> list[str]:
    """A tuned config says ``window = "all"``, which suits the files that it was tuned on."""
    is_flag = click.get_current_context().params.get("window") is not None
    if is_flag or job.settings.window != "all" or not job.kinds & {"kafka", "directory"}:
        return []
    return ['The config has window = "all", so memory grows without end: add --window.']


def window_hints(job: Job, totals: Totals) -> list[str]:
    """How few records met, if the default window kept some apart, or a chosen one nearly all."""
    settings, met = job.settings, totals.counts.pairs
    possible = _possible_pairs(totals.sizes, settings)
    if met >= possible or job.options.control:  # each query counts the pairs again
        return []
    if is_chosen("window") and 2 * met >= _FEW_RECORDS * totals.counts.records:
        return []
    share = f"{math.floor(1000 * met / possible) / 10:g}%" if 1000 * met >= possible else None
    how_few = f"{met:,} of the {possible:,} possible pairs" + (f" ({share})" if share else "")
    advice = (
        "If records further apart in time can match, widen --window."
        if settings.time
        else "If the rows are in no common order, add --window all."
    )
    return [f"The window of {settings.window} let only {how_few} meet. {advice}"]


def _possible_pairs(sizes: Sequence[int], settings: Settings) -> int:
    """How many pairs an unbounded window would compare."""
    if settings.dedupe:
        return math.comb(sum(sizes), 2)
    return sum(one * other for one, other in itertools.combinations(sizes, 2))
