"""Reads a person's answers: single keys from a terminal, or else one word on each line."""

import contextlib
import os
import re
import signal
import sys
import termios
import tty
from collections.abc import Iterator

from terids.core.errors import InputError

#: The word for each key.
WORDS = {"y": "yes", "n": "no", "u": "unsure", "b": "back", "m": "more", "q": "quit"}

_END_OF_INPUT = "\x04"  # Ctrl-D
# Arrows, function keys and keys with Alt send such sequences, whose letters are no answers.
_ESCAPE_SEQUENCE = re.compile(r"\x1b(\[+[0-?]*[ -/]*[@-~]?|O?[^\x1b]?)")


def is_interactive() -> bool:
    return sys.stdin is not None and sys.stdin.isatty()


@contextlib.contextmanager
def typed_words() -> Iterator[Iterator[str]]:
    """The `WORDS` that standard input gives, until it ends. A terminal is left as it was found."""
    if not is_interactive():
        yield _lines()
        return
    terminal = sys.stdin.fileno()
    modes = termios.tcgetattr(terminal)
    # A shell that has suspended this process gives the terminal back in its own mode.
    on_continue = signal.signal(signal.SIGCONT, lambda *_: tty.setcbreak(terminal))
    on_quit = signal.signal(signal.SIGQUIT, signal.default_int_handler)
    try:
        tty.setcbreak(terminal)  # also drops what was typed before there was a question
        yield _keys(terminal)
    finally:
        signal.signal(signal.SIGCONT, on_continue)
        signal.signal(signal.SIGQUIT, on_quit)
        with contextlib.suppress(termios.error):  # the terminal may have been closed
            termios.tcsetattr(terminal, termios.TCSAFLUSH, modes)


def _keys(terminal: int) -> Iterator[str]:
    while typed := os.read(terminal, 1024):
        for key in _ESCAPE_SEQUENCE.sub("", typed.decode("latin-1")).lower():
            if key == _END_OF_INPUT:
                return
            if key in WORDS:
                yield WORDS[key]


def _lines() -> Iterator[str]:
    known = WORDS | {word: word for word in WORDS.values()} | {"undo": "back"}
    for number, line in enumerate(sys.stdin or (), 1):
        if not (text := line.strip().lower()):
            continue
        if text not in known:  # to skip it would give each later answer to the wrong pair
            raise InputError(
                f"standard input, line {number}: {text[:40]!r} is no answer. Write one of "
                f"{', '.join(WORDS.values())}, or its first letter. Earlier answers are saved."
            )
        yield known[text]
