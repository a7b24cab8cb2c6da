"""Two records whose pair has more partial sums than refinement allows."""

import random

from support.indexes import rows_of
from terids.core.settings import Settings
from terids.imputation.rules import Condition, Rule
from terids.index_build.build import build_with_rules

NAMES = [f"c{n}" for n in range(12)]


def uncertain_index(path):
    """Save an index that gives each missing value eight different candidates. Returns settings."""
    rng = random.Random(1)

    def text():
        return " ".join(map(str, rng.sample(range(90), rng.randint(20, 80))))

    settings = Settings(attributes=["key", *NAMES], threshold=0.35)
    rows = [{"key": key} | {name: text() for name in NAMES} for key in "ab" * 8]
    rules = [Rule((Condition("key"),), name) for name in NAMES]
    build_with_rules(rows_of(rows, settings), settings, rules).save(path)
    return settings


def uncertain_row(key):
    """The record ``a`` or ``b``, which lacks twelve attributes."""
    return {"id": key, "key": key} | dict.fromkeys(NAMES)


def certain_row(id, text="plain"):
    return {"id": id} | dict.fromkeys(["key", *NAMES], text)
