"""Splink on DuckDB, as a process that reads files, trains without labels and writes its result.

Splink needs a newer Arrow than PyFlink allows, so it has an environment of its own, and this
module imports nothing of terids:

    .venv/splink/bin/python -m benchmarks.splink_peer dblp-acm DBLP2.csv ACM.csv --out pairs.csv
"""

from collections.abc import Sequence
from pathlib import Path

import click
import duckdb
import pyarrow as pa
from pyarrow import csv
from splink import DuckDBAPI, Linker, SettingsCreator

from benchmarks.splink_recipes import MACROS, RECIPES, Recipe

_PAIRS = """
    select stream_l as left_stream, id_l as left_id, stream_r as right_stream, id_r as right_id,
           match_weight
    from {}"""


def _trained(recipe: Recipe, files: Sequence[Path], database: duckdb.DuckDBPyConnection) -> Linker:
    """One file is deduplicated, and several are linked. Each is a stream named after its file."""
    database.execute(MACROS)
    api, tables = DuckDBAPI(database), []
    for place, file in enumerate(sorted(files, key=lambda file: file.stem)):
        rows = database.from_arrow(_read(file))
        # In all of these files the first column is the id.
        keys = f"""'{file.stem}' as stream, "{rows.columns[0]}" as id"""
        rows.select(f"{keys}, {recipe.columns}").create(f"input_{place}")
        tables.append(api.register(f"input_{place}"))
    settings = SettingsCreator(
        link_type="link_only" if len(files) > 1 else "dedupe_only",
        unique_id_column_name="id",
        comparisons=recipe.comparisons,
        blocking_rules_to_generate_predictions=recipe.blocking_rules,
        retain_matching_columns=False,
        additional_columns_to_retain=["stream"],
    )
    linker = Linker(tables, settings, log_level="ERROR")
    linker.training.estimate_probability_two_random_records_match(
        recipe.deterministic_rules, recipe.recall
    )
    linker.training.estimate_u_using_random_sampling(max_pairs=1e6, seed=1)
    for rule in recipe.training_rules:
        linker.training.estimate_parameters_using_expectation_maximisation(
            rule, estimate_without_term_frequencies=True
        )
    return linker


def _read(file: Path) -> pa.Table:
    """Every column as text. Arrow reads it, since one of the files is Latin-1."""
    data = file.read_bytes()
    encoding = "utf-8" if data.decode(errors="ignore").encode() == data else "latin-1"
    names = [name.strip('" \r') for name in data[: data.index(b"\n")].decode().split(",")]
    return csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(column_names=names, skip_rows=1, encoding=encoding),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), strings_can_be_null=True
        ),
    )


@click.command()
@click.argument("data_set", type=click.Choice(list(RECIPES)))
@click.argument("files", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--out", required=True, help="A CSV file of pairs, which `terids score` reads.")
@click.option(
    "--cluster",
    "weights",
    type=int,
    multiple=True,
    help="Also cluster at this match weight, into OUT.WEIGHT.csv. Repeatable.",
)
def main(data_set: str, files: Sequence[Path], out: str, weights: Sequence[int]) -> None:
    """Write the pairs of FILES that reach the lowest --cluster, or else a probability of 0.5."""
    database = duckdb.connect()
    linker = _trained(RECIPES[data_set](), files, database)
    scored = linker.inference.predict(threshold_match_weight=min(weights, default=0))
    database.sql(_PAIRS.format(scored.physical_name)).write_csv(out)
    for weight in weights:
        clusters = linker.clustering.cluster_pairwise_predictions_at_threshold(
            scored, threshold_match_weight=weight
        )
        rows = database.table(clusters.physical_name).select("stream, id, cluster_id")
        rows.write_csv(f"{out}.{weight}.csv")


if __name__ == "__main__":
    main()
