"""The options that `fit`, `plan` and `backtest` share, beside those for reading."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

from alloc_bench.cli.history_options import Command, reading_options, with_options
from alloc_bench.cli.options import jobs_option, number_list, scheduler_option

_FITTING = [
    click.option(
        "--model",
        type=click.Choice(["auto", "lognormal", "mixture", "copula"]),
        default="auto",
        help="The kind of demand model.  [default: auto]",
    ),
    click.option(
        "--context", is_flag=True, help="Forecast from the weekday and the recent level too."
    ),
    jobs_option,
    scheduler_option,
]


def history_options(required: bool) -> Callable[[Command], Command]:
    """Those for reading and for fitting. `required` is of the history and its budget."""
    budget = click.option(
        "--budget",
        required=required,
        metavar="UNITS|PERCENT%",
        help="For a whole episode; 90% is of the mean total demand.",
    )
    return partial(with_options, [reading_options(required), budget, *_FITTING])


def limits_options(command: Any) -> Any:
    def as_numbers(_: click.Context, option: click.Parameter, text: str | None) -> Any:
        return None if text is None else number_list(option.opts[0], text)

    limits = [
        click.option(
            f"--at-{limit}",
            metavar="UNITS|LIST",
            callback=as_numbers,
            help=f"The {limit} for a period: one number, or one for each of the episode's.",
        )
        for limit in ("least", "most")
    ]
    return with_options(limits, command)
