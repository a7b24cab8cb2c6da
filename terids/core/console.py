"""The interface through which a run on either engine reports to its user."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Protocol

from terids.core.settings import Settings, attributes_of


class Console(Protocol):
    """Shows messages and progress. The module `terids.cli.console` implements this protocol."""

    def say(self, *lines: str) -> None: ...
    def progress(self, label: str) -> AbstractContextManager[Callable[[float | None], None]]: ...


def announce_attributes(given: Settings, resolved: Settings, console: Console) -> None:
    """List the attributes that are compared, unless the user named them."""
    if not given.attributes:
        console.say(f"Comparing {', '.join(a.name for a in attributes_of(resolved))}")
