"""The events that the definitions give, by brute force: every tick, pair and instance in turn.

It shares no code with terids. A case is any object with the fields of `cases.Case`.
"""

import functools
import math
from collections import Counter
from dataclasses import dataclass
from itertools import combinations, groupby, product
from typing import NamedTuple

from support.oracle_entities import Results, differing
from support.oracle_evidence import Model
from support.oracle_values import EPSILON, Repository, similarity, value_of, words_of, written


@dataclass(eq=False)
class Record:
    stream: str
    seq: int
    row: dict
    tick: tuple
    texts: dict  # attribute name: as written, or None
    choices: list  # for each attribute: (a value or None, probability, whether it is imputed)
    instances: list  # (a value or None for each attribute, probability, whether it is on topic)

    @property
    def arrival(self):
        return self.tick, self.stream

    @property
    def position(self):
        return self.stream, self.seq


class Pair(NamedTuple):
    earlier: Record
    later: Record
    probability: float
    similarity: float
    weight: float | None = None

    @property
    def records(self):
        return self.earlier, self.later

    @property
    def sides(self):
        return sorted(self.records, key=lambda record: record.position)

    @property
    def slots(self):
        return {(self.earlier, self.later.stream), (self.later, self.earlier.stream)}

    def event(self, kind):
        event = {"event": kind, "query": "default"}
        for side, record in zip(("left", "right"), self.sides, strict=True):
            event |= {
                f"{side}_stream": record.stream,
                f"{side}_id": record.row["id"],
                f"{side}_seq": record.seq,
            }
        event |= {"probability": self.probability, "similarity": self.similarity}
        return event if self.weight is None else event | {"score": 1 / (1 + 2**-self.weight)}


