"""`seqalloc fit`: fit a demand model to a history, and save it as a scenario."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from alloc_bench.cli.fitting_options import history_options
from alloc_bench.cli.help import Command
from alloc_bench.cli.history_options import read_as_told, series_failures
from alloc_bench.cli.outputs import Output, Outputs
from alloc_bench.cli.terminal import progress_bar, say_line
from alloc_support.text import amount


@click.command(
    cls=Command,
    examples=["sales.csv --time time --demand orders --episode day --budget 80% --out shop.json"],
)
@history_options(required=True, only_fitting=True)
@click.option(
    "--out", required=True, metavar="PATH", help="The scenario file; with --series, a folder."
)
def fit(
    out: str,
    budget: str,
    model: Any,
    context: bool,
    jobs: int,
    scheduler: str | None,
    **reading: Any,
) -> int:
    """Turn a history into a scenario file.

    It may be CSV, a workbook or Parquet.
    """
    import alloc_bench

    if reading["series"]:
        output = Output("--out", out, _save_each, holds=["*.json", "failures.csv"])
    else:
        output = Output("--out", out, _save_one)
    outputs = Outputs(output, inputs=reading["files"])
    with progress_bar("Fitting") as progress:
        history, prices = read_as_told(**reading)
        fitted = alloc_bench.fit(
            history,
            budget=budget,
            prices=prices,
            model=model,
            name=Path(out).stem,
            context=context,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    outputs.write(fitted)
    return series_failures(fitted)


def _save_one(problem: Any, path: str) -> None:
    from alloc_env import save_scenario

    save_scenario(problem, path)
    say_line(f"Wrote {path}: {problem.description}; budget {amount(problem.budget)}.")


def _save_each(problems: Any, path: str) -> None:
    from alloc_env import save_scenario
    from alloc_env.errors import counted
    from alloc_env.files import file_stem, write_atomically
    from alloc_planner.forecasting.forecaster import kind_of
    from alloc_support.spreadsheet import as_csv

    folder = Path(path)
    stems: Counter[str] = Counter()
    for name, problem in problems.items():
        stem = file_stem(name)
        stems[stem.casefold()] += 1  # some disks do not tell capitals apart
        repeat = stems[stem.casefold()]
        save_scenario(
            problem, folder / (f"{stem}.json" if repeat == 1 else f"{stem}.{repeat}.json")
        )
    kinds = Counter(kind_of(problem.demand) for problem in problems.values())
    models = ", ".join(f"{kind} for {times:,}" for kind, times in kinds.most_common())
    say_line(f"Wrote {counted(len(problems), 'scenario')} into {folder}: {models}.")
    if problems.failures:
        listing = folder / "failures.csv"
        write_atomically(listing, as_csv(["series", "reason"], problems.failures.items()))
        say_line(f"Wrote {listing}, for {len(problems.failures):,} that could not be fitted.")
