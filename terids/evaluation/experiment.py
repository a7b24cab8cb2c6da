"""The experiments of section 6 of the paper: one setting varied at a time, on masked streams."""

import functools
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import asdict, replace

from terids.core.batch import Batch, Pairs
from terids.core.settings import Settings, attributes_of
from terids.evaluation.baselines import METHODS, UnindexedSampleLookup, impute_from_stream
from terids.evaluation.data_split import REPOSITORIES, DataSplit
from terids.evaluation.masking import mask
from terids.imputation.imputer import Imputer
from terids.imputation.rules import MiningLimits
from terids.imputation.snapshot import Snapshot
from terids.imputation.tree_lookup import TreeSampleLookup
from terids.index_build.build import build
from terids.matching.counts import Counts
from terids.similarity.measure import Measure

#: One row of ``results.csv``.
Result = dict[str, Any]

#: The paper's table of settings: α, ρ, ξ, w, η and m.
SWEEPS: dict[str, Sequence[Any]] = {
    "min_probability": (0.1, 0.2, 0.5, 0.8, 0.9),
    "threshold": (0.3, 0.4, 0.5, 0.6, 0.7),
    "missing_rate": (0.1, 0.2, 0.3, 0.4, 0.5, 0.8),
    "window": (500, 800, 1000, 2000, 3000),
    "repository_ratio": (0.1, 0.2, 0.3, 0.4, 0.5),
    "missing_attributes": (1, 2, 3),
}
PHASES = ("selection_ms", "imputation_ms", "matching_ms")
PRUNINGS = tuple(name for name in Counts.__struct_fields__ if name.startswith("pruned_by_"))

_WARM_UP_RECORDS = 640  # more than the join takes at a time, so that it searches a filled grid


class Point(NamedTuple):
    """The settings of one measurement. The defaults are the paper's."""

    min_probability: float = 0.5
    threshold: float = 0.5
    missing_rate: float = 0.1
    window: int | str = 1000
    repository_ratio: float = 0.3
    missing_attributes: int = 1
    topics: tuple[str, ...] = ()


class Trial(NamedTuple):
    sweep: str  # the setting that is varied, or "default"
    point: Point
    method: str
    repository: str


def trials(
    start: Point,
    sweeps: Iterable[str],
    methods: Sequence[str],
    width: int,
    repositories: Sequence[str] = REPOSITORIES,
) -> Iterator[Trial]:
    """The trials at the starting point, and then at each point of each sweep.

    Points that would mask all ``width`` attributes of a record are skipped.
    """
    points = [("default", start)]
    for name in sweeps:
        points += [(name, start._replace(**{name: value})) for value in SWEEPS[name]]
    for sweep, point in points:
        if point.missing_attributes < width:
            yield from (Trial(sweep, point, m, kind) for kind in repositories for m in methods)


