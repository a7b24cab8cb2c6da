"""What a command tells its user on standard error: notes, progress and the closing summary."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from terids.core.jit import on_compile

if TYPE_CHECKING:
    from terids.matching.counts import Totals

_PRUNING_LABELS = {
    "pruned_by_search": "search filter",
    "pruned_by_topic": "topic",
    "pruned_by_similarity": "similarity bound",
    "pruned_by_probability": "probability bound",
    "removed_by_score": "score",
    "removed_by_blocking": "blocking",
    "removed_by_veto": "must_agree or a no",
    "pruned_by_instances": "instance pairs",
}


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """The text with its control characters escaped, so that data cannot control a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


@functools.cache
def _say_compiling() -> None:
    say("Compiling for this machine. That takes up to a minute, the first time only.")


on_compile.append(_say_compiling)


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float | None], None]]:
    """Show a progress bar if standard error is a terminal.

    Yields a function to call with the share that is done, or with None if that is unknown.
    """
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich import progress as bars
    from rich.console import Console

    columns = label, bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn()
    console = Console(stderr=True, soft_wrap=True)
    with bars.Progress(
        *columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(label, total=None)

        def show(share: float | None) -> None:
            if share is not None:
                bar.update(task, total=1.0, completed=share)

        yield show


def summary(totals: "Totals", seconds: float) -> str:
    """The closing summary of a run."""
    counts, late = totals.counts, f", {totals.late:,} late" if totals.late else ""
    lines = [
        f"records  {counts.records:,} ({counts.imputed:,} imputed, {totals.rejected:,} rejected"
        f"{late}) in {seconds:.1f} s, {counts.records / seconds:,.0f} a second",
        f"pairs    {counts.pairs:,} shared a window",
    ]
    for field, name in _PRUNING_LABELS.items() if counts.pairs else ():
        if (removed := getattr(counts, field)) or field.startswith("pruned"):
            lines.append(f"  {removed / counts.pairs:7.2%} removed by {name}")
    connective = f" one-to-one, of {counts.matches:,} among" if counts.kept else " of"
    lines.append(
        f"matches  {counts.kept or counts.matches:,}{connective} the {counts.refined:,} pairs left"
        + (f" and the {counts.yes:,} with a yes" if counts.yes else "")
    )
    if totals.withheld:
        lines.append(f"withheld {totals.withheld:,} undecided pairs and oversized events")
    return "\n".join(lines)
