"""The search for each value of ``--search``."""

from terids.matching.evidence_model import EvidenceModel
from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.searches.grid import GridSearch
from terids.matching.searches.join import JoinSearch
from terids.matching.searches.key_search import KeySearch
from terids.matching.searches.scan import Scan
from terids.matching.searches.search import Search
from terids.matching.searches.token_search import TokenSearch
from terids.similarity.measure import Measure


def create_search(
    name: str,
    measure: Measure,
    pivots_and_idf: PivotsAndIdf,
    model: EvidenceModel | None,
    threads: int,
) -> Search:
    if name == "tokens":
        if model is not None and len(model.keys.parts):
            return KeySearch(model, threads)
        return TokenSearch(measure, None if model is None else model.blocking, threads)
    if name == "join":
        return JoinSearch(pivots_and_idf)
    return Scan(measure) if name == "scan" else GridSearch()
