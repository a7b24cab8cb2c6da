"""Measures whether an index helps an evidence model, and sets how much imputed values count."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from terids.core.attribute_types import IMPUTED
from terids.core.batch import Cells
from terids.core.pairs import pair_codes
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of
from terids.imputation.imputer import Imputer
from terids.tuning.candidates import anchor_shares
from terids.tuning.entities import Grouping
from terids.tuning.jaccard.features import similarities
from terids.tuning.problem import Fit, Problem
from terids.tuning.trial import trial_run

_RECORDS = 1000  # in which an attribute is hidden, to see how often it is imputed rightly
_SCALES = (1.0, 0.5)  # on those shares; the first is taken unless the second is better
_TIE = 0.2  # points of F-score
_MAX_GROWTH = 20  # a trial stops at this many times the pairs that there should be


class Imputing(NamedTuple):
    """F-scores in %, of a trial with the index and one without."""

    with_index: float
    without: float
    is_labelled: bool  # or else the trial hid values, and the matches before that were the truth

    @property
    def is_harmful(self) -> bool:
        return self.with_index < self.without - _TIE

    @property
    def is_helpful(self) -> bool:
        return self.with_index > self.without + _TIE


def with_imputing(problem: Problem, fit: Fit) -> tuple[Fit, Imputing | None]:
    """The fit, which has so far seen only observed values, with a discount on imputed ones."""
    snapshot, truth, records = problem.task.snapshot, problem.truth, problem.sample.records
    if snapshot is None or fit.settings.prior is None:
        return fit, None
    settings, imputer = fit.settings, Imputer(snapshot, fit.settings)
    cells = problem.schema.cells(records, attributes_of(settings))
    rightness = np.array([_share_right(cells, j, settings, imputer) for j in range(cells.width)])
    is_labelled = bool(truth and truth.is_complete)
    if truth and truth.is_complete:
        true, counted = truth.true, np.ones(records.size, bool)
    else:
        true, (cells, counted) = fit.matches, _with_values_hidden(cells)
    grouping = Grouping.of(problem, settings.one_to_one)

    def count(ends: Array) -> float:
        return float(anchor_shares(grouping.anchors, ends) @ counted[ends].all(axis=1))

    def f_score(trial: Settings, trial_imputer: Imputer | None) -> float:
        most = _MAX_GROWTH * (len(true) + records.size)
        ends, scores = trial_run(records, cells, trial, fit.idf, most, trial_imputer)
        found = ends[grouping.matched(ends, scores, -np.inf)]
        correct = found[np.isin(pair_codes(found), pair_codes(true))]
        return 200 * count(correct) / max(count(found) + count(true), 1)

    trials = [_discounted(settings, scale * rightness) for scale in _SCALES]
    f_scores = [f_score(trial, imputer) for trial in trials]
    best = next(k for k, each in enumerate(f_scores) if each >= max(f_scores) - _TIE)
    imputing = Imputing(f_scores[best], f_score(settings, None), is_labelled)
    settings = _discounted(settings, 0 * rightness) if imputing.is_harmful else trials[best]
    return fit._replace(settings=settings), imputing


def _share_right(cells: Cells, j: int, settings: Settings, imputer: Imputer) -> float:
    """The mean similarity of an attribute's imputed values to the values that were hidden."""
    rows = np.flatnonzero(~cells.missing()[:, j])
    known = cells.take(rows[:: len(rows) // _RECORDS + 1])
    is_hidden = np.arange(known.size * known.width) % known.width == j
    imputed = imputer.impute(known.without(is_hidden))
    mass = imputed.probabilities[is_hidden.repeat(np.diff(imputed.starts))].sum()
    ends = np.arange(2 * known.size).reshape(2, -1).T.copy()
    attribute = replace(attributes_of(settings)[j], idf=False)
    right = similarities(Cells.concat([known, imputed]), j, attribute, ends, {}).sum()
    return min(float(right / mass), 1.0) if mass else 0.0


def _with_values_hidden(cells: Cells) -> tuple[Cells, Array]:
    """Hide one value in half of the fuller records. Also returns a mask of the fuller ones.

    Their matches are the surest, so only their pairs count in the trial.
    """
    rng, observed = np.random.default_rng(0), ~cells.missing()
    is_full = observed.sum(axis=1) >= np.quantile(observed.sum(axis=1), 0.6, method="lower")
    draws = rng.random(observed.shape) * observed
    is_hidden = draws == draws.max(axis=1, keepdims=True)
    is_hidden &= (is_full & (rng.random(cells.size) < 0.5))[:, None]
    return cells.without(is_hidden.ravel()), is_full


def _discounted(settings: Settings, shares: Array) -> Settings:
    attributes = [
        replace(attribute, evidence={**attribute.evidence, IMPUTED: round(share, 2)})
        for attribute, share in zip(attributes_of(settings), shares.tolist(), strict=True)
    ]
    return settings.replace(attributes=attributes)
