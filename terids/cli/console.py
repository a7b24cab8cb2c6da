"""What a command tells its user on standard error: notes, and progress."""

import atexit
import contextlib
import functools
import signal
import subprocess
import sys
import unicodedata
from collections.abc import Callable, Iterator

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
