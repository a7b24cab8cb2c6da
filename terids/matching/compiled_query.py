"""A query as the kernels take it."""

from typing import NamedTuple

from terids.core.settings import Query, Settings
from terids.matching.evidence_model import weight_of
from terids.similarity.keywords import Keywords, keywords_of
from terids.similarity.measure import Measure


class CompiledQuery(NamedTuple):
    measure: Measure
    gamma: float  # the similarity to exceed (ρ) times the number of attributes
    alpha: float  # the probability that a match must exceed
    keywords: Keywords
    weight: float  # under an evidence model, the match weight that a match must exceed

    @staticmethod
    def of(query: Query, measure: Measure, settings: Settings) -> "CompiledQuery":
        rho = query.threshold if settings.prior is None else settings.min_similarity
        gamma, alpha = float(rho * len(measure.weights)), float(query.min_probability)
        keywords = keywords_of(tuple(query.topics), settings.folding)
        return CompiledQuery(measure, gamma, alpha, keywords, weight_of(query.threshold))
