"""Matching from Python: `Resolver` takes records as they arrive, `resolve` whole tables."""

import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from terids.core.batch import Batch, Rows
from terids.core.errors import InputError, InputWarning, choices
from terids.core.settings import Settings, given_settings
from terids.core.ticks import MIN_TIME, TickAssigner, merge
from terids.embedded.engine import Engine
from terids.entities.ledger import event_schema
from terids.index_build.index import Index, given_snapshot
from terids.io.atomic import Location
from terids.io.columns import RecordReader, lacks_id, resolve_attributes
from terids.io.dataframes import (
    as_tables,
    headers_of,
    in_batches,
    index_labels,
    is_pandas,
    read_table,
)
from terids.io.row_numbers import as_ids
from terids.matching.checks import with_attributes
from terids.matching.folding import with_folding
from terids.text.tokens import Tokeniser


class Resolver:
    """Matches records in this process, and knows the pairs that are now in the window.

    The records of each call are ordered after those of all earlier calls. A call that raises for a
    bad record adds nothing. A call that raises for a pair with too many imputed attributes has
    added all its records and left out only such pairs; the next call returns its events too.

    A stream whose first records have no id is numbered from 0, and none of its records may have
    one. Once any stream has ids, only `add_table` can begin a numbered one.

    Args:
        streams: The names of the streams.
        settings: How to match. The settings must name the attributes, unless the index does.
        index: Imputes missing values: an `Index`, or the path of its snapshot.

    >>> resolver = Resolver(["shop", "depot"], Settings(attributes=["name"]))
    >>> resolver.add("shop", {"id": "s1", "name": "Red kettle, 2 l"})
    []
    >>> [event] = resolver.add("depot", {"id": "d7", "name": "kettle red 2 L"})
    >>> event["left_id"], event["right_id"], event["similarity"]
    ('d7', 's1', 1.0)
    """

    def __init__(
        self,
        streams: Sequence[str],
        settings: Settings | None = None,
        index: Index | Location | None = None,
    ) -> None:
        snapshot = given_snapshot(index)
        settings = with_folding(with_attributes(given_settings(settings), snapshot), snapshot)
        names = [streams] if isinstance(streams, str) else sorted(set(streams))
        self._feeder = _Feeder(names, settings)
        self._engine = Engine(settings, names, snapshot, is_interactive=True)
        self._readers = {name: RecordReader(settings, name) for name in names}
        self._counts = dict.fromkeys(names, 0)  # of the records added
        self._numbered: set[str] = set()
        self._finished = False
        self._unreported: list[pa.Table] = []  # the events of calls that raised

    def add(self, stream: str, record: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Add one record. Returns the events that it causes, as ``terids run`` writes them."""
        self._check_can_add(stream)
        if not isinstance(record, Mapping):
            raise InputError(f"a record is a dict, not a {type(record).__name__}. See add_table.")
        reader = self._readers[stream]
        for warning in reader.missing_key_warnings():
            warnings.warn(warning, InputWarning, stacklevel=2)
        is_numbered = self._is_numbered(stream, (key for key in record if isinstance(key, str)))
        has_ids = any(count and s not in self._numbered for s, count in self._counts.items())
        if has_ids and stream not in self._numbered:
            is_numbered = False  # one record cannot show that its whole stream has no ids
        ids = as_ids(np.array([self._counts[stream]])) if is_numbered else None
        events = self._run({stream: reader.rows([record], ids)}, [stream] if is_numbered else [])
        rows = events.to_pylist() if events.num_rows else []
        return [{name: value for name, value in row.items() if value is not None} for row in rows]

    def add_table(self, tables: Mapping[str, Any]) -> pa.Table:
        """Add Arrow tables or DataFrames, given by stream name, and return the events.

        The tables are merged as files are: by time if there is a time column, and otherwise row k
        of each arrives at the same tick.
        """
        arrow, settings = as_tables(tables), self._feeder.settings
        for stream in arrow:
            self._check_can_add(stream)
        headers = {s: table.column_names for s, table in arrow.items() if table.num_rows}
        numbered = [s for s, header in headers.items() if self._is_numbered(s, header)]
        rows = {
            s: read_table(table, tables[s], settings, s, index_labels(tables[s]), self._counts[s])
            for s, table in arrow.items()
        }
        return self._run(rows, numbered)

    def pairs(self) -> pa.Table:
        """The match events of the pairs whose records are both still in the window."""
        assert self._engine.ledger is not None
        return self._engine.ledger.current()

    def finish(self) -> pa.Table:
        """End the input. Returns the events held until then: one-to-one's last matches."""
        self._finished = True
        return self._with_unreported(self._engine.finish())

    def _is_numbered(self, stream: str, keys: Iterable[str]) -> bool:
        """Whether records with these keys get numbers. A stream cannot mix numbers and ids."""
        is_numbered = lacks_id(self._feeder.settings, stream, keys)
        if self._counts[stream] and is_numbered != (stream in self._numbered):
            raise InputError(
                f"stream {stream!r}: this record has {'no' if is_numbered else 'an'} id, unlike "
                "the earlier ones. Give an id to every record of a stream, or to none."
            )
        return is_numbered

    def _run(self, rows: Mapping[str, Rows], numbered: Collection[str]) -> pa.Table:
        events = self._feeder.run(self._engine, rows)
        self._numbered.update(numbered)
        for stream, added in rows.items():
            self._counts[stream] += added.size
        if undecided := self._engine.take_undecided():
            self._unreported.append(events)
            raise undecided[0].error()
        return self._with_unreported(events)

    def _with_unreported(self, events: pa.Table) -> pa.Table:
        earlier, self._unreported = self._unreported, []
        return pa.concat_tables([*earlier, events]) if earlier else events

    def _check_can_add(self, stream: str) -> None:
        if self._finished:
            raise InputError("this Resolver has finished. Make a new one to add more records.")
        if stream not in self._readers:
            raise InputError(f"there is no stream {stream!r}. {choices(stream, self._readers)}")


def resolve(
    tables: Mapping[str, Any],
    settings: Settings | None = None,
    index: Index | Location | None = None,
) -> Any:
    """The events of some Arrow tables, DataFrames or lists of dicts, as ``terids run`` gives them.

    Returns a pandas DataFrame if every table is one, or else an Arrow table. The default window is
    only 1,000 rows: ``Settings(window="all")`` compares every row with every other.

    Ids come back as text. Without an id column they are the labels of a pandas index, if those are
    distinct, or else row numbers from 0.

    >>> shop, depot = [{"id": 1, "name": "red kettle"}], [{"id": 7, "name": "Kettle (red)"}]
    >>> resolve({"shop": shop, "depot": depot}).select(["left_id", "right_id"]).to_pylist()
    [{'left_id': '7', 'right_id': '1'}]
    """
    settings, snapshot, arrow = given_settings(settings), given_snapshot(index), as_tables(tables)
    settings = with_folding(resolve_attributes(settings, headers_of(arrow)), snapshot)
    engine = Engine(settings, list(arrow), snapshot)
    rows = {
        s: read_table(table, tables[s], settings, s, index_labels(tables[s]))
        for s, table in arrow.items()
    }
    events = pa.concat_tables([_Feeder(list(arrow), settings).run(engine, rows), engine.finish()])
    return events.to_pandas() if all(map(is_pandas, tables.values())) else events


class _Feeder:
    """Feeds an engine with each call's records, at ticks after those of all earlier calls."""

    def __init__(self, streams: Sequence[str], settings: Settings) -> None:
        self.settings = settings
        self._assigners = {name: TickAssigner(number) for number, name in enumerate(streams)}
        self._tokeniser = Tokeniser.of(settings)
        self._no_events = pa.Table.from_batches([], event_schema(settings))
        self._was_interrupted = False

    def run(self, engine: Engine, rows: Mapping[str, Rows]) -> pa.Table:
        if self._was_interrupted:
            raise InputError(
                "an earlier call stopped halfway through its records, so this Resolver's results "
                "would be wrong. Make a new one."
            )
        time, rank = max((assigner.time, assigner.rank) for assigner in self._assigners.values())
        for stream, (ids, times, _) in rows.items():
            if times is not None and ids.size and times[0] < time:
                raise InputError(
                    f"record {ids.at(0)!r} of stream {stream!r} is {(time - times[0]) / 1e6:g} s "
                    "older than one that was added before. Add records in order of time."
                )
        for assigner in self._assigners.values():
            assigner.time, assigner.rank = time, rank
        batches = merge(
            [self._batches(self._assigners[s], stream_rows) for s, stream_rows in rows.items()]
        )
        events = [self._no_events]
        for batch in batches:
            self._was_interrupted = True
            events.append(engine.step(batch))
        self._was_interrupted = False
        return pa.concat_tables(events)

    def _batches(self, assigner: TickAssigner, rows: Rows) -> Iterator[Batch]:
        for part in in_batches(rows):
            ids, times, _ = part
            if times is None:  # continue the arrival counter that all streams share
                times = np.arange(ids.size) + (
                    0 if assigner.time == MIN_TIME else assigner.time + 1
                )
            yield self._tokeniser.batch(assigner.keys(ids, times), part, self.settings.entities)
