"""Writes the results of the paper's experiments: a table, charts and a summary."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from terids.evaluation.baselines import METHODS
from terids.evaluation.data_split import REPOSITORIES
from terids.evaluation.experiment import PRUNINGS, Result
from terids.io.event_writers import open_writer


def write_results(results: Sequence[Result], path: Path) -> None:
    rounded = [
        {
            name: round(value, 6) if isinstance(value, float) else value
            for name, value in row.items()
        }
        for row in results
    ]
    table = pa.Table.from_pylist(rounded)
    with open_writer(path, table.schema) as writer:
        writer.write(table)


def draw_charts(results: Sequence[Result], sweeps: Sequence[str], folder: Path) -> None:
    from terids.evaluation import charts

    by_repository = {kind: [r for r in results if r["repository"] == kind] for kind in REPOSITORIES}
    panels = [
        [charts.Panel(f"{kind} repository", sweep, kind_results) for sweep in sweeps]
        for kind, kind_results in by_repository.items()
    ]
    if sweeps:
        charts.draw_sweeps(panels, "f_score", folder / "f-score.png")
        charts.draw_sweeps(panels, "ms_per_timestamp", folder / "time.png")
    bars = {
        METHODS[result["method"]].label: result
        for result in by_repository["overlapping"]
        if result["sweep"] == "default"
    }
    charts.draw_pruning(bars, folder / "pruning.png")
    charts.draw_cost(bars, folder / "cost.png")


def summary(results: Sequence[Result]) -> str:
    first = results[0]
    topics = f"{first['on_topic']:.1f}% hold {first['topics']}" if first["topics"] else "no topics"
    lines = [
        f"{first['records']:,} records streamed, {topics}. {first['true_pairs']:,} true pairs "
        "share a window and a topic.",
        "F-scores measure accuracy."
        if first["measure"] == "accuracy"
        else "Without a truth, F-scores measure agreement with the result on unmasked data.",
        "",
        f"{'repository':12}{'method':33}     F  precision  recall  of all  pruned  ms/timestamp",
    ]
    lines += [
        f"{r['repository']:12}{METHODS[r['method']].label:33}{r['f_score']:6.1f}"
        f"{r['precision']:11.1f}{r['recall']:8.1f}{r['recall_of_all']:8.1f}"
        f"{sum(r[name] for name in PRUNINGS):8.2f}{r['ms_per_timestamp']:14.4f}"
        for r in results
    ]
    return "\n".join(lines)
