"""The search for each value of ``--search``."""

from terids.matching.pivots_and_idf import PivotsAndIdf
from terids.matching.searches.grid import GridSearch
from terids.matching.searches.join import JoinSearch
from terids.matching.searches.scan import Scan
from terids.matching.searches.search import Search
from terids.matching.searches.token_search import TokenSearch
from terids.similarity.measure import Measure


def create_search(
    name: str, measure: Measure, pivots_and_idf: PivotsAndIdf, blocking: int | None
) -> Search:
    if name == "tokens":
        return TokenSearch(measure, blocking)
    if name == "join":
        return JoinSearch(pivots_and_idf)
    return Scan(measure) if name == "scan" else GridSearch()
