"""Made-up people, and noisy copies of them, for the tests of tuning."""

import itertools
import random
import string

from support.cases import write_csv
from terids.io.pair_files import PAIR_FIELDS


def people(sizes, seed=0):
    """Rows by stream, and the true pairs. ``sizes`` has, for each person, its rows in each stream.

    Columns: a name and a street that tell people apart, a town that hardly does, and three that
    are of no use: a serial number, a constant and an empty one.
    """
    rng = random.Random(seed)

    def word():
        return "".join(rng.choices(string.ascii_lowercase, k=rng.randint(5, 8)))

    def with_typo(text):
        at = rng.randrange(len(text))
        return text[:at] + rng.choice(string.ascii_lowercase) + text[at + 1 :]

    first, streets, towns = ([word() for _ in range(count)] for count in (60, 150, 8))
    streams, pairs = {}, set()
    for counts in sizes:
        name, town = f"{rng.choice(first)} {word()}", rng.choice(towns)
        street, records = f"{rng.choice(streets)} {rng.randrange(200)}", []
        for stream in (s for s, count in zip("abc", counts, strict=False) for _ in range(count)):
            id_ = f"{stream}{rng.randrange(10**9)}"
            row = {"id": id_, "name": with_typo(name), "street": with_typo(street), "town": town}
            row |= {"serial": f"{rng.getrandbits(40):x}", "kind": "person", "note": ""}
            streams.setdefault(stream, []).append(row)
            records.append((stream, id_))
        pairs |= set(itertools.combinations(sorted(records), 2))
    for rows in streams.values():
        rng.shuffle(rows)
    return streams, pairs


def write_streams(folder, streams):
    return [write_csv(folder / f"{name}.csv", rows) for name, rows in streams.items()]


def write_truth(folder, pairs):
    rows = [dict(zip(PAIR_FIELDS, a + b, strict=True)) for a, b in sorted(pairs)]
    return write_csv(folder / "truth.csv", rows)
