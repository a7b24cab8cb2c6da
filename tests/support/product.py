"""Hands a random case to terids, and the rules that terids mined to the oracle."""

from itertools import pairwise

import msgspec
import numpy as np

from support import oracle_values
from support.cases import as_text
from support.histories import History
from support.oracle import Oracle
from support.oracle_history import HistoryOracle
from terids import Index
from terids.core.batch import Batch
from terids.core.settings import Settings
from terids.core.ticks import Clock, TickAssigner, interleave
from terids.embedded.engine import Engine
from terids.imputation.rules import Condition, Interval, Rule
from terids.index_build.build import build, build_with_rules
from terids.io.record_reader import RecordReader
from terids.text.batch_maker import BatchMaker


def settings_of(case, **changes):
    return msgspec.convert(case.options() | changes, Settings)


def batches(case, ticks=1000):
    """The records of a case, in batches of ``ticks`` ticks."""
    settings, parts = settings_of(case), []
    for number, (name, rows) in enumerate(sorted(case.streams.items())):
        in_order = sorted(rows, key=lambda row: row.get("time", 0))
        read = RecordReader(settings, name).rows(list(map(as_text, in_order)))
        keys = TickAssigner(number).keys(read.ids, read.times)
        parts.append(BatchMaker(settings, with_texts=True)(keys, read))
    return in_ticks(interleave(parts), ticks)


def in_ticks(whole, ticks):
    """A batch cut into batches of ``ticks`` ticks."""
    later = np.flatnonzero(np.diff(whole.keys.time) | np.diff(whole.keys.rank)) + 1
    cuts = [0, *later[ticks - 1 :: ticks], whole.size]
    return [whole.take(np.arange(*span)) for span in pairwise(cuts)]


def days_of(history):
    """For each day of a history, one batch of its changes."""
    settings, clock = settings_of(history), Clock.new(sorted(history.streams))
    for day in history.days():
        rows = {
            name: [RecordReader(settings, name).rows(list(map(as_text, rows)))]
            for name, rows in day.items()
        }
        yield Batch.concat(list(clock.batches(rows, history.reference, BatchMaker(settings))))


def embedded_events(history):
    """The embedded engine's events for a history, without the fields that they lack."""
    engine = Engine(settings_of(history), sorted(history.streams), index_of(history))
    events = [event for day in days_of(history) for event in engine.step(day).to_pylist()]
    return [{name: value for name, value in e.items() if value is not None} for e in events]


def index_of(case):
    """The index of a case's repository, or None if it has none."""
    if not case.repository:
        return None
    settings = settings_of(case, time=None, reference=(), upsert=False, best=False, include=())
    rows = [RecordReader(settings, "repository").rows(case.repository)]
    if case.rules is None:
        return build(rows, settings)
    return build_with_rules(rows, settings, list(map(_product_rule, case.rules)))


def public(snapshot):
    """The snapshot as the `Index` that the Python API takes, or None."""
    return snapshot and Index(snapshot)


def expected(case, index=None, **options):
    """The oracle's results for a case. Pass the case's index to avoid building it again."""
    rules = case.rules or []
    if case.repository and case.rules is None:
        rules = list(map(plain_rule, (index or index_of(case)).named_rules))
    return (HistoryOracle if isinstance(case, History) else Oracle)(case, rules, **options)


def run_arguments(case, folder):
    """Write all of a case's files, and return the arguments of ``terids run``."""
    arguments = case.write(folder)
    if index := index_of(case):
        index.save(folder / "case.terids")
        arguments += ["--index", str(folder / "case.terids")]
    return arguments


def _product_rule(rule):
    conditions = tuple(
        Condition(name, constant=condition)
        if isinstance(condition, str)
        else Condition(name, Interval(*condition))
        for name, condition in rule.determinants.items()
    )
    return Rule(conditions, rule.dependent, Interval(*rule.interval))


def plain_rule(rule):
    interval = oracle_values.Interval
    determinants = {c.attribute: c.constant or interval(*c.interval) for c in rule.conditions}
    return oracle_values.Rule(determinants, rule.dependent, interval(*rule.interval))


def all_events(step, finish, inputs):
    return [event for table in [*map(step, inputs), finish()] for event in table.to_pylist()]
