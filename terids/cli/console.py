"""What a command tells its user on standard error: notes, progress and the closing summary."""

import atexit
import contextlib
import functools
import signal
import subprocess
import sys
import unicodedata
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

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
_JOINERS = "\N{ZERO WIDTH NON-JOINER}\N{ZERO WIDTH JOINER}"  # part of words in many scripts


def say(*lines: str) -> None:
    """Print messages. All notes, warnings and errors pass here, and any may quote a user's file."""
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    r"""The text with its control characters escaped, so that data cannot control a terminal.

    >>> print(printable("Zoë\x1b[2J\n"))
    Zoë\x1b[2J\n
    """
    return "".join(c if _is_harmless(c) else ascii(c)[1:-1] for c in text)


def _is_harmless(character: str) -> bool:
    is_space = unicodedata.category(character) == "Zs"
    return character.isprintable() or is_space or character in _JOINERS


def announce_compiling() -> None:
    """When a kernel is first compiled, explain the pause, and let a second core help."""
    from terids.core.jit import on_compile  # imports Numba, which ``terids --help`` does without

    if _on_first_compiling not in on_compile:
        on_compile.append(_on_first_compiling)


@functools.cache
def _on_first_compiling() -> None:
    from terids.core.threads import core_count

    say("Compiling for this machine: up to a minute, once for each new kind of work.")
    if core_count() > 1:
        command = [sys.executable, "-P", "-m", "terids.matching.precompile"]
        unheard = subprocess.DEVNULL
        with contextlib.suppress(OSError):  # this process then compiles all by itself
            helper = subprocess.Popen(command, stdin=unheard, stdout=unheard, stderr=unheard)
            atexit.register(helper.wait)
            atexit.register(helper.terminate)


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


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that ``kill`` also lets a command clean up."""
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


def summary(totals: "Totals", seconds: float, is_best: bool = False) -> list[str]:
    """The lines of a run's closing summary."""
    counts, late = totals.counts, f", {totals.late:,} late" if totals.late else ""
    lines = [
        f"records  {counts.records:,} ({counts.imputed:,} imputed, {totals.rejected:,} rejected"
        f"{late}) in {seconds:.1f} s, {counts.records / seconds:,.0f} a second",
        f"pairs    {counts.pairs:,} shared a window",
    ]
    if counts.deletes or counts.unchanged:
        lines.insert(
            1, f"changes  {counts.deletes:,} deletes, and {counts.unchanged:,} that changed nothing"
        )
    if counts.without_key:
        lines.insert(
            1, f"  {counts.without_key:,} had no partition key, and were compared with none"
        )
    for field, name in _PRUNING_LABELS.items():
        if removed := getattr(counts, field):
            share = f"{removed / counts.pairs:.2%}"
            lines.append(f"  {'<0.01%' if share == '0.00%' else share:>7} removed by {name}")
    connective = (
        f" {'best' if is_best else 'one-to-one'}, of {counts.matches:,} among"
        if counts.kept
        else " of"
    )
    lines.append(
        f"matches  {counts.kept or counts.matches:,}{connective} the {counts.refined:,} pairs left"
        + (f" and the {counts.yes:,} with a yes" if counts.yes else "")
    )
    if totals.withheld:
        lines.append(f"withheld {totals.withheld:,} undecided pairs and oversized events")
    return lines
