"""Feeds a ledger with the oracle's pairs, or with pairs written out in a test."""

import itertools
import random
from dataclasses import replace

import numpy as np

from support.oracle import Oracle, assert_same_events
from support.product import batches, settings_of
from terids.core.batch import Keys, Pairs
from terids.core.ragged import Texts
from terids.core.settings import Settings
from terids.entities.ledger import Ledger, cells_for_ledger
from terids.matching.decision_file import read_decisions

FLAGS = ("changelog", "one_to_one", "entities")
MODES = [dict(zip(FLAGS, on, strict=True)) for on in itertools.product([False, True], repeat=3)]


class Script:
    """A ledger's input.

    A record is (stream, seq, time, rank, id, texts). A pair is (row, row, similarity, probability).
    """

    def __init__(self, streams, records, pairs):
        stream, seq, time, rank, ids, self.texts = zip(*records, strict=True)
        numbers = (np.array(seq), np.array(time) * 10**6, np.array(rank))
        self.streams = streams
        self.keys = Keys(np.array(stream, np.int32), *numbers, Texts.of(ids))
        self.pairs = np.array(pairs, float).reshape(-1, 4)
        later = np.flatnonzero(np.diff(time) | np.diff(rank)) + 1
        self.ticks = [0, *later.tolist(), len(ids)]

    @staticmethod
    def of_case(case):
        oracle = Oracle(replace(case, **MODES[0]))
        streams, rows = sorted(case.streams), {r.position: k for k, r in enumerate(oracle.records)}
        records = [
            (streams.index(r.stream), r.seq, *r.tick, r.row["id"], r.texts.values())
            for r in oracle.records
        ]
        pairs = [
            (
                *sorted(rows[e[f"{side}_stream"], e[f"{side}_seq"]] for side in ("left", "right")),
                e["similarity"],
                e["probability"],
            )
            for e in oracle.events
        ]
        return Script(streams, records, pairs)

    @staticmethod
    def of_two_streams(length, pairs, texts=None):
        """Streams a and b, a record each per tick. A pair is written ("a0", "b1", similarity)."""
        names = [f"{stream}{k}" for k in range(length) for stream in "ab"]
        rows = {name: row for row, name in enumerate(names)}
        records = [
            (row % 2, row // 2, row // 2, 0, name, (texts or {}).get(name, ["", ""]))
            for name, row in rows.items()
        ]
        ends = [(*sorted([rows[x], rows[y]]), similarity, 1) for x, y, similarity in pairs]
        return Script(["a", "b"], records, ends)

    def batch(self, begin, end):
        texts = Texts.of(text or "" for cells in self.texts[begin:end] for text in cells)
        return self.keys.take(np.arange(begin, end)), texts

    def pairs_found(self, begin, end, query="default"):
        chosen = self.pairs[(begin <= self.pairs[:, 1]) & (self.pairs[:, 1] < end)]
        earlier, later = (self.keys.take(chosen[:, side].astype(np.int64)) for side in range(2))
        return Pairs(query, earlier, later, chosen[:, 3].copy(), chosen[:, 2].copy())

    def batch_spans(self, ticks):
        return itertools.pairwise([*self.ticks[:-1:ticks], self.ticks[-1]])

    def play(self, ticks=1, queries=("default",), **settings):
        ledger, events = Ledger(Settings(attributes=["x", "y"], **settings), self.streams), []
        for span in self.batch_spans(ticks):
            pairs = [self.pairs_found(*span, query) for query in queries]
            events += ledger.step(*self.batch(*span), pairs).to_pylist()
        return ledger, events


def ledger_for(case):
    decisions = case.decisions and read_decisions(case.decisions, case.streams)
    return Ledger(settings_of(case), sorted(case.streams), decisions)


def as_from_shards(pairs, rng):
    order = np.array(rng.sample(range(pairs.size), pairs.size), np.int64)
    return [pairs.take(part) for part in np.array_split(order, 3)]


def brief(events):
    shown = ("event", "left_id", "right_id", "entity", "absorbed", "merged_x", "merged_y")
    return [" ".join(filter(None, map(event.get, shown))) for event in events]


def check_ledger(case, seed):
    """Compare the ledger with the oracle, at several batch sizes and with restores. Returns it."""
    oracle, script, rng = Oracle(case), Script.of_case(case), random.Random(seed)
    [whole] = batches(case)
    for ticks in (1, 4, 1000):
        ledger, events = ledger_for(case), []
        for begin, end in script.batch_spans(ticks):
            pairs = as_from_shards(script.pairs_found(begin, end), rng)
            cells = cells_for_ledger(settings_of(case), whole.take(np.arange(begin, end)))
            events += ledger.step(*script.batch(begin, end), pairs, cells).to_pylist()
            if rng.random() < 0.2:
                ledger = Ledger.from_bytes(ledger.to_bytes())
                now = oracle.current[script.ticks.index(end) - 1]
                assert_same_events(ledger.current().to_pylist(), now)
        assert_same_events(events + ledger.finish().to_pylist(), oracle.events, ordered=True)
        assert_same_events(ledger.current().to_pylist(), oracle.current[-1])
        assert ledger.finish().num_rows == 0
    return oracle
