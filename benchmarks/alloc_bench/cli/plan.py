"""`seqalloc plan`."""

import click

from alloc_bench.cli.options import (
    integer_option,
    json_option,
    number_list,
)
from alloc_bench.cli.output import (
    check_outputs,
    deliver,
)
from alloc_bench.report.text import Table, amount, decimals, render


@click.command()
@click.option("--scenario", required=True, metavar="NAME|FILE")
@click.option("--observed", default="", metavar="31,48.5", help="The demand seen so far.")
@click.option(
    "--allocated", metavar="31,60", help="What those periods got; --observed is then sales."
)
@click.option("--remaining", type=float, metavar="UNITS", help="The budget that is left.")
@integer_option
@json_option
def plan(
    scenario: str,
    observed: str,
    allocated: str | None,
    remaining: float | None,
    integer: bool,
    json_file: str | None,
) -> None:
    """Say what to allocate now, and the plan for the periods after."""
    import alloc_bench

    check_outputs(json_file, None, scenario)
    seen = number_list("--observed", observed)
    spent = None if allocated is None else number_list("--allocated", allocated)
    advice = alloc_bench.plan(scenario, seen, remaining, integer=integer, allocated=spent)
    whole = all(units.is_integer() for units in advice.plan)
    style = f",.{0 if whole else decimals(max(advice.plan), 4)}f"
    cells = [[str(t), f"{units:{style}}"] for t, units in enumerate(advice.plan, advice.period)]
    price, revenue = advice.shadow_price, advice.plan_expected_revenue
    notes = [
        f"Shadow price: {amount(price, 4)} for one more unit of budget.",
        f"Expected revenue from here: {amount(revenue, 5)}, without re-planning.",
    ]
    title = f"Allocate {advice.allocate_now:{style}} now, in period {advice.period}."
    text = render(Table(title, [["period", "allocation"], *cells], notes))
    deliver(text, advice.to_json(), json_file)
