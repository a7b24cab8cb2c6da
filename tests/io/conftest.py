import os
import sys
import threading
from types import SimpleNamespace

import pytest


@pytest.fixture
def stdin(monkeypatch):
    """The writing end of a pipe that is standard input."""
    source, sink = os.pipe()
    with os.fdopen(source, "rb") as reader, os.fdopen(sink, "wb", buffering=0) as writer:
        monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=reader))
        watchdog = threading.Timer(60, writer.close)  # fails a blocked reader
        watchdog.start()
        yield writer
        watchdog.cancel()
