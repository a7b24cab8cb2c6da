"""Tunes a weighted Jaccard similarity.

The candidate pairs are each record with its nearest neighbours. Their similarity under every
feature is computed once, and all choices are made on that table. The engine then searches the
records with the chosen settings. If it finds pairs that the table lacks, they are added and the
model is fitted again.
"""

import numpy as np
from msgspec.structs import replace

from terids.core.attribute import Attribute
from terids.core.pairs import distinct_pairs, pair_codes
from terids.core.ragged import Array
from terids.core.settings import Settings, attributes_of
from terids.tuning.accuracy import estimated, measured
from terids.tuning.candidates import Labels
from terids.tuning.entities import entity_count
from terids.tuning.fields import propose_fields
from terids.tuning.jaccard.features import Features
from terids.tuning.jaccard.fitting import fit
from terids.tuning.jaccard.model import ComparedCandidates, Model, cross_validate
from terids.tuning.jaccard.unlabelled import PseudoLabels, fit_unlabelled
from terids.tuning.labelled import with_pseudo_labels
from terids.tuning.match_probability import one_to_one_probabilities
from terids.tuning.nearest import few_neighbours
from terids.tuning.problem import COHESION, Fit, Problem

_MAX_REFITS = 2
_MIN_NEW_SHARE = 0.01  # new pairs cause a refit only if they exceed this share of the matches


def tune_jaccard(problem: Problem) -> Fit:
    """Choose attributes, their tokens and weights, the threshold and one-to-one."""
    return _Tuner(problem).tuned()


class _Tuner:
    def __init__(self, problem: Problem) -> None:
        schema, sample, task, truth = problem.schema, problem.sample, problem.task, problem.truth
        records = sample.records
        self._problem = problem
        self._modes = (True, False) if task.one_to_one is None else (task.one_to_one,)
        ends = problem.neighbours.pairs(few_neighbours(schema))
        if truth:
            ends = distinct_pairs(np.concatenate([ends, truth.named]))
        fields = propose_fields(schema, records, problem.likely)
        self._features = features = Features(schema, records, fields)
        self._candidates = ComparedCandidates(
            ends, records.streams, sample.anchors, features.table(ends), features.attributes
        )
        self._pseudo_labels: PseudoLabels | None = None

    def tuned(self) -> Fit:
        model = self._fit()
        for _ in range(_MAX_REFITS):
            if not self._add_matches(model):
                break
            model = self._fit()
        candidates, truth = self._candidates, self._problem.truth
        matched, counts = candidates.matched(model), candidates.pair_weights
        if truth:
            labels = truth.labels(candidates.ends, counts)
            merit = cross_validate(candidates, labels, truth.folds(), self._learn)
            entities = entity_count(truth.entities(), candidates.anchors)
            accuracy = measured([merit], int(np.count_nonzero(labels.matches)), entities)
        else:
            low, high = one_to_one_probabilities(candidates, candidates.scores(model.weights))
            merit = (low + high) / 2 @ counts
            accuracy = estimated(matched, low, high, counts, int(counts[matched].sum()))
        settings = self._settings(model)
        idf = self._features.idf(attributes_of(settings))
        return Fit(settings, idf, accuracy, merit, candidates.ends[matched])

    def _fit(self) -> Model:
        candidates, truth = self._candidates, self._problem.truth
        if not (truth and truth.is_complete):
            mutual = np.isin(pair_codes(candidates.ends), pair_codes(self._problem.mutual))
            model, self._pseudo_labels = fit_unlabelled(candidates, mutual, self._modes)
        if not truth:
            return model
        return self._learn(truth.labels(candidates.ends, candidates.pair_weights))

    def _learn(self, labels: Labels) -> Model:
        if self._pseudo_labels is not None:
            labels = with_pseudo_labels(
                labels, self._pseudo_labels.labels, self._candidates.anchors.sum()
            )
        return fit(self._candidates, labels, self._modes)

    def _add_matches(self, model: Model) -> bool:
        """Add the model's matches that the candidates lack. False if they are too few to add."""
        known = self._candidates
        found = self._features.matches(self._settings(model), len(known.ends))
        new: Array = found[~np.isin(pair_codes(found), pair_codes(known.ends))]
        if len(new) <= _MIN_NEW_SHARE * known.matched(model).sum():
            return False
        self._candidates = replace(
            known,
            ends=np.concatenate([known.ends, new]),
            table=np.hstack([known.table, self._features.table(new)]),
        )
        return True

    def _settings(self, model: Model) -> Settings:
        features, weights = self._features.attributes, model.weights.tolist()
        chosen = {f.name: replace(f, weight=w) for f, w in zip(features, weights, strict=True) if w}
        attributes = sorted(chosen.values(), key=lambda attribute: -attribute.weight)
        return replace(
            self._problem.task.settings,
            attributes=list(map(self._with_nulls, attributes)),
            threshold=model.threshold,
            one_to_one=model.one_to_one,
            cohesion=COHESION,
        )

    def _with_nulls(self, attribute: Attribute) -> Attribute:
        nulls = self._problem.columns.nulls_of(self._problem.schema.pool_of(attribute))
        return replace(attribute, nulls=nulls)
