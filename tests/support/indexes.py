"""Indexes of rows given as dicts, and their rules' support and confidence by brute force."""

import random

from support.oracle_values import Repository
from support.product import plain_rule
from terids.io.record_reader import RecordReader
from terids.text.tokens import Tokeniser


def rows_of(dicts, settings):
    numbered = [{"id": str(number)} | row for number, row in enumerate(dicts)]
    return [RecordReader(settings, "repository").rows(numbered)]


def cells_of(dicts, settings):
    return Tokeniser.of(settings)(rows_of(dicts, settings)[0].columns)


def oracle_of(index, dicts, attributes=None, nulls=()):
    attributes = attributes or [{"name": attribute.name} for attribute in index.attributes]
    return Repository(dicts, list(map(plain_rule, index.named_rules)), attributes, nulls)


def measured(oracle):
    """Each rule's support and confidence, from all pairs of rows."""
    for rule in oracle.rules:
        name, shares = rule.dependent, []
        rows = [row for row in oracle.samples if row[name] is not None]
        for row in rows:
            samples = [other for other in rows if oracle.applies(rule, row, other)]
            held = [rule.interval.holds(oracle.distance(name, row[name], s[name])) for s in samples]
            shares += [sum(held) / len(held)] if held else []
        yield len(shares), sum(shares) / max(len(shares), 1)


def books(count, seed=0, copies=1):
    """A catalogue in which the title is a near-key, and the author gives the country."""
    rng, rows = random.Random(seed), []
    for _ in range(count):
        author = rng.randrange(max(count // 4, 2))
        book = {
            "title": " ".join(f"w{rng.randrange(20 * count)}" for _ in range(rng.randint(3, 6))),
            "author": f"first{author} last{author}",
            "country": f"land{author % 7}",
            "year": str(rng.randrange(1990, 2000)),
        }
        rows += [book] + [book | {"title": f"{book['title']} ed{n}"} for n in range(1, copies)]
    return rows


def masked(dicts, rate, seed=0):
    rng = random.Random(seed)
    return [
        row | ({rng.choice(sorted(row.keys() - {"id"})): None} if rng.random() < rate else {})
        for row in dicts
    ]
