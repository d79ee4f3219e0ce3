"""Options that several commands take."""

import re
from typing import Any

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


def _ranges(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    """Return [low, high] by name from texts such as chance=0.05:0.7, or None if there are none."""
    ranges: dict[str, list[float]] = {}
    for text in texts:
        name, _equals, ends = (part.strip() for part in text.partition("="))
        try:
            low, high = map(float, ends.split(":"))
        except ValueError:
            raise click.UsageError(
                f"--range takes NAME=LOW:HIGH, as in chance=0.05:0.7, not {text!r:.60}"
            ) from None
        if name in ranges:
            raise click.UsageError(f"--range {name} is given twice")
        ranges[name] = [low, high]
    return ranges or None


horizon_option = click.option(
    "--horizon", type=int, metavar="T", help="The periods of a family's problems.  [default: 20]"
)
range_option = click.option(
    "--range",
    "ranges",
    multiple=True,
    callback=_ranges,
    metavar="NAME=LOW:HIGH",
    help="Draw a family's problems from this range, as in chance=0.05:0.7. May be repeated.",
)


def number_list(option: str, text: str) -> list[float]:
    """Return the numbers in the `text` of an option, which commas or spaces separate."""
    try:
        return [float(part) for part in re.split(r"\s*,\s*|\s+", text.strip()) if text.strip()]
    except ValueError:
        raise click.UsageError(f"{option} takes numbers like 31,48.5, not {text!r}") from None


json_option = click.option(
    "--json", "json_file", metavar="FILE|-", help="Write JSON; with -, in place of the table."
)
report_option = click.option("--report", metavar="DIR", help="Write an HTML page with figures.")
