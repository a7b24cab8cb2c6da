"""Makes a `Batch` of some rows, with all that the settings need of them."""

import numpy as np

from terids.core.attribute import ALL_COLUMNS
from terids.core.batch import MIN_TIME, Batch, Included, Keys, Rows
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings, attributes_of
from terids.text.digests import digests_of
from terids.text.tokens import Tokeniser


class BatchMaker:
    """``with_texts`` keeps each cell as it was written, which entities always need."""

    def __init__(self, settings: Settings, with_texts: bool = False) -> None:
        self.tokeniser = Tokeniser.of(settings)
        self._settings, self._with_texts = settings, with_texts or settings.entities
        self._pools_all = [
            any(ALL_COLUMNS in columns for columns in (a.columns, *a.stream_columns.values()))
            for a in attributes_of(settings)
        ]

    def __call__(self, keys: Keys, rows: Rows, offsets: Array | None = None) -> Batch:
        """``offsets`` are from Kafka: each row's partition, offset and timestamp in ms."""
        return Batch(
            keys,
            self.tokeniser(rows.columns),
            self.tokeniser.spellings(rows.columns) if self._with_texts else None,
            _included(keys, rows, offsets) if self._settings.include else None,
            digests_of(rows, self._pools_all) if self._settings.upsert else None,
        )


def _included(keys: Keys, rows: Rows, offsets: Array | None) -> Included:
    origins = np.full((rows.size, 3), MIN_TIME)
    if offsets is not None:
        origins[:, 0], origins[:, 1:] = keys.time, offsets[:, :2]
    if rows.times is not None:
        origins[:, 0] = rows.times
    width = len(rows.included)
    by_record = np.arange(width * rows.size).reshape(width, rows.size).T.ravel()
    return Included(width, Texts.concat(rows.included).take(by_record), origins)
