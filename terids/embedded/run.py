"""``terids run`` on the embedded engine. This module does not import PyFlink."""

from collections.abc import Sequence

from terids.core.console import Console, announce_attributes
from terids.core.settings import Settings
from terids.embedded.engine import Engine
from terids.entities.ledger import event_schema
from terids.imputation.snapshot import Snapshot
from terids.io.inputs import Inputs
from terids.io.read_options import ReadOptions
from terids.io.sources import Source
from terids.io.writers import open_writer
from terids.matching.counts import Totals
from terids.matching.folding import with_folding


def run_embedded(
    sources: Sequence[Source],
    settings: Settings,
    read: ReadOptions,
    snapshot: Snapshot | None,
    out: str | None,
    console: Console,
) -> Totals:
    """Match the sources to their end, and write the events to ``out`` or standard output."""
    with Inputs(sources, with_folding(settings, snapshot), read) as inputs:
        engine = Engine(inputs.settings, inputs.streams, snapshot)
        with open_writer(out, event_schema(inputs.settings)) as writer:
            announce_attributes(settings, inputs.settings, console)
            with console.progress("Matching") as show:
                for batch in inputs.batches():
                    writer.write(engine.step(batch))
                    show(inputs.progress())
                writer.write(engine.finish())
    return Totals(engine.counts, inputs.rejected, sizes=tuple(inputs.sizes))
