"""What every way of tuning is given, and what it gives back."""

from typing import NamedTuple

from terids.core.errors import InputError
from terids.core.ragged import Array
from terids.core.settings import Settings
from terids.evaluation.truth.reading import TruthReader
from terids.imputation.snapshot import Snapshot
from terids.similarity.idf import Idf
from terids.tuning.accuracy import Accuracy
from terids.tuning.answers.given import Answers
from terids.tuning.columns import Columns
from terids.tuning.labelled import SampleTruth
from terids.tuning.nearest import Neighbours, NeighbourSearch
from terids.tuning.records import Schema
from terids.tuning.sampling import Sample

#: The cohesion of tuned settings, unless the labels show a better one. It is just above a third,
#: so that one match does not take a record into an entity of three.
COHESION = 0.34


class NothingShared(InputError):
    """No two records have anything in common, or there are no two to compare."""


class Task(NamedTuple):
    """The inputs of tuning, other than the sources."""

    settings: Settings  # with a snapshot, these must name the snapshot's attributes
    snapshot: Snapshot | None = None
    one_to_one: bool | None = None  # None leaves it to tuning
    read_truth: TruthReader | None = None


class Problem(NamedTuple):
    task: Task
    schema: Schema
    total: int  # how many records the input has, with the copies that are left out
    sample: Sample  # with its placeholders blanked
    columns: Columns
    truth: SampleTruth | None
    decided: Answers  # the yeses and noes of `Settings.decisions`
    search: NeighbourSearch
    neighbours: Neighbours  # of every record
    mutual: Array  # the pairs of records that are each other's nearest, most similar first

    @property
    def likely(self) -> Array:
        """Pairs that probably match."""
        if self.truth and self.truth.is_complete:
            return self.truth.true
        return self.mutual[: len(self.mutual) // 2 + 1]


class Fit(NamedTuple):
    """Settings for a problem, and how good they are."""

    settings: Settings
    idf: Idf
    accuracy: Accuracy
    merit: float  # to compare fits by: the F-score on labels, or else the estimated true matches
    matches: Array  # the pairs of rows that the settings match
