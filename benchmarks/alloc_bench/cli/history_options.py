"""The options of the commands that start from a user's own history."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from alloc_bench.cli.first_contact import suggesting_a_command
from alloc_bench.cli.options import (
    DECIMAL_MARKS,
    decimal_option,
    number_list,
)
from alloc_bench.cli.terminal import complain_of_failures, say_line

Command = TypeVar("Command")

_LIST_OF_NUMBERS = re.compile(r"[-+\d.,;\se]*\d[-+\d.,;\se]*")  # 1,3,2.5


def _choice(name: str, *choices: str, help: str, **settings: Any) -> Any:
    return click.option(name, type=click.Choice(choices), help=help, **settings)


def _column(name: str, help: str, **settings: Any) -> Any:
    return click.option(name, metavar="COLUMN", help=help, **settings)


_COLUMNS = [
    _column(
        "--time",
        "Repeat it for a stamp in up to five parts. Without it, each row is one episode, or with "
        "--episode a series with its dates across the header.",
        multiple=True,
    ),
    _column("--demand", "The units of each row."),
    click.option("--count", is_flag=True, help="In place of --demand: each row is one unit."),
    _choice(
        "--episode",
        "day",
        "week",
        "month",
        "year",
        help="What one budget covers. Without it, each day is planned as a whole.",
    ),
    _column("--episode-by", "In place of --episode: it names each row's episode."),
    click.option("--prices", metavar="LIST|COLUMN", help="As 1,3,2 or a column.  [default: flat]"),
    _column("--revenue", "In place of a column of --prices: line totals, such as gross sales."),
    _column("--sold-out", "True where stock ran out, so that demand was at least the sales."),
    _column("--in-stock", "In place of --sold-out: true where stock lasted."),
    _column("--stock", "In place of --sold-out: each row's allocation."),
    _column("--using", "Known in advance, as a forecast is. May be repeated.", multiple=True),
    _column("--series", "Take each shop or product on its own. May be repeated.", multiple=True),
    click.option(
        "--series-columns",
        metavar="A,B,C|FIRST..LAST",
        help="In place of --demand and --series: each of these columns is a series.",
    ),
]
_CALENDAR = [
    click.option(
        "--now",
        metavar="WHEN",
        help="Plan from this date or moment.  [default: where the demand ends]",
    ),
    click.option("--since", metavar="DATE", help="Set earlier rows aside."),
    click.option(
        "--closed",
        multiple=True,
        metavar="WHEN|COLUMN",
        help="As sunday, 2025-12-25 or 'saturday 13:00-18:00'; a column that is true when closed; "
        "or never, to detect no closures. May be repeated.",
    ),
    click.option(
        "--cumulative/--no-cumulative", default=None, help="Whether the demand is a running total."
    ),
    click.option(
        "--countdown", is_flag=True, help="With --episode-by: --time counts down to the event."
    ),
]
_ROWS_AND_CELLS = [
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep these rows, or with != drop them. May be repeated.",
    ),
    click.option("--resample", metavar="LENGTH", help="A period's length: 15min, 1h, 1d, 1month."),
    _choice("--aggregate", "sum", "mean", help="How to resample demand.  [default: sum]"),
    _choice("--stamps", "start", "end", help="Which end of its interval a stamp marks."),
    click.option(
        "--starts", metavar="WHEN", help="Where an episode begins: 18:00, sunday, 25, april."
    ),
    _choice("--fill", "zero", "interpolate", help="Fill gaps, and average repeated periods."),
    click.option(
        "--missing", multiple=True, metavar="VALUE", help="A marker for a gap. May be repeated."
    ),
    click.option("--clip-negative", is_flag=True, help="Count negative demand as zero."),
    click.option("--columns", metavar="A,B,C", help="Names for a file that has no header."),
    click.option("--delimiter", metavar="MARK", help="A character, or tab, if in doubt."),
    decimal_option,
    _choice("--date-order", "dmy", "mdy", "ymd", help="The order in dates, if in doubt."),
    click.option("--time-format", metavar="PATTERN", help="As '%d.%m.%Y %H:%M', if in doubt."),
    click.option("--timezone", metavar="ZONE", help="Convert stamps that have an offset to it."),
    click.option("--encoding", metavar="NAME", help="The text encoding, if in doubt."),
    click.option("--sheet", metavar="NAME", help="The workbook's sheet, if in doubt."),
]


def with_options(options: list[Any], command: Any) -> Any:
    """Return `command` with `options`, which its help lists in that order."""
    for option in reversed(options):
        command = option(command)
    return command


def _files(required: bool) -> Any:
    metavar = "HISTORY..." if required else "[HISTORY...]"
    return click.argument("files", nargs=-1, required=required, metavar=metavar)


def reading_options(required: bool = True) -> Callable[[Command], Command]:
    """Return a decorator that adds the files of a history, and the options for reading them.

    If the command then fails for want of options, it suggests a whole one.
    """
    options = [_files(required), *_COLUMNS, *_CALENDAR, *_ROWS_AND_CELLS]
    return lambda command: with_options(options, suggesting_a_command(command, _reading_keywords))


def _listed_prices(prices: str | None) -> list[float] | None:
    """Return the numbers that `--prices` gives; None if it names a column, or is not given."""
    is_a_list = prices is not None and _LIST_OF_NUMBERS.fullmatch(prices)
    return number_list("--prices", str(prices)) if is_a_list else None


def _reading_keywords(prices: str | None, decimal: str | None, **values: Any) -> dict[str, Any]:
    """Return the keywords of `read_history` that the `values` of the reading options stand for."""
    column = prices if _listed_prices(prices) is None else None
    return values | {"price": column, "decimal": DECIMAL_MARKS[decimal]}


def read_files(files: tuple[str, ...], **reading: Any) -> tuple[Any, list[float] | None]:
    """Return the history, and the prices if they are a list."""
    import alloc_bench
    from alloc_env.errors import InputError, held_notices, notice
    from alloc_planner.history.errors import MissingOptionsError

    keywords, prices = _reading_keywords(**reading), _listed_prices(reading["prices"])
    if reading["time"]:
        return alloc_bench.read_history(files, **keywords), prices
    try:
        with held_notices() as held:  # those of a failed attempt at wide form would only mislead
            history = alloc_bench.read_history(files, **keywords)
    except InputError as error:
        raise MissingOptionsError(*error.args) from None
    for text in held:
        notice(text)
    return history, prices


def read_as_told(**reading: Any) -> tuple[Any, list[float] | None]:
    """Return what `read_files` does, and put the ledger's summary on standard error."""
    history, tariff = read_files(**reading)
    say_line(f"{history.ledger.summary()} `seqalloc read` shows the ledger.", err=True)
    return history, tariff


def series_failures(result: Any) -> int:
    """Return the exit code for `result`, and name any of its series that failed."""
    from alloc_planner.history.by_series import BySeries

    return complain_of_failures(result.errors if isinstance(result, BySeries) else {})