class Oracle:
    """Runs a case by brute force.

    The results are ``events``, ``current`` (the result set at each tick) and ``seen`` (counts of
    the situations that the case covered).

    With ``one_by_one`` the records come in the same order, but each has a tick of its own.
    """

    def __init__(self, case, rules=(), one_by_one=False):
        self.case = case
        self.repository = Repository(case.repository, rules, case.attributes, case.nulls)
        self.measures = [self.measure(attribute) for attribute in case.attributes]
        self.current, self.seen = [], Counter()
        self.model = None if case.prior is None else Model(case, self.repository, self.seen)
        self.results = Results(case, self.seen)
        self.events = self.results.events
        self.run(one_by_one)

    def run(self, one_by_one):
        self.records = [record for name in self.case.streams for record in self.read(name)]
        self.records.sort(key=lambda record: record.arrival)
        for count, record in enumerate(self.records if one_by_one else ()):
            record.tick = record.tick[0], count

        arrived, window = [], []
        for tick, arrivals in groupby(self.records, lambda record: record.tick):
            arrivals = list(arrivals)
            arrived += arrivals
            before, window = window, self.window(arrived, tick)
            self.results.leave(set(before) - set(window))
            self.match_arrivals(window, arrivals)
            self.current.append(self.results.current())
        self.results.finish()

    def read(self, stream):
        rows = self.case.streams[stream]
        times = [row.get("time", place) for place, row in enumerate(rows)]
        ranks = Counter()
        for seq, (time, row) in enumerate(
            sorted(zip(times, rows, strict=True), key=lambda r: r[0])
        ):
            yield self.record(stream, seq, row, (time, ranks[time]))
            ranks[time] += 1

    def record(self, stream, seq, row, tick):
        case = self.case
        texts = {a["name"]: written(row, a, stream, case.nulls) for a in case.attributes}
        observed = {a["name"]: value_of(texts[a["name"]], a) for a in case.attributes}
        spelled = {name: " ".join(parts) or None for name, parts in texts.items()}
        choices = self.choices(observed)
        return Record(stream, seq, row, tick, spelled, choices, self.instances(choices))

    def choices(self, observed):
        choices = []
        for name, value in observed.items():
            if value is not None:
                choices.append([(value, 1.0, False)])
                continue
            kept = self.repository.impute(observed, name, self.case.max_candidates)
            rest = 1 - math.fsum(probability for _, probability in kept)
            choices.append([(*choice, True) for choice in kept + [(None, rest)] * (rest > 1e-12)])
            self.seen["imputed attributes"] += bool(kept)
        self.seen["records with several imputed values"] += sum(len(c) > 1 for c in choices) > 1
        return choices

    def instances(self, choices):
        instances = []
        for choice in product(*choices):
            values, probabilities, _ = zip(*choice, strict=True)
            instances.append((values, math.prod(probabilities), self.on_topic(values)))
        return instances

    def on_topic(self, values):
        keywords = [words_of(topic) for topic in self.case.topics]
        return not keywords or any(k <= v.words for k in keywords for v in values if v is not None)

    def measure(self, attribute):
        """A function of two values: the attribute's term in the similarity, which is 0 to d."""
        attributes = self.case.attributes
        share = attribute.get("weight", 1) / sum(other.get("weight", 1) for other in attributes)
        idf = [self.repository.idf(attribute["name"])] if attribute.get("idf") else []
        return functools.cache(
            lambda x, y: share * len(attributes) * similarity(x, y, attribute, *idf)
        )

    def window(self, arrived, tick):
        window = self.case.window
        if window == "all":
            return list(arrived)
        if isinstance(window, str):
            return [r for r in arrived if tick[0] - r.tick[0] < int(window.removesuffix("s"))]
        counts = Counter(record.stream for record in arrived)
        return [record for record in arrived if record.seq >= counts[record.stream] - window]

    def match_arrivals(self, window, arrivals):
        compared = [
            (earlier, later)
            for earlier, later in combinations(window, 2)
            if later in arrivals
            and (self.case.dedupe or earlier.stream != later.stream)
            and self.share_a_key(earlier, later)
        ]
        pairs = list(filter(None, (self.compare(*records) for records in compared)))
        self.seen["pairs"] += len(compared)
        self.seen["matches"] += len(pairs)
        self.results.arrive(compared, pairs)

    def share_a_key(self, *records):
        if (column := self.case.partition_by) is None:
            return True
        texts = [written(r.row, {"name": column}, r.stream, self.case.nulls) for r in records]
        ours, theirs = (" ".join(text).casefold() for text in texts)
        self.seen["pairs without a key"] += not (ours or theirs)
        self.seen["pairs of two keys"] += bool(ours and theirs and ours != theirs)
        return ours == theirs != ""

    def compare(self, earlier, later):
        """Inequality 2, summed over all pairs of instances. None unless the records match."""
        d = len(self.case.attributes)
        label = self.results.decisions.label(earlier, later)
        rho, weight = self.case.threshold, None
        if self.model:
            rho, weight = (
                self.case.min_similarity,
                self.model.weight(earlier, later, label == "yes"),
            )
            if weight is None:
                return None
        gamma, alpha = rho * d, self.case.min_probability
        probability = expected = on_topic = 0.0
        for (ours, p, our_hit), (theirs, q, their_hit) in product(
            earlier.instances, later.instances
        ):
            score = sum(f(x, y) for f, x, y in zip(self.measures, ours, theirs, strict=True))
            expected += p * q * score / d
            probability += p * q * (score > gamma + EPSILON and (our_hit or their_hit))
            on_topic += p * q * (our_hit or their_hit)
            self.seen["ties at the threshold"] += abs(score - gamma) <= EPSILON
        self.seen["ties at a probability above 0"] += alpha and abs(probability - alpha) <= EPSILON
        is_match = probability > alpha + EPSILON
        if label == "yes":
            self.seen["a yes that is off topic"] += on_topic <= alpha + EPSILON
            self.seen["a yes that is not alike"] += probability <= alpha < on_topic
            is_match = on_topic > alpha + EPSILON
        elif is_match and (label == "no" or differing(self.case, earlier, later)):
            self.seen["vetoed by a no" if label == "no" else "vetoed by must_agree"] += 1
            is_match = False
        if is_match:
            self.seen["uncertain matches"] += probability < 1 - EPSILON
            return Pair(earlier, later, round(probability, 6), round(expected, 6), weight)
        return None


def assert_same_events(actual, expected, ordered=False):
    """Null fields count as absent. Scores may differ by the last of their six decimals."""
    scores = ("probability", "similarity", "score")

    def fields(event):
        return sorted((k, v) for k, v in event.items() if v is not None and k not in scores)

    if not ordered:
        actual, expected = sorted(actual, key=fields), sorted(expected, key=fields)
    ours, theirs = (Counter(tuple(fields(e)) for e in side) for side in (actual, expected))
    assert ours == theirs, f"extra: {list(ours - theirs)[:3]}; lacking: {list(theirs - ours)[:3]}"
    for got, wanted in zip(actual, expected, strict=True):
        assert fields(got) == fields(wanted), f"out of order: {got} in place of {wanted}"
        assert ("score" in wanted) == (got.get("score") is not None), f"{got} in place of {wanted}"
        for score in scores:
            difference = abs((got.get(score) or 0) - wanted.get(score, 0))
            assert difference < 1.5e-6, f"{score} is {got.get(score)} in place of {wanted}"
