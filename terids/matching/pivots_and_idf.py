"""The pivots and IDF weights, which are fixed for the life of a window."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from terids.core.attribute import Attribute
from terids.core.batch import Cells
from terids.core.errors import InputError, InputWarning
from terids.core.settings import Settings, attributes_of
from terids.imputation.snapshot import Snapshot
from terids.similarity.idf import (
    Idf,
    TokenWeights,
    by_position,
    count_idf,
    read_idf_file,
    weigh,
    weigh_cells,
)
from terids.similarity.measure import Measure
from terids.similarity.pivot_selection import choose_pivots
from terids.similarity.pivots import Pivots
from terids.text.token_kinds import token_kind

#: Token weights for the attributes with ``idf = true``, by attribute position.
Weights = dict[int, TokenWeights]


class PivotsAndIdf(NamedTuple):
    """The summaries of stored records depend on these, so a later snapshot cannot replace them."""

    pivots: Pivots
    weights: Weights
    folding: int | None = None  # on Flink, that of the job's state

    @staticmethod
    def of(pivots: Pivots, weights: Weights) -> "PivotsAndIdf":
        """Take the given pivots, such as a snapshot's, and apply the weights to them."""
        values = weigh(pivots.values, pivots.starts, weights, len(pivots.starts) - 1)
        return PivotsAndIdf(Pivots(pivots.starts, values), weights)

    @staticmethod
    def chosen_from(cells: Cells, settings: Settings, weights: Weights) -> "PivotsAndIdf":
        """Choose the pivots from the first batch, for a run without a snapshot."""
        return PivotsAndIdf.of(choose_pivots(cells, Measure.of(attributes_of(settings))), weights)

    @staticmethod
    def for_run(
        settings: Settings, weights: Weights, pivots: Pivots | None, first: Cells | None
    ) -> "PivotsAndIdf":
        """The index's pivots, or else ones from the first batch.

        None is chosen under upsert, as a pivot would keep a deleted record's value. Nor is one
        under a model without `Settings.min_similarity`, as no bound would use it.
        """
        if pivots is not None:
            return PivotsAndIdf.of(pivots, weights)
        assert first is not None
        is_unused = settings.prior is not None and not settings.min_similarity
        sample = first.take(np.empty(0, np.int64)) if settings.upsert or is_unused else first
        return PivotsAndIdf.chosen_from(sample, settings, weights)

    def weigh(self, cells: Cells) -> Cells:
        return weigh_cells(cells, self.weights)


def load_weights(settings: Settings, snapshot: Snapshot | None) -> Weights:
    """The IDF weights that the settings ask for: from their file, or else from the repository."""
    attributes = attributes_of(settings)
    wanted = [attribute for attribute in attributes if attribute.idf]
    if not wanted:
        return {}
    if settings.idf_file is not None:
        idf = _read_idf(Path(settings.idf_file), wanted)
    elif snapshot is not None:
        cells = snapshot.repository.cells(np.arange(snapshot.size))
        idf = count_idf(cells, [attributes[j] for j in snapshot.places_in(attributes)])
    else:
        raise InputError(
            f"attribute {wanted[0].name!r} has idf = true, but the run has no IDF weights. "
            "Name an index, or the idf_file that terids tune writes."
        )
    return by_position(idf, attributes)


def _read_idf(path: Path, wanted: Sequence[Attribute]) -> Idf:
    idf = read_idf_file(path).weights
    for attribute in wanted:
        table, kind = idf.get(attribute.name), token_kind(attribute)
        basic_kind = kind.partition(";")[0]
        if table is None or table.kind.partition(";")[0] != basic_kind or not table.is_sound():
            raise InputError(
                f"{path} has no weights for the {basic_kind} of attribute "
                f"{attribute.name!r}. Run terids tune again, or set idf = false."
            )
        if table.kind != kind:
            message = (
                f"{path} was made when attribute {attribute.name!r} had other stop words, synonyms "
                "or another tolerance, so the tokens that those bring count as rare. Run terids "
                "tune again with this config."
            )
            warnings.warn(message, InputWarning, stacklevel=1)
    return idf
