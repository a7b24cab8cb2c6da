import pytest


@pytest.fixture(autouse=True)
def _in_a_folder(folder):
    """Every test here writes its files into the working directory."""
