"""``terids run`` on the embedded engine. This module does not import PyFlink."""

from collections.abc import Sequence
from pathlib import Path

from terids.core.console import Console, announce_attributes
from terids.core.settings import FOLDING, Settings
from terids.core.ticks import Clock
from terids.embedded.engine import Engine
from terids.embedded.run_state import KnownIds, RunState, checksums, fixed_settings
from terids.imputation.snapshot import Snapshot
from terids.io.event_writers import open_writer
from terids.io.inputs import Inputs
from terids.io.read_options import ReadOptions
from terids.io.sources import Source
from terids.matching.counts import Totals
from terids.matching.folding import with_folding
from terids.matching.state_settings import check_state_settings


def run_embedded(
    sources: Sequence[Source],
    settings: Settings,
    read: ReadOptions,
    snapshot: Snapshot | None,
    out: str | None,
    console: Console,
    state_file: Path | None = None,
) -> Totals:
    """Match the sources to their end, and write the events to ``out`` or standard output.

    Args:
        state_file: Has the state of the runs before, if any, and gets that of this one. It is
            written after the events, so a run that fails can be repeated.
    """
    given, saved = settings, RunState.load(state_file) if state_file else None
    files = checksums(sources, settings) if state_file else {}
    if saved is not None:
        assert state_file is not None
        place = f"the state in {state_file.parent}"
        saved.check_streams(sources, place)
        settings = settings.replace(attributes=settings.attributes or saved.settings.attributes)
        fixed = fixed_settings(settings, saved.clock.streams, snapshot is not None)
        check_state_settings(saved.fixed, fixed, place)
        known = [source for source in files if files[source] in saved.files.get(source.name, ())]
        console.say(
            *(f"{s.location} is in the state already, and is not read again." for s in known)
        )
        sources = [source for source in sources if source not in known]
        if not sources and out and Path(out).is_file():
            console.say(f"Nothing is new, so {out} stays as it is.")
            out = None
    settings = with_folding(settings, snapshot, saved.settings.folding if saved else None)
    with Inputs(sources, settings, read) as inputs:
        settings, clock = inputs.settings, saved.clock if saved else Clock.new(inputs.streams)
        inputs.check_for_run(is_whole=saved is None)
        engine = Engine(settings, clock.streams, snapshot, state=saved.engine if saved else None)
        known_ids, earlier_files = KnownIds(saved), saved.files if saved else {}
        del saved  # the engine has copied its records
        with open_writer(out, engine.no_events.schema) as writer:
            announce_attributes(given, settings, console)
            with console.progress("Matching") as show:
                batches = map(known_ids.checked, inputs.batches(clock=clock))
                is_live = inputs.progress() is None  # a pipe's events must not wait for more input
                for events in map(engine.step, batches) if is_live else engine.steps(batches):
                    writer.write(events)
                    show(inputs.progress())
                writer.write(engine.finish())
    if state_file is not None and sources:
        for source in (source for source in sources if source in files):
            earlier_files.setdefault(source.name, []).append(files[source])
        fixed = fixed_settings(settings, clock.streams, snapshot is not None)
        settings = settings.replace(folding=settings.folding or FOLDING)
        RunState(settings, fixed, clock, engine.state(), earlier_files).save(state_file)
    return Totals(engine.counts, inputs.rejected, sizes=tuple(inputs.sizes))
