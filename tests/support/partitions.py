"""Gives cases and histories a column to partition by."""

import random
from dataclasses import replace

KEY = "region"
#: The spellings of three keys, and of none.
_KEYS = ["north", " North", "NORTH", "a-1", "a 1", "a 1 ", None, "n/a", "-"]


def partitioned(case, seed, keys=_KEYS):
    """The case with a random key in each row, so a change often moves its record."""
    rng = random.Random(seed)
    streams = {
        name: [row | {KEY: rng.choice(keys)} for row in rows] for name, rows in case.streams.items()
    }
    return replace(case, streams=streams, partition_by=KEY)


def with_distinct_times(case):
    """Each stream in order of time, and no two rows at one time: ticks then leave no choice."""
    rows = sorted(
        ((name, row) for name, rows in case.streams.items() for row in rows if "time" in row),
        key=lambda named: named[1]["time"],
    )
    streams = {
        name: [r | {"time": r["time"] + k / 1024} for k, (s, r) in enumerate(rows) if s == name]
        or given
        for name, given in case.streams.items()
    }
    return replace(case, streams=streams)


def by_ids(events):
    """The events with records' ids in place of their ``seq``, which is per key group."""
    names = {
        f"{e[f'{side}_stream']}:{e[f'{side}_seq']}": (e[f"{side}_stream"], e[f"{side}_id"])
        for e in events
        for side in ("left", "right")
        if e.get(f"{side}_id")
    }
    return [
        {
            field: names[value] if field in ("entity", "absorbed") else value
            for field, value in event.items()
            if value is not None and not field.endswith("_seq")
        }
        for event in events
    ]
