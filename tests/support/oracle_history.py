"""The results of a history, by brute force: at each tick, a fresh run on the records in the window.

It follows docs/master-data.md, and shares no code with terids.
"""

import functools
import math
from collections import Counter
from datetime import UTC, datetime
from itertools import combinations, groupby
from typing import NamedTuple

from support.histories import DELETED, INCLUDED, is_delete
from support.oracle import Oracle
from support.oracle_entities import Results, name_of


class Change(NamedTuple):
    tick: tuple
    stream: str
    seq: int
    row: dict
    day: int


class Moment(NamedTuple):
    """The results after a tick. A record is named by its position: its stream and seq."""

    day: int
    window: dict  # the records by position, in order of arrival
    pairs: list  # as match events, without entities
    groups: set  # the entities of several records, as frozen sets of positions
    events: list  # the tick's match, expire and unmatched events, without entities


class HistoryOracle(Oracle):
    """Its results are ``moments``, one for each tick, and ``seen``."""

    def run(self, _):
        self.compare = functools.cache(self.compare)
        self.moments, self._window, self._kept = [], [], []
        self._now, self._last_seq = -math.inf, {}  # of the records that have arrived
        self._deleted, self._outranked = set(), set()
        for _, changes in groupby(self.changes(), lambda change: change.tick):
            self.moments.append(self.take(list(changes)))

    def after_day(self, day):
        return [moment for moment in self.moments if moment.day <= day][-1]

    def changes(self):
        """All changes in order. Only those of streams that are no reference share ticks."""
        case, seqs, time, rank = self.case, Counter(), -math.inf, 0
        for day, streams in enumerate(case.days()):
            for name in sorted(case.reference):
                for row in streams[name]:
                    rank += 1
                    yield Change((time, rank), name, seqs[name], row, day)
                    seqs[name] += 1
            others = []
            for name in streams.keys() - set(case.reference):
                ranks = Counter()
                for place, row in enumerate(streams[name]):
                    at = row.get("time", max(time + 1, 0) + place)
                    others.append(Change((at, ranks[at]), name, seqs[name], row, day))
                    ranks[at] += 1
                    seqs[name] += 1
            yield from (others := sorted(others, key=lambda change: change[:2]))
            time, rank = others[-1].tick

    def take(self, changes):
        reasons, arrivals = {}, []
        for change in changes:
            if self.case.upserts(change.stream) and not self.brings_record(change, reasons):
                continue
            row = {column: text for column, text in change.row.items() if column != DELETED}
            arrivals.append(self.record(change.stream, change.seq, row, change.tick))
            self._now, self._last_seq[change.stream] = change.tick[0], change.seq
        for record in self._window:
            if self.is_too_old(record, self._now, self._last_seq[record.stream]):
                self.seen["removed as it would have left"] += record in reasons
                reasons.setdefault(record, "window")
        self._window = [record for record in self._window if record not in reasons] + arrivals

        before, (self._kept, groups) = self._kept, self.fresh_run()
        events = [self.event(pair, "match") for pair in self._kept if pair not in before]
        self.seen["matched again"] += len(self._outranked & set(self._kept) - set(before))
        for pair in (pair for pair in before if pair not in self._kept):
            why = [reasons[record] for record in reasons if record in pair.records]
            events.append(self.event(pair, "expire") | {"reason": [*why, "outranked"][0]})
            self._outranked |= set() if why else {pair}
        if self.case.best:
            answered = {record for pair in self._kept for record in self.askers(pair)}
            bereft = {record for pair in before for record in self.askers(pair)} - answered
            bereft &= set(self._window)
            self.seen["unmatched on second thoughts"] += len(bereft)
            alone = {r for r in arrivals if r.stream not in self.case.reference} - answered
            events += map(self.unmatched, bereft | alone)
        pairs = [self.event(pair, "match") for pair in self._kept]
        window = {record.position: record for record in self._window}
        return Moment(changes[0].day, window, pairs, groups, events)

    def brings_record(self, change, reasons):
        """Whether a change under upsert does. Gives the version that it ends a reason."""
        name, seen = (change.stream, change.row["id"]), self.seen
        old = next((record for record in self._window if name_of(record) == name), None)
        if is_delete(change.row):
            seen["deletes" if old else "deletes of unknown ids"] += 1
            reasons |= {old: "deleted"} if old else {}
            self._deleted.add(name)
            return False
        if old is None:
            seen["inserts after a delete"] += name in self._deleted
            return True
        changed = {
            c for c in self.columns(old) if (old.row.get(c) or "") != (change.row.get(c) or "")
        }
        if not changed and not self.is_too_old(old, change.tick[0], change.seq):
            seen["updates of other columns"] += any(
                change.row[c] != old.row[c] for c in old.row if c != "time"
            )
            seen["unchanged"] += 1
            return False
        seen["updates"] += bool(changed)
        seen["updates of an included column alone"] += changed == {INCLUDED}
        seen["updates of the key alone"] += changed == {self.case.partition_by}
        seen["unchanged, but a window later"] += not changed
        seen["updates of a loaded reference"] += (
            change.day > 0 and old.stream in self.case.reference
        )
        reasons[old] = "replaced"
        return True

    def columns(self, record):
        """The columns of a record that are compared or included."""
        columns = {*self.case.include, self.case.partition_by} - {None}
        for attribute in self.case.attributes:
            own = attribute.get("stream_columns", {}).get(record.stream) or attribute.get("columns")
            columns.update(
                record.row.keys() - {"id", "time"} if own == ["*"] else own or [attribute["name"]]
            )
        return columns

    def is_too_old(self, record, time, seq):
        """Whether a record is outside the window that ends at a time and a seq of its stream."""
        span = self.case.window
        if isinstance(span, dict):
            span = span.get(record.stream, span["*"])
        if span == "all" or record.stream in self.case.reference:
            return False
        if isinstance(span, str):
            return time - record.tick[0] >= int(span.removesuffix("s"))
        return seq - record.seq >= span

    def are_compared(self, one, other):
        case = self.case
        if not self.share_a_key(one, other):
            return False
        references = (one.stream in case.reference) + (other.stream in case.reference)
        if references == 1 or (case.dedupe and not references):
            return True
        return one.stream != other.stream and not case.best

    def fresh_run(self):
        """The pairs and the entities of the window's records, had there been no others."""
        compared = [two for two in combinations(self._window, 2) if self.are_compared(*two)]
        pairs = list(filter(None, (self.compare(*two) for two in compared)))
        results = Results(self.case, self.seen, self.results.decisions)
        results.arrive(compared, self.best(pairs) if self.case.best else pairs)
        results.finish()
        groups = {frozenset(r.position for r in group) for group in results.groups.values()}
        return results.reported, groups

    def best(self, pairs):
        """The pairs, less those of a record that has a better one in the same reference."""
        best = {}
        for pair in sorted(pairs, key=lambda p: (self.results.rank(p), [s.seq for s in p.sides])):
            for record in self.askers(pair):
                [partner] = set(pair.records) - {record}
                best.setdefault((record, partner.stream), pair)
        return [pair for pair in pairs if pair in best.values() or not self.askers(pair)]

    def askers(self, pair):
        """The record of a pair, if there is one, that is no reference's while its partner is."""
        askers = [record for record in pair.records if record.stream not in self.case.reference]
        return askers if len(askers) == 1 else []

    def event(self, pair, kind):
        left, right = pair.sides
        return pair.event(kind) | self.included("left", left) | self.included("right", right)

    def unmatched(self, record):
        side = "left" if record.stream < min(self.case.reference) else "right"
        key = {"stream": record.stream, "id": record.row["id"], "seq": record.seq}
        fields = {f"{side}_{name}": value for name, value in key.items()}
        return {"event": "unmatched", "query": "default"} | fields | self.included(side, record)

    def included(self, side, record):
        fields = {
            f"{side}_{column}": record.row.get(column) or None for column in self.case.include
        }
        if fields and "time" in record.row:
            time = datetime.fromtimestamp(record.row["time"], UTC)
            fields[f"{side}_time"] = time.strftime("%Y-%m-%dT%H:%M:%SZ")
        return fields
