"""Why two records match, or why not. Every figure comes from the kernels that a run uses."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from terids.core.errors import InputError
from terids.core.settings import Query, Settings, attributes_of, default_query, parse_window
from terids.explain.excerpt import Excerpt, RecordName, RecordPair
from terids.explain.highlighting import Fragment, fragments, spellings, token_spans, tokens_of
from terids.imputation.imputer import Candidate, ExplainedCandidate, Imputer
from terids.imputation.snapshot import Snapshot
from terids.matching.compiled_query import CompiledQuery
from terids.matching.pivots_and_idf import PivotsAndIdf, load_weights
from terids.matching.refinement import TOO_UNCERTAIN, refine
from terids.matching.window import SummarisedRecords
from terids.similarity.measure import EPSILON, Measure
from terids.similarity.summary import summarise

#: By record and stream: the partner that one-to-one chose there, and the pair's similarity.
Partners = Mapping[tuple[RecordName, str], tuple[RecordName, float]]


class Cell(NamedTuple):
    """One record's value of an attribute. An imputed cell shows its likeliest candidate."""

    fragments: list[Fragment]  # empty if the value is still missing
    candidates: list[Candidate]  # empty unless the value was imputed
    unshared: list[str]  # the tokens that the other side lacks


class Comparison(NamedTuple):
    attribute: str
    left: Cell
    right: Cell
    shared: list[str]
    similarity: float  # expected, from 0 to 1
    contribution: float  # what this attribute adds to the pair's similarity


class Obstacle(NamedTuple):
    """One reason why a pair is not a match."""

    kind: Literal["stream", "window", "topic", "threshold", "probability", "one-to-one"]
    message: str


class Explanation(NamedTuple):
    left: RecordName
    right: RecordName
    comparisons: list[Comparison]
    similarity: float
    probability: float
    obstacles: list[Obstacle]  # none for a match


def partners_of(matches: Iterable[tuple[float, RecordPair]]) -> Partners:
    """`Partners` from the `scored_pairs` of a one-to-one run."""
    partners = {}
    for similarity, (left, right) in matches:
        partners[left, right.stream] = right, similarity
        partners[right, left.stream] = left, similarity
    return partners


