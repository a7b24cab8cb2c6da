import itertools
import time
from types import SimpleNamespace

import pytest

from support.runs import read_in_small_batches


@pytest.fixture(autouse=True)
def _steady_polls(monkeypatch):
    """Let each poll take 0.2 ms, so that the seed alone decides when a stream becomes idle."""
    clock = SimpleNamespace(monotonic=itertools.count(step=0.0002).__next__, time_ns=time.time_ns)
    monkeypatch.setattr("terids.operators.ordering.sequencer.time", clock)


@pytest.fixture
def small_limits(monkeypatch):
    """Cut batches and payloads, and rewrite journals, at sizes that short cases reach."""
    read_in_small_batches(monkeypatch, 3)
    monkeypatch.setattr("terids.operators.messages.broadcast.CHUNK_BYTES", 4000)
    monkeypatch.setattr("terids.operators.state.journal._SMALLEST_JOURNAL", 0)
