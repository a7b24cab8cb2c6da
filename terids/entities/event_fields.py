"""The fields that events have under some settings, and the columns that describe their records."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from terids.core.arrow_columns import numbers, only_where, scattered
from terids.core.batch import MIN_TIME, Included
from terids.core.errors import InputError
from terids.core.ragged import Array, Texts
from terids.core.settings import Settings, attributes_of
from terids.entities.clusters import NO_ROW
from terids.entities.record_table import RecordTable
from terids.matching.events import pair_schema

_SIDES = "left", "right"
_KEY = [("stream", pa.string()), ("id", pa.string()), ("seq", pa.int64())]
_ORIGIN = {"time": pa.string(), "partition": pa.int64(), "offset": pa.int64()}


def is_revised(settings: Settings) -> bool:
    """Whether a later record can change an answer that has been given."""
    return bool(settings.upsert or settings.best)


def event_schema(settings: Settings, revised: bool = False) -> pa.Schema:
    """The fields of the events. A field that an event does not have is null."""
    fields, revised = list(pair_schema(settings)), revised or is_revised(settings)
    if settings.entities:
        names = ["entity", "absorbed", *(f"merged_{a.name}" for a in attributes_of(settings))]
        fields += [(name, pa.string()) for name in names]
    if revised and settings.entities:
        fields += [("part", pa.string()), ("members", pa.list_(pa.struct(_KEY)))]
    if revised:
        fields.append(("reason", pa.string()))
    for name in set(settings.include) & dict(_KEY).keys():
        raise InputError(
            f"the column {name!r} cannot be included, as events have a left_{name} of their own. "
            "Leave it out, or rename the column."
        )
    included = dict.fromkeys(settings.include, pa.string())
    included |= {name: kind for name, kind in _ORIGIN.items() if included and name not in included}
    return pa.schema(fields + [(f"{s}_{name}", k) for s in _SIDES for name, k in included.items()])


def sides_of(ends: Array, table: RecordTable) -> Array:
    """The rows of some pairs as left and right, as `match_events` has them."""
    streams = table.keys.stream[ends]
    return np.where(streams[:, 1:] < streams[:, :1], ends[:, ::-1], ends)


def key_columns(sides: Array, table: RecordTable, streams: Sequence[str]) -> dict[str, pa.Array]:
    """The stream, id and seq of each event's left and right row, which may be NO_ROW."""
    columns = {}
    for side, rows in zip(_SIDES, sides.T, strict=True):
        known = rows != NO_ROW
        keys = table.keys.take(rows[known])
        names = Texts.of(streams).take(keys.stream.astype(np.int64))
        columns[f"{side}_stream"] = scattered(names, known)
        columns[f"{side}_id"] = scattered(keys.ids, known)
        columns[f"{side}_seq"] = only_where(numbers(table.keys.seq[rows]), known)
    return columns


def included_columns(
    sides: Array, included: Included | None, names: Sequence[str]
) -> dict[str, pa.Array]:
    """What ``--include`` adds for the same rows, in the order of the schema."""
    if included is None:
        return {}
    columns = {}
    for side, rows in zip(_SIDES, sides.T, strict=True):
        known = rows != NO_ROW
        for j, name in enumerate(names):
            column = scattered(included.texts.take(rows[known] * included.width + j), known)
            is_filled = np.diff(np.frombuffer(column.buffers()[1], np.int32)) > 0
            columns[f"{side}_{name}"] = only_where(column, is_filled)
        for name, values in zip(_ORIGIN, included.origins[rows].T, strict=True):
            has_value = known & (values != MIN_TIME)
            columns.setdefault(
                f"{side}_{name}",
                scattered(_spelled(values[has_value]), has_value)
                if name == "time"
                else only_where(numbers(values), has_value),
            )
    return columns


def _spelled(times: Array) -> Texts:
    """Times in ISO 8601 and UTC, with a fraction of a second only where there is one."""
    texts = np.datetime_as_string(times.view("datetime64[us]")).tolist()
    return Texts.of(text.removesuffix("000").removesuffix(".000") + "Z" for text in texts)
