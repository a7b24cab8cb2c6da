"""Compiles the last kernels of a run, in a second process, while the first compiles its own.

Numba compiles on one core, and in the order in which a run needs its kernels. This calls the later
ones on a blank record, which needs none of the earlier ones. They then come from the cache.
"""

import numpy as np

from terids.core.attribute import Attribute
from terids.core.batch import Cells
from terids.core.settings import Settings, attributes_of
from terids.matching.compiled_query import CompiledQuery
from terids.matching.counts import Counts
from terids.matching.evidence_model import EvidenceModel
from terids.matching.evidence_stage import keep_likely
from terids.matching.refinement import refine
from terids.matching.search_input import SearchInput, SummarisedRecords, WindowBounds
from terids.matching.searches.token_search import TokenSearch
from terids.similarity.keywords import Keywords
from terids.similarity.measure import Measure
from terids.similarity.summary import Summary


def precompile() -> None:
    settings = Settings(attributes=[Attribute("a", evidence={"equal": 1})], prior=0)
    measure, cells = Measure.of(attributes_of(settings)), Cells.blank(1, 1)
    records = SummarisedRecords(np.zeros(1, np.int32), cells, Summary.zeros(1, 1))
    bounds = WindowBounds(np.zeros((1, 1), np.int64), np.arange(2), np.ones((1, 1), bool), 0)
    list(TokenSearch(measure, None, 1).find_pairs(SearchInput(records, records, bounds), 1.0))
    pairs = np.empty((0, 2), np.int32)
    no_keywords = Keywords(cells.values, np.empty(0, np.uint64))
    refine(records, records, pairs, CompiledQuery(measure, 1.0, 0.5, no_keywords, 0.0))
    keep_likely((cells, cells), pairs, EvidenceModel.of(settings), 0.0, Counts(), 1)


if __name__ == "__main__":
    precompile()
