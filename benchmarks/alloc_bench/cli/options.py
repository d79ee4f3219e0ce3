"""Options that several commands take."""

import re

import click

DECIMAL_MARKS = {None: None, "point": ".", "comma": ","}

scenarios_option = click.option(
    "--scenario",
    "scenarios",
    multiple=True,
    default=["paper-20"],
    metavar="NAME|FILE",
    help="A built-in name or a file. May be repeated.  [default: paper-20]",
)
agents_option = click.option(
    "--agent",
    "agents",
    multiple=True,
    metavar="NAME",
    help="roll-forward, static, point-forecast, shrinking-horizon, lookahead, optimal, ppo, "
    "ppo-informed; with --sales-only, sales-as-demand and probing; a file from train, "
    "an SB3 .zip (loading one runs code), or module:factory. LABEL=NAME labels its row. "
    "May be repeated.",
)
seed_option = click.option(
    "--seed", default=0, metavar="S", show_default=True, help="Fixes the demand paths."
)
replay_option = click.option(
    "--replay", metavar="PATHS.csv", help="Recorded demand, one path a row."
)
decimal_option = click.option(
    "--decimal", type=click.Choice(["point", "comma"]), help="The decimal mark, if in doubt."
)
integer_option = click.option("--integer", is_flag=True, help="Allocate whole units only.")
sales_only_option = click.option(
    "--sales-only", is_flag=True, help="Agents see their sales, and no demand beyond a sell-out."
)
jobs_option = click.option("--jobs", default=1, metavar="N", help="Use N local processes.")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster.")


def number_list(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in re.split(r"\s*,\s*|\s+", text.strip()) if text.strip()]
    except ValueError:
        raise click.UsageError(f"{option} takes numbers like 31,48.5, not {text!r}") from None


json_option = click.option(
    "--json", "json_file", metavar="FILE|-", help="Write JSON; with -, in place of the table."
)
report_option = click.option("--report", metavar="DIR", help="Write an HTML page with figures.")
