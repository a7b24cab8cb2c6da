"""One shard of the window, and the path of a batch through it (Algorithm 1)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from terids.core.batch import TIME_ONLY, Batch, Keys, Pairs, Removals, has_key
from terids.core.errors import InputError
from terids.core.ragged import Array
from terids.core.settings import Query, Settings, attributes_of
from terids.core.threads import in_parallel, slices
from terids.core.tick_lookup import rows_after
from terids.core.windows import Windows, compared_streams
from terids.imputation.imputer import Imputer, were_imputed
from terids.matching.compiled_query import CompiledQuery
from terids.matching.counts import Counts
from terids.matching.decided_pairs import DecidedPairs, refine_yes
from terids.matching.decisions import Decisions
from terids.matching.evidence import attribute_weights
from terids.matching.evidence_model import EvidenceModel
from terids.matching.evidence_stage import keep_likely
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.refinement import MAX_PARTIAL_SUMS, PRUNED, TOO_UNCERTAIN, refine
from terids.matching.search_input import PROBE, ROW, SearchInput
from terids.matching.searches.registry import create_search
from terids.matching.vetoes import MustAgree, differing
from terids.matching.window import Segment, Window
from terids.similarity.measure import EPSILON, Measure
from terids.similarity.summary import summarise

#: Versions of one record are each other's candidates until the window is compacted, between parts.
_MAX_PROBES_WITH_REMOVALS = 2048
_LEAST_PAIRS_TO_REFINE = 1024  # for one thread
TOO_MANY_SUMS = f"needs over {MAX_PARTIAL_SUMS:,} partial sums. Lower --max-candidates."


class Undecided(NamedTuple):
    """A pair that needs too many partial sums to refine. ``other`` is the earlier record."""

    stream: int
    id: str
    other_stream: int
    other_id: str

    def error(self) -> InputError:
        return InputError(
            f"record {self.id!r} has too many imputed attributes: one of its pairs {TOO_MANY_SUMS}"
        )


class ShardOutput(NamedTuple):
    pairs: list[Pairs]  # one for each query that has matches, in order of the later record
    segment: Segment  # the records that were stored
    removed: Removals | None  # those whose records this shard had


class Shard:
    """Every record probes every shard and is stored in one, so each pair is found once.

    Args:
        stops_at_limit: If true, an undecided pair raises `InputError`, which leaves the shard
            unusable. If false, the pair is kept for `take_undecided`.
        decisions: Those in the file that the settings name.
        threads: How many share the search and the comparisons.
    """

    def __init__(
        self,
        settings: Settings,
        streams: Sequence[str],
        pivots_and_idf: PivotsAndIdf,
        stops_at_limit: bool = True,
        decisions: Decisions | None = None,
        threads: int = 1,
    ) -> None:
        self.counts = Counts()
        self.windows = Windows.of(settings, streams)
        #: For each stream, the least window position that has not expired.
        self.window_start = self.windows.first_start()
        self.pivots_and_idf = pivots_and_idf
        self._settings, self._threads = settings, threads
        self._compared = compared_streams(settings, streams)
        self._probed = 0  # how many records have probed this shard
        self._measure = Measure.of(attributes_of(settings))
        self._window = Window(self.windows)
        self._model = None if settings.prior is None else EvidenceModel.of(settings)
        self._search = create_search(
            settings.search, self._measure, pivots_and_idf, self._model, threads
        )
        self._must_agree = MustAgree.of(settings)
        self._decided = None if decisions is None else DecidedPairs(decisions)
        self._stops_at_limit = stops_at_limit
        self._undecided: list[Undecided] = []

    @property
    def size(self) -> int:
        """About how many records this shard has in the window."""
        return self._window.live_count(self.window_start)

    def process(
        self,
        batch: Batch,
        queries: Sequence[Query],
        stored: Array | None = None,
        imputer: Imputer | None = None,
        removals: Removals | None = None,
    ) -> ShardOutput:
        """Match the next ticks against the window, and store the records that ``stored`` marks."""
        stored = np.ones(batch.size, bool) if stored is None else stored
        if batch.key_hashes is not None:
            stored = stored & ~batch.marked(TIME_ONLY)
            self.counts.without_key += int(np.sum(stored & ~has_key(batch.key_hashes)))
        self.counts.records += int(stored.sum())
        probe_starts = self.windows.starts(batch.keys, self.window_start)
        compiled = {q.name: CompiledQuery.of(q, self._measure, self._settings) for q in queries}
        found: dict[str, list[Pairs]] = {name: [] for name in compiled}
        segments, size = [], self._search.max_probes
        if removals is not None:
            size, before = min(size, _MAX_PROBES_WITH_REMOVALS), rows_after(batch.keys, removals)
            is_here = np.zeros(removals.size, bool)
        for begin in range(0, max(batch.size, 1), size):
            rows = np.arange(begin, min(begin + size, batch.size))
            part = batch if len(rows) == batch.size else batch.take(rows)
            if self._window.compact(self.window_start):
                self._search.reset()
                if self._decided:
                    self._decided.reset()
            probes = self._prepare(part, stored[rows], list(compiled.values()), imputer)
            segments.append(_select(probes, stored[rows]))
            self._window.append(segments[-1])
            if removals is not None:
                due = (before >= begin + bool(begin)) & (before <= begin + size)
                is_here[due] = self._window.remove(
                    removals.take(due), self._probed + before[due] - begin
                )
            if probes.size:
                self.window_start = probe_starts[rows[-1]].copy()
                for pairs in self._probe(probes, stored[rows], probe_starts[rows], compiled):
                    found[pairs.query].append(pairs)
                self._probed += probes.size
        merged = [Pairs.merged(parts) for parts in found.values() if parts]
        return ShardOutput(merged, Segment.concat(segments), removals and removals.take(is_here))

    def search(self, batch: Batch, query: Query, imputer: Imputer | None) -> list[Pairs]:
        """The matches of some records in the window as it is. Nothing is stored or counted."""
        counts, self.counts = self.counts, Counts()
        try:
            compiled = CompiledQuery.of(query, self._measure, self._settings)
            stored, starts = np.zeros(batch.size, bool), np.tile(self.window_start, (batch.size, 1))
            probes = self._prepare(batch, stored, [compiled], imputer)
            return list(self._probe(probes, stored, starts, {query.name: compiled}))
        finally:
            self.counts = counts

    def restore(self, segments: Iterable[Segment], window_start: Array) -> None:
        """Load the segments that `process` returned, oldest first. The shard must be new."""
        self.window_start = window_start
        for segment in segments:
            self._window.append(segment)

    def remove(self, removals: Removals) -> None:
        """Remove records between two batches."""
        self._window.remove(removals, np.full(removals.size, self._probed))

    def last_positions(self, segment: Segment) -> Array:
        """Each stream's last window position in a segment, which expires once all of these have."""
        newest = self.windows.first_start()
        np.maximum.at(newest, segment.keys.stream, self.windows.positions(segment.keys))
        return newest

    def in_window(self, segment: Segment) -> Segment:
        """The records of a segment that have not expired."""
        return _select(segment, self.windows.hold(segment.keys, self.window_start))

    def records(self) -> Segment:
        """This shard's records in the window, as `restore` takes them."""
        return self._window.live(self.window_start)

    def take_undecided(self) -> list[Undecided]:
        """The undecided pairs since the last call."""
        undecided, self._undecided = self._undecided, []
        return undecided

    def live(self) -> Batch | None:
        """This shard's records in the window, as imputed, or None if it has none."""
        if not self._window.size:
            return None
        keys, cells, _, key_hashes = self.records()
        return Batch(keys, cells, key_hashes=key_hashes) if keys.size else None

    def _prepare(
        self, batch: Batch, stored: Array, queries: Sequence[CompiledQuery], imputer: Imputer | None
    ) -> Segment:
        """Impute, weigh and summarise arriving records."""
        cells = batch.cells
        if imputer:
            cells = self._search.impute(cells, imputer, self._window, self.window_start, queries)
            self.counts.imputed += int(were_imputed(batch.cells, cells)[stored].sum())
        cells = self.pivots_and_idf.weigh(cells)
        summary = summarise(cells, self.pivots_and_idf.pivots, self._measure)
        return Segment(batch.keys, cells, summary, batch.key_hashes)

    def _probe(
        self,
        probes: Segment,
        stored: Array,
        probe_starts: Array,
        by_name: Mapping[str, CompiledQuery],
    ) -> Iterator[Pairs]:
        """Yield the matches of the probes, of which the stored ones are in the window already."""
        names, queries = list(by_name), list(by_name.values())
        table = self._window.table
        bounds = self._window.bounds(probes.keys.stream, probe_starts, stored, self._compared)
        inputs = SearchInput(probes.records, table.records, bounds)
        self.counts.pairs += bounds.pair_count * len(queries)
        if self._decided:
            self._decided.advance(probes.keys, table.keys)
        for q, candidates in self._search.candidates(inputs, queries, self.counts):
            pairs = self._window.without_removed(inputs.in_one_partition(candidates), self._probed)
            self.counts.pruned_by_search += len(candidates) - len(pairs)
            pairs, weights = self._worth_refining(inputs, pairs, queries[q])
            pairs, weights = self._without_vetoed(inputs, pairs, weights)
            kept, *scores = self._matches(inputs, pairs, queries[q], probes.keys)
            if len(kept):
                weights = None if weights is None else weights[kept]
                yield self._found(names[q], probes.keys, pairs[kept], scores, weights)
        if self._decided and len(pairs := self._decided.yes_pairs(inputs)):
            pairs = self._window.without_removed(inputs.in_one_partition(pairs), self._probed)
            for name, query in by_name.items():
                yield from self._yes_matches(name, query, inputs, pairs, probes.keys)

    def _found(
        self, name: str, probes: Keys, pairs: Array, scores: Sequence[Array], weights: Array | None
    ) -> Pairs:
        """Count some matches, and round their scores, which are as `refine` gives them."""
        self.counts.matches += len(pairs)
        pairs, (probability, expected) = pairs.astype(np.int64), scores
        return Pairs(
            name,
            self._window.table.keys.take(pairs[:, ROW]),
            probes.take(pairs[:, PROBE]),
            probability.round(6),
            (expected / len(self._measure.weights)).round(6),
            None if weights is None else weights.round(6),
        )

    def _worth_refining(
        self, inputs: SearchInput, pairs: Array, query: CompiledQuery
    ) -> tuple[Array, Array | None]:
        """The candidates that the prunings and the evidence model leave, and their weights."""
        if query.gamma > 0 or len(query.keywords.signatures):  # else no bound can prune
            pairs = self._search.prune(inputs, pairs, query, self.counts)
        if self._model is None:
            return pairs, None
        cells = inputs.probes.cells, inputs.window.cells
        return keep_likely(cells, pairs, self._model, query.weight, self.counts, self._threads)

    def _without_vetoed(
        self, inputs: SearchInput, pairs: Array, weights: Array | None
    ) -> tuple[Array, Array | None]:
        """Drop the pairs that cannot match, and those with a yes, which are refined apart."""
        if not (len(self._must_agree.attributes) or self._decided):
            return pairs, weights
        cells = inputs.probes.cells, inputs.window.cells
        is_vetoed = differing(*cells, pairs, self._must_agree).any(axis=1)
        is_yes = np.zeros(len(pairs), bool)
        if self._decided:
            is_yes, is_no = self._decided.labels(pairs)
            is_vetoed = (is_vetoed | is_no) & ~is_yes
        self.counts.removed_by_veto += int(is_vetoed.sum())
        self.counts.refined += int(is_yes.sum())
        kept = ~(is_vetoed | is_yes)
        return pairs[kept], None if weights is None else weights[kept]

    def _matches(
        self, inputs: SearchInput, pairs: Array, query: CompiledQuery, probes: Keys
    ) -> tuple[Array, Array, Array]:
        """Which of the pairs match, in order, and what `refine` gives for them."""
        parts = in_parallel(
            lambda part: refine(inputs.probes, inputs.window, pairs[part], query),
            slices(len(pairs), _LEAST_PAIRS_TO_REFINE, self._threads),
            self._threads,
        )
        probability, expected = map(np.concatenate, zip(*parts, strict=True))
        self._note_undecided(pairs[probability == TOO_UNCERTAIN], probes)
        pruned = int((probability == PRUNED).sum())
        self.counts.pruned_by_instances += pruned
        self.counts.refined += len(pairs) - pruned
        kept = np.flatnonzero(probability > query.alpha + EPSILON)
        kept = kept[np.lexsort((pairs[kept, ROW], pairs[kept, PROBE]))]
        return kept, probability[kept], expected[kept]

    def _yes_matches(
        self, name: str, query: CompiledQuery, inputs: SearchInput, pairs: Array, probes: Keys
    ) -> Iterator[Pairs]:
        """The pairs with a yes that are on topic, whatever their scores."""
        pairs, probability, expected = refine_yes(inputs, pairs, query)
        kept = probability != TOO_UNCERTAIN
        self._note_undecided(pairs[~kept], probes)
        pairs, weights = pairs[kept], None
        if self._model is not None:
            cells = inputs.probes.cells, inputs.window.cells
            prior = np.full(len(pairs), self._model.prior)
            weights = sum(attribute_weights(*cells, pairs, self._model).T, prior)
        self.counts.yes += len(pairs)
        if len(pairs):
            yield self._found(name, probes, pairs, (probability[kept], expected[kept]), weights)

    def _note_undecided(self, pairs: Array, probes: Keys) -> None:
        for pair in pairs.tolist():
            records = (probes, pair[PROBE]), (self._window.table.keys, pair[ROW])
            later, earlier = ((int(keys.stream[row]), keys.ids.at(row)) for keys, row in records)
            self._undecided.append(Undecided(*later, *earlier))
            if self._stops_at_limit:
                raise self._undecided[0].error()


def _select(segment: Segment, mask: Array) -> Segment:
    return segment if mask.all() else segment.take(np.flatnonzero(mask))