class Experiment:
    """Measures methods on one split of a data set. Times are CPU times."""

    def __init__(self, split: DataSplit, seed: int) -> None:
        self._split = split
        self._seed = seed
        self._warm: set[object] = set()
        self._measure = functools.cache(self._measure_uncached)
        self._index = functools.cache(self._build)

    def measure(self, trial: Trial) -> Result:
        sweep, point, method, repository = trial
        setting = point._asdict() | {"window": str(point.window), "topics": ", ".join(point.topics)}
        measured = self._measure(point, method, METHODS[method].mining and repository)
        return {"sweep": sweep, "method": method, "repository": repository, **setting, **measured}

    def _measure_uncached(self, point: Point, method: str, repository: str | None) -> Result:
        split, (_, search, mining) = self._split, METHODS[method]
        overrides = {k: v for k, v in point._asdict().items() if k in Settings.__struct_fields__}
        settings = replace(split.settings, search=search, **overrides)
        keys, cells, *_ = split.streams.batch
        batch = Batch(keys, mask(cells, point.missing_rate, point.missing_attributes, self._seed))
        snapshot, offline = None, 0.0
        if repository:
            snapshot, offline = self._index(repository, point.repository_ratio, mining)
        if (method, snapshot) not in self._warm:  # an untimed run sets up kernels and postings
            self._warm.add((method, snapshot))
            self._run(
                batch.take(np.arange(min(batch.size, _WARM_UP_RECORDS))), settings, method, snapshot
            )
        pairs, counts, seconds = self._run(batch, settings, method, snapshot)

        ticks = len(np.unique(np.stack([keys.time, keys.rank]), axis=1).T)
        shares = {name: 100 * asdict(counts)[name] / max(counts.pairs, 1) for name in PRUNINGS}
        return {
            "records": batch.size,
            "on_topic": 100 * float(split.on_topic(settings).mean()),
            "repository_rows": snapshot.size if snapshot else 0,
            "rules": len(snapshot.rules) if snapshot else 0,
            "matches": counts.matches,
            "measure": "agreement" if split.truth is None else "accuracy",
            **split.accuracy(pairs, settings)._asdict(),
            "ms_per_timestamp": 1000 * sum(seconds.values()) / ticks,
            **{phase: 1000 * seconds[phase] / ticks for phase in PHASES},
            **shares,
            "offline_seconds": offline,
        }

    def _build(self, repository: str, ratio: float, mining: MiningLimits) -> tuple[Snapshot, float]:
        rows = self._split.repository(repository, ratio)
        if "build" not in self._warm:
            self._warm.add("build")
            build(rows, self._split.settings, mining)
        started = time.process_time()
        return build(rows, self._split.settings, mining), time.process_time() - started

    def _run(
        self, batch: Batch, settings: Settings, method: str, snapshot: Snapshot | None
    ) -> tuple[list[Pairs], Counts, Counter[str]]:
        stopwatch, imputer = _Stopwatch(), None
        if snapshot:
            imputer = Imputer(
                snapshot,
                settings,
                UnindexedSampleLookup(snapshot) if method == "unindexed" else None,
            )
            _instrument(imputer, stopwatch)
        if method == "constraint":
            windows, measure = self._split.windows(settings), Measure.of(attributes_of(settings))
            impute = stopwatch.timed("imputation_ms", impute_from_stream)
            batch = Batch(batch.keys, impute(batch, windows, measure, settings.threshold))
        pairs, counts = stopwatch.timed("matching_ms", self._split.match)(batch, settings, imputer)
        return pairs, counts, stopwatch.seconds


class _Stopwatch:
    """Adds up CPU time by phase. Time in a nested phase does not count for the outer one."""

    def __init__(self) -> None:
        self.seconds: Any = Counter()
        self._phases: list[str] = []
        self._since = 0.0

    def timed(self, phase: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            self._lap()
            self._phases.append(phase)
            result = function(*arguments)
            self._lap()
            self._phases.pop()
            return result

        return run

    def _lap(self) -> None:
        now = time.process_time()
        if self._phases:
            self.seconds[self._phases[-1]] += now - self._since
        self._since = now


def _instrument(imputer: Imputer, stopwatch: _Stopwatch) -> None:
    """Time the steps of one imputer, which the join interleaves with matching."""
    sample_lookup = imputer.sample_lookup
    steps: list[tuple[object, str, str]] = [(imputer, "with_candidates", "imputation_ms")]
    if isinstance(sample_lookup, TreeSampleLookup):
        steps += [(sample_lookup, "step_rules", "selection_ms")]
        steps += [
            (sample_lookup, "step_rows", "imputation_ms"),
            (sample_lookup, "count_in_leaves", "imputation_ms"),
        ]
    if isinstance(sample_lookup, UnindexedSampleLookup):
        steps += [(sample_lookup, "select_rules", "selection_ms")]
    for owner, name, phase in steps:
        setattr(owner, name, stopwatch.timed(phase, getattr(owner, name)))
