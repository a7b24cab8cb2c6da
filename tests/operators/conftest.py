import pytest

from support.runs import read_in_small_batches


@pytest.fixture
def small_limits(monkeypatch):
    """Cut batches and payloads, and rewrite journals, at sizes that short cases reach."""
    read_in_small_batches(monkeypatch, 3)
    monkeypatch.setattr("terids.operators.messages.broadcast.CHUNK_BYTES", 4000)
    monkeypatch.setattr("terids.operators.state.journal._SMALLEST_JOURNAL", 0)
