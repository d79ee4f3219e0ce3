"""The options that `fit`, `plan` and `backtest` share, beside those for reading."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

from alloc_bench.cli.history_options import Command, reading_options, with_options
from alloc_bench.cli.options import jobs_option, number_list, scheduler_option

_cost_option = click.option(
    "--cost",
    metavar="NUMBER|PERCENT%|COLUMN",
    help="What each allocated unit costs, sold or not; 40% is of the mean price. The aim becomes "
    "profit, and no budget is needed.",
)


_service_option = click.option(
    "--service",
    metavar="PERCENT%",
    help="In place of a cost: the chance of meeting a period's whole demand, as 95%.",
)
_products_option = click.option(
    "--products",
    metavar="FILE",
    help="A table of each series' own price, cost, salvage, pack and service. Other options fill "
    "what it leaves blank.",
)


def aim_options(command: Any) -> Any:
    """Return `command` with the options that say how much is worth allocating."""
    return with_options([_cost_option, _service_option, _products_option], command)


def history_options(required: bool, only_fitting: bool = False) -> Callable[[Command], Command]:
    """Those for reading and for fitting. `required` is of the history.

    `fit`, which is `only_fitting`, needs a budget and has a default model of its own.
    """
    budget = click.option(
        "--budget",
        required=only_fitting,
        metavar="UNITS|PERCENT%",
        help="For a whole episode; 90% is of the mean total demand.",
    )
    models = ["seasonal", "auto", "lognormal", "mixture", "copula"]
    if not only_fitting:  # a scenario file cannot hold it
        models.insert(0, "combined")
    usual = "auto" if only_fitting else "combined, or auto without dates"
    model = click.option(
        "--model",
        type=click.Choice(models),
        default="auto" if only_fitting else None,
        help=f"The kind of demand model.  [default: {usual}]",
    )
    context = click.option(
        "--context", is_flag=True, help="Follow the weekday and the recent level, as seasonal does."
    )
    options = [reading_options(required), budget, model, context, jobs_option, scheduler_option]
    return partial(with_options, options)


def cost_column(cost: str | None) -> dict[str, str]:
    """The keyword for reading a history, if `--cost` names a column."""
    from alloc_planner.forecasting.terms import names_a_column

    return {"cost": str(cost)} if names_a_column(cost) else {}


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
