"""The options of the commands that start from a user's own history."""

import re
from typing import Any

import click

from alloc_bench.cli.options import (
    DECIMAL_MARKS,
    decimal_option,
    number_list,
)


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


def history_options(command: Any) -> Any:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def read_as_told(
    files: tuple[str, ...], prices: str | None, decimal: str | None, **reading: Any
) -> tuple[Any, list[float] | None]:
    """The history, and the prices if they are a list."""
    import alloc_bench

    listed = prices is not None and re.fullmatch(r"[-+\d.,;\se]*\d[-+\d.,;\se]*", prices)
    tariff = number_list("--prices", str(prices)) if listed else None
    reading |= {"price": None if listed else prices, "decimal": DECIMAL_MARKS[decimal]}
    return alloc_bench.read_history(files, **reading), tariff