class Explainer:
    """Explains any pair of the records in an excerpt."""

    def __init__(self, excerpt: Excerpt, settings: Settings, snapshot: Snapshot | None) -> None:
        self._excerpt, self._settings = excerpt, settings
        self._rows = {name: row for row, name in enumerate(excerpt.names)}
        self._attributes = attributes_of(settings)
        self._measure = Measure.of(self._attributes)
        self._imputer = None if snapshot is None else Imputer(snapshot, settings)
        keys, cells, _ = excerpt.batch
        self._candidates = self._imputer.candidates(cells) if self._imputer else {}
        pivots_and_idf = PivotsAndIdf.chosen_from(cells, settings, load_weights(settings, snapshot))
        cells = pivots_and_idf.weigh(self._imputer.impute(cells) if self._imputer else cells)
        self._records = SummarisedRecords(
            keys.stream, cells, summarise(cells, pivots_and_idf.pivots, self._measure)
        )

    def explain(
        self, one: RecordName, other: RecordName, partners: Partners | None = None
    ) -> Explanation:
        """Explain one pair. Without ``partners``, one-to-one is ignored."""
        left, right = sorted([one, other])
        rows = self._rows[left], self._rows[right]
        compiled = CompiledQuery.of(default_query(self._settings), self._measure, self._settings)
        probability = self._refine(rows, compiled)[0]
        similarity = self._expected_similarity(rows, self._measure.weights) / len(self._attributes)
        obstacles = [*self._comparison_obstacles(*sorted(rows))]
        if probability <= compiled.alpha + EPSILON:
            obstacles += self._probability_obstacles(rows, compiled, similarity)
        if not obstacles and partners:
            obstacles += _one_to_one_obstacles(left, right, partners)
        comparisons = [self._compare(rows, j) for j in range(len(self._attributes))]
        scores = np.round([similarity, probability], 6).tolist()
        return Explanation(left, right, comparisons, scores[0], scores[1], obstacles)

    def imputed(self, name: RecordName) -> dict[str, list[ExplainedCandidate]]:
        """A record's missing attributes, with the rules and rows behind each candidate."""
        if self._imputer is None:
            return {}
        return self._imputer.explain(self._excerpt.batch.cells, self._rows[name], most_rows=3)

    def _refine(self, rows: tuple[int, int], compiled: CompiledQuery) -> tuple[float, float]:
        """A pair's probability and expected similarity. An α below 0 turns off the early exit."""
        pair = np.array([[max(rows), min(rows)]], np.int32)
        [probability], [expected] = refine(
            self._records, self._records, pair, compiled._replace(alpha=-1.0)
        )
        if probability == TOO_UNCERTAIN:
            name = self._excerpt.names[max(rows)]
            raise InputError(f"{name} has too many imputed attributes. Lower --max-candidates.")
        return max(0.0, float(probability)), float(expected)

    def _expected_similarity(self, rows: tuple[int, int], weights: np.ndarray) -> float:
        compiled = CompiledQuery.of(
            Query(), self._measure._replace(weights=weights), self._settings
        )
        return self._refine(rows, compiled._replace(gamma=-1.0))[1]

    def _comparison_obstacles(self, earlier: int, later: int) -> Iterator[Obstacle]:
        """The obstacles that keep two records from being compared at all."""
        names, (keys, _, _), window_start = self._excerpt
        if keys.stream[earlier] == keys.stream[later] and not self._settings.dedupe:
            yield Obstacle("stream", "Records of one stream are compared only with --dedupe.")
        span, start = parse_window(self._settings.window), window_start[later, keys.stream[earlier]]
        expired = f"{names[earlier]} had left the window when {names[later]} came."
        if span.kind == "count" and keys.seq[earlier] < start:
            needed = span.size + start - keys.seq[earlier]
            yield Obstacle("window", f"{expired} They would meet with --window {needed}.")
        elif span.kind == "time" and keys.time[earlier] < start:
            seconds = (keys.time[later] - keys.time[earlier]) / 1e6
            yield Obstacle("window", f"{expired} They are {seconds:,.15g} s apart.")

    def _probability_obstacles(
        self, rows: tuple[int, int], compiled: CompiledQuery, similarity: float
    ) -> list[Obstacle]:
        """Why the probability is too low: the topic, the similarity, or only the two together."""
        settings, obstacles = self._settings, []
        too_low = f"not above --min-probability {settings.min_probability:g}"
        on_topic = self._refine(rows, compiled._replace(gamma=-1.0))[0]
        if on_topic <= compiled.alpha + EPSILON:
            unlikely_topic = (
                f"An imputed value holds a topic with probability {on_topic:.6g}, {too_low}."
            )
            no_topic = f"Neither holds a topic: {', '.join(settings.topics)}."
            obstacles.append(Obstacle("topic", unlikely_topic if on_topic else no_topic))
        above_threshold = self._refine(
            rows, CompiledQuery.of(Query(threshold=settings.threshold), self._measure, settings)
        )
        threshold = f"--threshold {settings.threshold:g}"
        if above_threshold[0] == 0:
            message = f"Their similarity, {similarity:.6g}, is not above {threshold}."
            obstacles.append(Obstacle("threshold", message))
        elif above_threshold[0] <= compiled.alpha + EPSILON:
            message = (
                f"They are above {threshold} with probability {above_threshold[0]:.6g}, {too_low}."
            )
            obstacles.append(Obstacle("probability", message))
        message = f"The probability that they are both similar and on topic is {too_low}."
        return obstacles or [Obstacle("probability", message)]

    def _compare(self, rows: tuple[int, int], j: int) -> Comparison:
        attribute, width = self._attributes[j], len(self._attributes)
        texts, tokens = zip(*(self._value(row, j) for row in rows), strict=True)
        cells, shared = [], []
        for row, text, ours, theirs in zip(rows, texts, tokens, tokens[::-1], strict=True):
            spans = token_spans(text, attribute, ours) if ours else []
            spelled = spellings(text, spans) if attribute.tolerance is None else {}
            unshared = [spelling for key, spelling in spelled.items() if not key <= theirs]
            shared.append([spelling for key, spelling in spelled.items() if key <= theirs])
            candidates = self._candidates.get((row, j), [])
            cells.append(Cell(fragments(text, spans, theirs), candidates, unshared))
        similarity = self._expected_similarity(rows, np.eye(1, width, j)[0])
        contribution = similarity * float(self._measure.weights[j]) / width
        return Comparison(attribute.name, cells[0], cells[1], shared[0], similarity, contribution)

    def _value(self, row: int, j: int) -> tuple[str, frozenset[int]]:
        """The text and tokens of a cell's observed value or likeliest candidate, if it has one."""
        cells, texts = self._records.cells, self._excerpt.batch.texts
        cell = row * cells.width + j
        if texts is None or cells.starts[cell] == cells.starts[cell + 1]:
            return "", frozenset()
        candidates = self._candidates.get((row, j))
        text = candidates[0].value if candidates else texts.at(cell)
        return text, tokens_of(cells.values, cells.starts[cell])


def _one_to_one_obstacles(
    left: RecordName, right: RecordName, partners: Partners
) -> Iterator[Obstacle]:
    for name, other in ((left, right), (right, left)):
        partner, similarity = partners.get((name, other.stream), (other, 0.0))
        if partner != other:
            yield Obstacle("one-to-one", f"{name} went to {partner}, at similarity {similarity:g}.")
