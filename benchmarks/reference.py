"""A `Resolver` that holds a tuned reference of a million generated people."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil
import pyarrow as pa

import terids
from benchmarks.timing import Bench, Figure, alternate, at_most, speedup
from support.population import Population

PEOPLE = 1_000_000
SEARCHES = 2000
UPDATES = 10  # for each record


def measure(bench: Bench) -> Iterator[Figure]:
    table, entity_of = _generated(PEOPLE + SEARCHES)
    people, searched = table[:PEOPLE], table[PEOPLE:].to_pylist()
    started = time.perf_counter()
    tuned = terids.tune(people)
    yield Figure("Tuning", f"{time.perf_counter() - started:.0f} s")
    tuned = tuned.replace(reference=["people"], upsert=["people"], dedupe=False)
    path, kept = bench.scratch / "people.resolver", {}

    def build(rows: pa.Table = people) -> None:
        """A search is part of it, since the first one builds the postings if they are not there."""
        kept["resolver"] = resolver = terids.Resolver(["people", "searched"], tuned)
        resolver.add_table({"people": rows})
        resolver.search("searched", searched[0])

    def load() -> None:
        kept.clear()
        kept["resolver"] = terids.Resolver.load(path)
        kept["resolver"].search("searched", searched[0])

    build(people[:10_000])  # compiles the kernels
    [building] = alternate(1, build)
    kept["resolver"].save(path)
    first_size = path.stat().st_size
    [loading] = alternate(bench.rounds, load)
    yield Figure("The tuned `blocking_keys`", f"{len(tuned.blocking_keys)} keys")
    yield speedup(
        "`Resolver.load` and a search, beside building and a search", loading, building, 5
    )
    yield Figure("The saved state", f"{first_size / 1e6:.0f} MB")
    resolver = kept.pop("resolver")
    yield from _searches(resolver, searched, entity_of)
    seconds, memory = [], []
    for turn in range(1, UPDATES + 1):  # each id gets the values of another person
        changed = people.set_column(0, "id", people["id"].take(np.roll(np.arange(PEOPLE), turn)))
        changed = changed.take(np.random.default_rng(turn).permutation(PEOPLE))
        started = time.perf_counter()
        resolver.add_table({"people": changed})
        seconds.append(time.perf_counter() - started)
        memory.append(psutil.Process().memory_info().rss / 1e9)
    resolver.save(path)
    growth = path.stat().st_size / first_size
    yield at_most("State after ten updates of each record, over its first size", growth, 2, "×")
    rates = f"{PEOPLE / seconds[0]:,.0f} and {PEOPLE / seconds[-1]:,.0f} a second"
    yield Figure("Updates, in the first round and in the tenth", rates)
    yield Figure("Memory after those rounds", f"{memory[0]:.1f} and {memory[-1]:.1f} GB")


def _generated(count: int) -> tuple[pa.Table, dict[str, int]]:
    generated = Population(rows=count).generate()
    columns = map(pa.array, zip(*generated.rows["records"], strict=True))
    return pa.table(list(columns), ["id", *generated.columns]), generated.entity_of


def _searches(
    resolver: terids.Resolver, records: list[dict[str, Any]], entity_of: dict[str, int]
) -> Iterator[Figure]:
    milliseconds, answers = [], []
    for record in records:
        started = time.perf_counter()
        events = resolver.search("searched", record)
        milliseconds.append(1000 * (time.perf_counter() - started))
        answers += [entity_of[e["left_id"]] == entity_of[record["id"]] for e in events[:1]]
    yield at_most("`Resolver.search`, median", float(np.median(milliseconds)), 2, " ms")
    yield at_most("The same, 99th percentile", float(np.percentile(milliseconds, 99)), 20, " ms")
    searched = {record["id"] for record in records}
    present = {entity for id_, entity in entity_of.items() if id_ not in searched}
    findable = sum(entity_of[id_] in present for id_ in searched)
    right = f"{sum(answers):,} of {len(answers):,} answers; {findable:,} people had a record"
    yield Figure("Searches whose first match is the right person", right)
