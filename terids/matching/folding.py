"""Settles a run's folding. Stored tokens match only those that are folded as they were."""

from pathlib import Path

from terids.core.errors import InputError
from terids.core.settings import Settings, attributes_of
from terids.imputation.snapshot import Snapshot
from terids.similarity.idf import read_idf_file

_ASKED = "the config or the settings"


def with_folding(
    settings: Settings, snapshot: Snapshot | None, saved: int | None = None
) -> Settings:
    """The settings, with the folding of the run's files. Raises `InputError` if those differ.

    Args:
        saved: The folding of the state that the run resumes from.
    """
    foldings = {
        _ASKED: settings.folding,
        "the saved state": saved,
        "the index": snapshot and snapshot.folding,
    }
    if settings.idf_file is not None and any(a.idf for a in attributes_of(settings)):
        foldings[settings.idf_file] = read_idf_file(Path(settings.idf_file)).folding
    known = {place: folding for place, folding in foldings.items() if folding}
    if len(set(known.values())) > 1:
        old, new = (next(place for place in known if known[place] == f) for f in (1, 2))
        raise InputError(
            f"folding 1, which keeps letters such as ø, comes from {old}, and folding 2, which "
            f"reads ø as o, from {new}. {_fix(old, new)}"
        )
    return settings.replace(folding=next(iter(known.values()))) if known else settings


def _fix(old: str, new: str) -> str:
    if _ASKED in (old, new):
        folding, other = (2, new) if old == _ASKED else (1, old)
        return f"Write folding = {folding} in the config, or make {other} again with that config."
    if "the saved state" in (old, new):
        folding, other = (1, new) if old == "the saved state" else (2, old)
        return f"Make {other} again with folding = {folding} in its config, or start afresh."
    return f"Make {old} again, with terids {'index' if old == 'the index' else 'tune'}."
