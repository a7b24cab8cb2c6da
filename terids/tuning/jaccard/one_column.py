"""Chooses the tokens and the threshold for duplicates in one column, without labels.

No second column can confirm a match. What is left is that true matches are transitive, and that
they are more similar than the same words dealt out at random.
"""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from terids.core.attribute import Attribute
from terids.core.ragged import Array, Texts
from terids.similarity.idf import count_idf
from terids.tuning.accuracy import ONE_COLUMN, Accuracy
from terids.tuning.entities import Grouping
from terids.tuning.jaccard.features import similarities
from terids.tuning.nearest import nearest
from terids.tuning.problem import COHESION, Fit, Problem
from terids.tuning.records import Schema, TextRecords

_THRESHOLDS = np.arange(3, 17) / 20
_BAND = 0.1
_MAX_CHANCE = 0.5  # the share of the pairs just above the threshold that chance may explain


def tune_one_column(problem: Problem, attribute: Attribute) -> Fit:
    schema, records = problem.schema, problem.sample.records
    grouping, ends = Grouping.of(problem, False), problem.neighbours.pairs()
    shuffled = _with_words_shuffled(records)
    chance_ends = nearest(schema, shuffled).pairs()
    tried = []
    for variant in _variants(problem, attribute):
        scores = _scores(schema, records, variant, ends)
        floor = _above_chance(scores, _scores(schema, shuffled, variant, chance_ends))
        for threshold in _THRESHOLDS[floor:].tolist():
            above = scores > threshold
            tried.append((_merit(grouping, ends[above], scores[above]), variant, threshold, above))
    merit, variant, threshold, above = max(tried, key=lambda choice: choice[0])
    settings = replace(
        problem.task.settings,
        attributes=[variant],
        threshold=threshold,
        cohesion=COHESION,
        one_to_one=bool(problem.task.one_to_one),
    )
    idf = count_idf(schema.cells(records, [variant]), [variant]) if variant.idf else {}
    return Fit(settings, idf, Accuracy(None, ONE_COLUMN), merit, ends[above])


def _variants(problem: Problem, attribute: Attribute) -> Iterator[Attribute]:
    yield attribute
    if attribute.tokens != "words" and problem.task.snapshot is None:
        yield replace(attribute, tokens="words")


def _scores(schema: Schema, records: TextRecords, attribute: Attribute, ends: Array) -> Array:
    cells = schema.cells(records, [attribute])
    return similarities(cells, 0, attribute, ends, count_idf(cells, [attribute])).astype(float)


def _with_words_shuffled(records: TextRecords) -> TextRecords:
    rng, columns = np.random.default_rng(0), []
    for column in records.columns:
        cells = [text.split() for text in column.to_list()]
        words = [word for cell in cells for word in cell]
        places = iter(rng.permutation(len(words)).tolist())
        columns.append(Texts.of(" ".join(words[next(places)] for _ in cell) for cell in cells))
    return records._replace(columns=columns)


def _above_chance(scores: Array, chance: Array) -> int:
    """The index of the lowest threshold from which on real pairs outnumber those of chance."""
    real, random = (
        np.array([np.sum((each > t) & (each <= t + _BAND)) for t in _THRESHOLDS])
        for each in (scores, chance)
    )
    explained = np.flatnonzero(random > _MAX_CHANCE * real + 1)
    return min(int(explained.max(initial=-1)) + 1, len(_THRESHOLDS) - 1)


def _merit(grouping: Grouping, ends: Array, scores: Array) -> float:
    """How well the pairs agree with their own entities, times the share of records in one."""
    entities = grouping.entities(ends, scores, COHESION)
    sizes = np.bincount(entities)
    inside, implied = np.sum(np.equal(*entities[ends.T])), sizes @ (sizes - 1) / 2
    return float(2 * inside / max(len(ends) + implied, 1) * np.mean(sizes[entities] > 1))
