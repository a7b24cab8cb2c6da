"""Named populations of many shapes. `python -m support.scenarios FOLDER` writes them all."""

import sys
from pathlib import Path

from support.population import USELESS, Population
from support.things import Firms, People, Places

CUSTOMER = (*People.COLUMNS, "email")
DIRTY = {"typos": 0.2, "nicknames": 0.12, "initials": 0.08, "swaps": 0.05, "spellings": 0.3}

SCENARIOS = {
    "customers": Population(5000, columns=CUSTOMER, seed=1),
    "small": Population(300, columns=("full_name", "email", "phone", "town"), seed=2),
    "dirty": Population(4000, **DIRTY, moves=0.15, blanks=0.15, sizes=(2, 10), seed=3),
    "households": Population(4000, households=0.55, twins=0.03, juniors=0.03, seed=4),
    "namesakes": Population(
        3000, columns=("given_name", "surname", "born", "town"), namesakes=0.3, seed=5
    ),
    "sparse": Population(4000, columns=CUSTOMER, blanks=0.35, seed=6),
    "placeholders": Population(4000, columns=(*CUSTOMER, "national_id"), placeholders=0.15, seed=7),
    "restated": Population(
        4000,
        columns=("given_name", "surname", "born", "street", "town", "postcode", *People.RESTATED),
        seed=8,
    ),
    "forty-columns": Population(
        2000, columns=(*People.COLUMNS, *People.FURTHER, *People.RESTATED, *USELESS), seed=9
    ),
    "large-clusters": Population(
        4000, duplicated=0.6, sizes=(2, 60), large=(600, 250, 100), seed=10
    ),
    "rare-matches": Population(8000, columns=CUSTOMER, duplicated=0.005, sizes=(2, 2), seed=11),
    "no-matches": Population(3000, duplicated=0, households=0.3, seed=12),
    "two-tables": Population(5000, tables=2, duplicated=0.5, households=0.25, seed=13),
    "two-tables-no-matches": Population(2000, tables=2, duplicated=0, seed=14),
    "three-tables-repeats": Population(
        4500,
        columns=("full_name", "born", "address", "email", "created", "status"),
        tables=3,
        repeats=True,
        duplicated=0.6,
        seed=15,
    ),
    "firms": Population(4000, Firms, branches=0.2, placeholders=0.04, blanks=0.15, seed=16),
    "firm-names": Population(
        2000, Firms, ("name",), duplicated=0.6, sizes=(2, 20), branches=0, blanks=0, seed=17
    ),
    "places": Population(4000, Places, tables=2, duplicated=0.6, branches=0.2, moves=0, seed=18),
    "places-one-table": Population(
        3000,
        Places,
        ("name", "address", "location", "phone"),
        households=0.3,
        moves=0,
        placeholders=0.04,
        seed=19,
    ),
    "twins": Population(3000, households=0.1, twins=0.25, seed=20),
}

if __name__ == "__main__":
    for name, population in SCENARIOS.items():
        population.generate().write(Path(sys.argv[1]) / name)
