"""Benchmarks of speed and accuracy. ``make bench`` runs the speed suites."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # for its package `support`
