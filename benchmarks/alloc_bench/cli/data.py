"""The commands that start from a user's own history: fit and backtest."""

import re
from pathlib import Path
from typing import Any

import click

from alloc_bench.cli.output import (
    check_outputs,
    deliver_results,
    json_option,
    progress_bar,
    report_option,
    say,
)
from alloc_bench.cli.simulated import DECIMAL_MARKS, agents_option, decimal_option, number_list
from alloc_bench.terminal import amount, printable


def _choice(name: str, *choices: str, help: str, **settings: Any) -> Any:
    return click.option(name, type=click.Choice(choices), help=help, **settings)


_OPTIONS = [
    click.argument("files", nargs=-1, required=True, metavar="HISTORY..."),
    click.option(
        "--time",
        multiple=True,
        metavar="COLUMN",
        help="Give it twice for a date and an hour. Without it, each row is one episode.",
    ),
    click.option("--demand", metavar="COLUMN"),
    _choice("--episode", "day", "week", "year", help="Weeks begin on Monday."),
    click.option("--prices", metavar="LIST|COLUMN", help="As 1,3,2 or a column.  [default: flat]"),
    click.option(
        "--budget", required=True, metavar="UNITS|PERCENT%", help="90% is of the mean total demand."
    ),
    _choice(
        "--model", "auto", "lognormal", "mixture", "copula", default="auto", help="[default: auto]"
    ),
    click.option("--resample", metavar="LENGTH", help="A period's length: 15min, 1h, 1d, 1month."),
    _choice("--aggregate", "sum", "mean", help="How to resample demand.  [default: sum]"),
    _choice("--stamps", "start", "end", help="Which end of its interval a stamp marks."),
    _choice("--fill", "zero", "interpolate", help="Fill gaps, and average repeated periods."),
    click.option("--clip-negative", is_flag=True, help="Count negative demand as zero."),
    decimal_option,
    _choice("--date-order", "dmy", "mdy", "ymd", help="The order in dates, if in doubt."),
    click.option("--timezone", metavar="ZONE", help="Convert stamps that have an offset to it."),
    click.option("--encoding", metavar="NAME", help="The text encoding, if in doubt."),
    click.option("--sheet", metavar="NAME", help="The workbook's sheet, if in doubt."),
]


def _history_options(command: Any) -> Any:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def _read(
    files: tuple[str, ...], prices: str | None, decimal: str | None, **reading: Any
) -> tuple[Any, list[float] | None]:
    """The history, and the prices if they are a list."""
    import alloc_bench

    listed = prices is not None and re.fullmatch(r"[-+\d.,;\se]*\d[-+\d.,;\se]*", prices)
    tariff = number_list("--prices", str(prices)) if listed else None
    reading |= {"price": None if listed else prices, "decimal": DECIMAL_MARKS[decimal]}
    return alloc_bench.read_history(files, **reading), tariff


@click.command()
@_history_options
@click.option("--out", required=True, metavar="FILE", help="The scenario file to write.")
def fit(out: str, budget: str, model: Any, **reading: Any) -> None:
    """Turn a history (CSV, TSV or xlsx) into a scenario file."""
    import alloc_bench
    from alloc_env import save_scenario

    check_outputs(out, None, *reading["files"])
    history, prices = _read(**reading)
    name = Path(out).stem
    problem = alloc_bench.fit(history, budget=budget, prices=prices, model=model, name=name)
    save_scenario(problem, out)
    say(printable(f"Wrote {out}: {problem.description}; budget {amount(problem.budget)}."))


@click.command()
@_history_options
@click.option("--holdout", default=0.25, show_default=True, help="The share of episodes to replay.")
@click.option("--refit", type=int, metavar="N", help="Fit the model again every N episodes.")
@agents_option
@json_option
@report_option
def backtest(
    budget: str,
    model: Any,
    holdout: float,
    refit: int | None,
    agents: tuple[str, ...],
    json_file: str | None,
    report: str | None,
    **reading: Any,
) -> int:
    """Fit on the earlier episodes, and replay the later ones."""
    import alloc_bench

    check_outputs(json_file, report, *reading["files"], *agents)
    history, prices = _read(**reading)
    with progress_bar("Backtesting") as progress:
        results = alloc_bench.backtest(
            history,
            budget=budget,
            prices=prices,
            model=model,
            holdout=holdout,
            agents=agents or None,
            refit=refit,
            progress=progress,
        )
    return deliver_results(results, json_file, report)


COMMANDS = [fit, backtest]
