"""Why two records match, or why not. Every figure comes from the kernels that a run uses."""

from typing import NamedTuple

import numpy as np

from terids.core.errors import InputError
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of, default_query
from terids.explain import obstacles
from terids.explain.excerpt import Excerpt, RecordName
from terids.explain.highlighting import Fragment, tokens_of
from terids.explain.marking import Marker, Value
from terids.explain.obstacles import Obstacle, Partners, Probabilities
from terids.explain.waterfall import Waterfall
from terids.imputation.imputer import Candidate, ExplainedCandidate, Imputer
from terids.imputation.snapshot import Snapshot
from terids.io.formats.table import column_key
from terids.matching.blocking import share_a_key, shared_rarity
from terids.matching.compiled_query import CompiledQuery
from terids.matching.evidence import MISSING_LEVEL, Agreement, attribute_weights, compare_pairs
from terids.matching.evidence_model import EvidenceModel
from terids.matching.pivots_and_idf import PivotsAndIdf, load_weights
from terids.matching.refinement import TOO_UNCERTAIN, refine
from terids.matching.search_input import SummarisedRecords
from terids.matching.vetoes import MustAgree, differing
from terids.similarity.keywords import keywords_of
from terids.similarity.measure import Measure
from terids.similarity.summary import summarise


class Cell(NamedTuple):
    """One record's value of an attribute. An imputed cell shows its likeliest candidate."""

    fragments: list[Fragment]  # empty if the value is missing, or in `Comparison.columns`
    candidates: list[Candidate]  # empty unless the value was imputed
    unshared: list[str]  # the tokens that the other side lacks
    is_missing: bool


class SourceColumn(NamedTuple):
    name: str
    left: list[Fragment]
    right: list[Fragment]


class Comparison(NamedTuple):
    attribute: str
    left: Cell
    right: Cell
    shared: list[str]
    similarity: float  # expected, from 0 to 1
    contribution: float  # what this attribute adds to the pair's similarity
    columns: list[SourceColumn]  # none unless the attribute pools several


class Explanation(NamedTuple):
    left: RecordName
    right: RecordName
    comparisons: list[Comparison]
    similarity: float
    probability: float
    obstacles: list[Obstacle]  # none for a match
    waterfall: Waterfall | None  # under an evidence model
    notes: list[str]


