"""Adds a cohesion, vetoes and decisions to a random case."""

import csv
import random
from dataclasses import replace

HEADER = ["left_stream", "left_id", "right_stream", "right_id", "label"]


def with_rules(case, seed, folder, decided=False, **fixed):
    """The case with entities under random rules.

    Decisions, which it is sure to have if ``decided``, are written to ``folder``.
    """
    rng = random.Random(seed)
    drawn = {
        "entities": True,
        "cohesion": rng.choice([0, 0.25, 1 / 3, 0.5, 0.5, 0.75, 1]),
        "decisions": None,
    }
    if rng.random() < 0.5:
        chosen = rng.sample(case.attributes, rng.choice([1, 1, 1, 2]))
        drawn["attributes"] = [a | {"must_agree": a in chosen} for a in case.attributes]
    if rng.random() < 0.6 or decided:
        path = folder / f"decisions-{seed}.csv"
        drawn["decisions"] = str(write_decisions(path, random_decisions(rng, case)))
    return replace(case, **drawn | fixed)


def random_decisions(rng, case):
    """Decisions on random records that are near each other. None contradicts another."""
    places = sorted(
        (place, stream, row["id"])
        for stream, rows in case.streams.items()
        for place, row in enumerate(rows)
    )
    names = list(dict.fromkeys(place[1:] for place in places))
    kinds = {name: rng.randrange(8) for name in names}
    rows = []
    for k, one in enumerate(names):
        for other in names[k + 1 : k + 8]:
            if rng.random() < 0.3:
                label = "yes" if kinds[one] == kinds[other] else rng.choice(["no", "unsure"])
                rows.append([*one, *other, label] if rng.random() < 0.5 else [*other, *one, label])
    return rows


def write_decisions(path, rows):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([HEADER, *rows])
    return path