class Explainer:
    """Explains any pair of the records in an excerpt."""

    def __init__(self, excerpt: Excerpt, settings: Settings, snapshot: Snapshot | None) -> None:
        self.excerpt, self._settings = excerpt, settings
        self._rows = {name: row for row, name in enumerate(excerpt.names)}
        self._attributes = attributes_of(settings)
        self._markers = [Marker(attribute, settings) for attribute in self._attributes]
        self._measure, self._model = Measure.of(self._attributes), EvidenceModel.of(settings)
        self._query = CompiledQuery.of(default_query(settings), self._measure, settings)
        self._any_topic = self._query._replace(keywords=keywords_of((), settings.folding))
        self._must_agree = MustAgree.of(settings)
        self._imputer = None if snapshot is None else Imputer(snapshot, settings)
        keys, cells, *_ = excerpt.batch
        self._candidates = self._imputer.candidates(cells) if self._imputer else {}
        pivots_and_idf = PivotsAndIdf.chosen_from(cells, settings, load_weights(settings, snapshot))
        self._cells = pivots_and_idf.weigh(self._imputer.impute(cells) if self._imputer else cells)
        summary = summarise(self._cells, pivots_and_idf.pivots, self._measure)
        self._records = SummarisedRecords(keys.stream, self._cells, summary)

    def explain(
        self, one: RecordName, other: RecordName, partners: Partners | None = None
    ) -> Explanation:
        """Explain one pair. Without ``partners``, one-to-one is ignored."""
        (left, right), settings = sorted([one, other]), self._settings
        rows = self._rows[left], self._rows[right]
        pair = np.array([[max(rows), min(rows)]], np.int32)
        queries = self._query._replace(gamma=-1.0), self._any_topic, self._query
        chance = Probabilities(*(self._refine(pair, query)[0] for query in queries))
        similarity = self._expected_similarity(pair, self._measure.weights) / len(self._attributes)
        levels, waterfall = self._evidence(pair)
        found, notes = [*obstacles.of_comparison(self.excerpt, min(rows), max(rows), settings)], []
        if (label := self.excerpt.label_of(left, right)) == "yes":
            notes.append(f"{settings.decisions} says yes, so their values do not decide.")
            found += obstacles.of_topic(chance.on_topic, settings)
        else:
            if label == "no":
                found.append(Obstacle("decision", f"{settings.decisions} says no."))
            found += self._obstacles_in_values(pair, waterfall)
            found += obstacles.of_probability(chance, similarity, settings)
        if not found and partners:
            found += obstacles.of_one_to_one(left, right, partners, settings)
        comparisons = [self._compare(rows, pair, j, level) for j, level in enumerate(levels)]
        scores = np.round([similarity, chance.both], 6).tolist()
        return Explanation(left, right, comparisons, scores[0], scores[1], found, waterfall, notes)

    def imputed(self, name: RecordName) -> dict[str, list[ExplainedCandidate]]:
        """A record's missing attributes, with the rules and rows behind each candidate."""
        if self._imputer is None:
            return {}
        return self._imputer.explain(self.excerpt.batch.cells, self._rows[name], most_rows=3)

    def _refine(self, pair: Array, query: CompiledQuery) -> tuple[float, float]:
        """A pair's probability and expected similarity. An α below 0 turns off the early exit."""
        [probability], [expected] = refine(
            self._records, self._records, pair, query._replace(alpha=-1.0)
        )
        if probability == TOO_UNCERTAIN:
            name = self.excerpt.names[pair[0, 0]]
            raise InputError(f"{name} has too many imputed attributes. Lower --max-candidates.")
        return max(0.0, float(probability)), float(expected)

    def _expected_similarity(self, pair: Array, weights: Array) -> float:
        measure = self._measure._replace(weights=weights)
        return self._refine(pair, self._any_topic._replace(measure=measure, gamma=-1.0))[1]

    def _evidence(self, pair: Array) -> tuple[list[int], Waterfall | None]:
        """The level of each attribute and, under a model, the waterfall."""
        settings, arguments = self._settings, (self._cells, self._cells, pair, self._model)
        if settings.prior is None and not any(marker.needs_level for marker in self._markers):
            return [MISSING_LEVEL] * len(self._attributes), None  # and no kernel needs compiling
        agreement = Agreement(*(column[0] for column in compare_pairs(*arguments)))
        if settings.prior is None:
            return agreement.level.tolist(), None
        imputed = [
            any(self._candidates.get((row, j)) for row in pair[0].tolist())
            for j in range(len(self._attributes))
        ]
        bits = attribute_weights(*arguments)[0]
        return agreement.level.tolist(), Waterfall.of(settings, agreement, bits, imputed)

    def _obstacles_in_values(self, pair: Array, waterfall: Waterfall | None) -> list[Obstacle]:
        cells, must_agree, found = self._cells, self._must_agree, []
        if len(must_agree.attributes):
            for j in must_agree.attributes[differing(cells, cells, pair, must_agree)[0]]:
                message = f"They differ in {self._attributes[j].name}, which must agree."
                found.append(Obstacle("must_agree", message))
        if waterfall:
            [shared] = shared_rarity(cells, cells, pair, self._model)
            [has_key] = share_a_key(cells, cells, pair, self._model)
            found += obstacles.of_model(waterfall, (shared, has_key), self._model, self._settings)
        return found

    def _compare(self, rows: tuple[int, int], pair: Array, j: int, level: int) -> Comparison:
        left, right = (self._value(row, j) for row in rows)
        marked = self._markers[j].mark(left, right, level)
        sources = [self.excerpt.texts[self.excerpt.names[row]][j] for row in rows]
        is_pooled = max(map(len, sources)) > 1
        cells, columns = [], dict[str, SourceColumn]()
        for side, value in enumerate((left, right)):
            candidates, texts = self._candidates.get((rows[side], j), []), marked[side].texts
            whole = texts[0] if value.tokens and (candidates or not is_pooled) else []
            cells.append(Cell(whole, candidates, marked[side].unshared, not value.tokens))
            for k, name in enumerate(sources[side] if is_pooled and not candidates else ()):
                column = columns.setdefault(column_key(name), SourceColumn(name, [], []))
                (column.right if side else column.left).extend(texts[k])
        width = len(self._attributes)
        similarity = self._expected_similarity(pair, np.eye(1, width, j)[0])
        return Comparison(
            self._attributes[j].name,
            cells[0],
            cells[1],
            marked[0].shared,
            similarity,
            similarity * float(self._measure.weights[j]) / width,
            [column for column in columns.values() if column.left or column.right],
        )

    def _value(self, row: int, j: int) -> Value:
        """A cell's texts as they were written, or else its likeliest candidate."""
        candidates = self._candidates.get((row, j))
        texts = self.excerpt.texts[self.excerpt.names[row]][j].values()
        begin, end = self._cells.starts[row * self._cells.width + j :][:2]
        tokens = tokens_of(self._cells.values, begin) if begin < end else frozenset()
        return Value([candidates[0].value] if candidates else list(texts), tokens)
